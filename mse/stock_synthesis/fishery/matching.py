"""Finding the form of a printed curve, in every year of the history and of the forecast."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import six_figures
from mse.stock_synthesis.fishery.forms import Form
from mse.stock_synthesis.fishery.yearly import Yearly, layout
from mse.stock_synthesis.reading.curves import in_force
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

CURVE_TOLERANCE = 2e-4  # Parameters are printed to six figures, and a curve may be steep.
ROUNDING = 3e-6  # A later form must be this much nearer than an earlier one.


class Match(NamedTuple):
    """Tables that give a printed curve."""

    tables: Yearly
    forecast_gap: float  # The largest difference after the history, where the run may use a mean.
    form: Form


@dataclass(frozen=True)
class Matcher:
    """One fleet's printed curve and parameters, by year."""

    printed: dict[int, Array]
    parameters: dict[int, Array]
    evaluate: Callable[[Raw], Array]  # From a table to values like those printed.
    last_year: int  # Of the history.
    mean_years: range  # Those whose mean the forecast may use.

    def best(self, forms: Iterable[Form]) -> Match | None:
        """The nearest of some forms, if it gives the curve throughout the history."""
        chosen, least = None, CURVE_TOLERANCE + ROUNDING
        for form in forms if self.parameters else ():
            if (gap := self._worst_gap(form)) < least - ROUNDING:
                chosen, least = form, gap
        if chosen is None:
            return None
        history = {y: chosen(p) for y, p in self.parameters.items() if y <= self.last_year}
        forecast = {y: self._in_forecast(chosen, y) for y in self.printed if y > self.last_year}
        gaps = [self._gap(chosen, p, year) for year, p in forecast.items()]
        tables = history | {year: chosen(p) for year, p in forecast.items()}
        if len({layout(table) for table in tables.values()}) > 1:
            return None  # A key is there in some years only, such as an end that is left free.
        return Match(tables, max(gaps, default=0.0), chosen)

    def _gap(self, form: Form, parameters: Array, year: int) -> float:
        try:
            with np.errstate(all="ignore"):
                gap = np.abs(self.evaluate(form(parameters)) - self.printed[year]).max()
        except (ValidationError, InputError, IndexError):  # Parameters of another form.
            return np.inf
        return float(np.nan_to_num(gap, nan=np.inf))

    def _worst_gap(self, form: Form) -> float:
        worst = 0.0
        for year in self.printed:
            if year <= self.last_year and worst <= CURVE_TOLERANCE:
                worst = max(worst, self._gap(form, in_force(self.parameters, year), year))
        return worst

    def _in_forecast(self, form: Form, year: int) -> Array:
        """The parameters nearest a forecast curve: its own, some past year's, or a mean of them."""
        own = in_force(self.parameters, year)
        if self._gap(form, own, year) <= CURVE_TOLERANCE:
            return own
        candidates = list(np.unique(list(self.parameters.values()), axis=0))
        if averaged := [in_force(self.parameters, past) for past in self.mean_years]:
            candidates.append(np.array(six_figures(np.mean(averaged, axis=0))))
        return min(candidates, key=lambda parameters: self._gap(form, parameters, year))
