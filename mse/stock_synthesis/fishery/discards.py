"""A fleet's retention and discard mortality, as the keys of `discards.FLEET`."""

from typing import Any, NamedTuple

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.fishery import forms
from mse.stock_synthesis.fishery.curves import forecast_note
from mse.stock_synthesis.fishery.matching import CURVE_TOLERANCE, Match, Matcher
from mse.stock_synthesis.fishery.yearly import tables_by_sex, with_changes
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.stock.biology import Schedules
from operating_models.stock.discards import LogisticShare

ALL = 0.999999  # As a share is printed.


class Translated(NamedTuple):
    """A value for the scenario, and what to tell its reader."""

    value: Any
    notes: tuple[str, ...] = ()


def has_discards(run: SynthesisRun, fleet: int) -> bool:
    """Whether a fleet ever keeps less than it catches. Retention at age is refused."""
    if any(own.min() < ALL for own in run.curves.by_year("Aret", fleet).values()):
        raise InputError(
            f"{run.report.path}: this run cannot be imported, "
            f"because it has retention at age in fleet {run.name(fleet)}"
        )
    return any(own.min() < ALL for own in run.curves.by_year("Ret", fleet).values())


def discard_keys(run: SynthesisRun, life: Schedules, fleet: int) -> Translated:
    """`retention` and `mortality`, for a life history that has the run's length bins."""
    retention = _share(run, life, fleet, "Ret")
    mortality = _share(run, life, fleet, "Mort")
    keys = {"retention": retention.value, "mortality": mortality.value}
    return Translated(keys, retention.notes + mortality.notes)


def share_origin(
    run: SynthesisRun, life: Schedules, fleet: int, factor: str
) -> forms.Origin | None:
    """The parameters behind a fleet's `Ret` or `Mort`, if a logistic curve gives it."""
    found = _match(run, life, fleet, factor)
    return forms.Origin("Size", found[0], found[1].form) if found else None


def _share(run: SynthesisRun, life: Schedules, fleet: int, factor: str) -> Translated:
    curves, printed = run.curves, run.curves.by_year(factor, fleet)
    subject = f"{'retention' if factor == 'Ret' else 'discard mortality'} of {run.name(fleet)}"
    if all(np.ptp(own) <= CURVE_TOLERANCE for own in printed.values()):
        return Translated(with_changes({year: own.max() for year, own in printed.items()}))
    if found := _match(run, life, fleet, factor):
        source, match = found
        notes = forecast_note(f"the {subject}", match.forecast_gap)
        if source != fleet:
            notes += (f"The {subject} is a copy of that of {run.name(source)}.",)
        return Translated(with_changes(match.tables), notes)
    tables = tables_by_sex(printed, {"type": "at-length", "lengths": curves.lengths.tolist()})
    note = f"The {subject} is a table at length, as no logistic curve gives it."
    return Translated(with_changes(tables), (note,))


def _match(run: SynthesisRun, life: Schedules, fleet: int, factor: str) -> tuple[int, Match] | None:
    """The logistic curve that gives a share, and the fleet whose parameters it has."""
    curves, printed = run.curves, run.curves.by_year(factor, fleet)
    forms_of = forms.retention_forms if factor == "Ret" else forms.discard_mortality_forms

    def evaluate(table: Raw) -> Array:
        share = LogisticShare.model_validate(table)
        return np.array([share.at_length(life, sex) for sex in range(len(run.sexes))])

    last_year = int(run.years[-1])
    for source in range(fleet, 0, -1):  # It may mirror the retention of an earlier fleet.
        parameters = curves.parameters("Size", source)
        matcher = Matcher(printed, parameters, evaluate, last_year, curves.forecast_mean_years)
        if match := matcher.best(forms_of(min(map(len, parameters.values()), default=0))):
            return source, match
    return None
