"""What an age-structured operating model looks like: its biology, its gear, and its lengths."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.analyses.assessment.age_model.curves import curve_table
from mse.analyses.assessment.age_model.lengths import series_names
from mse.conditioning.fits import Draws
from mse.results.variables import Label
from operating_models.age_structured.history import AgeHistory
from operating_models.common.settings import Array
from operating_models.fishery.length_plans import why_no_lengths
from operating_models.stock.biology import Schedules
from operating_models.truth.length_record import LengthRecord
from operating_models.truth.model import OperatingModel

MOST_REPLICATES = 40  # Each needs a stock of its own, or a walk through its lengths.
COLUMNS = {
    "at": "Age, length or year",
    "median": "Median of the replicates",
    "lower": "2.5% quantile of the replicates",
    "upper": "97.5% quantile of the replicates",
    "observed": "The data, for a fit to lengths",
}


class CurveName(NamedTuple):
    """Which curve. Results store each field as a coordinate, such as `curve_quantity`."""

    quantity: str
    name: str  # Of a gear, a fleet or a series of lengths; empty for biology.
    by: str  # "age", "length" or "year".
    sex: str


Curves = dict[CurveName, Array]  # Each is (column, point), with the `COLUMNS`.
_Line = tuple[CurveName, Array, Array, Array | None]  # With x, y and any data.


def curves_of(model: OperatingModel, draws: Draws) -> Curves:
    """The curves of the first replicates. A production model has none."""
    history = model.history
    if not isinstance(history, AgeHistory):
        return {}
    has_lengths = bool(model.observation_model.real.lengths) and not why_no_lengths(history)
    count = min(len(draws["deviations"]), MOST_REPLICATES if model.parameters or has_lengths else 1)
    lines: dict[CurveName, list[_Line]] = defaultdict(list)
    for row in range(count):
        draw = {key: values[row : row + 1] for key, values in draws.items()}
        own = model.with_values(draw["values"][0]) if model.parameters else model
        for line in (*_biology(own), *(_length_fits(own, draw) if has_lengths else ())):
            lines[line[0]].append(line)
    curves = {}
    for name, found in lines.items():
        _, at, _, observed = found[0]
        levels = np.quantile([line[2] for line in found], [0.5, 0.025, 0.975], axis=0)
        curves[name] = np.vstack([at, levels, at * np.nan if observed is None else observed])
    return curves | _gear(model, draws)


def _biology(model: OperatingModel) -> Iterator[_Line]:
    history = model.history
    assert isinstance(history, AgeHistory)
    life = Schedules(history.settings.in_year(int(history.years[-1])).biology)
    labels = ["female", "male"] if len(life.sexes) > 1 else ["both"]
    for label, sex in zip(labels, life.sexes, strict=True):
        values = {"weight": life.weight(sex), "natural mortality": life.mortality(sex)}
        if not why_no_lengths(history):
            values["length"] = life.sizes(sex, 0.0)[0]
        for quantity, own in values.items():
            yield CurveName(quantity, "", "age", label), life.ages, own, None
    if maturity := life.biology.maturity:
        share, by_length = maturity.by_age(life), maturity.by_length(life)
        if by_length is not None:
            share = share * (life.length_key(life.biology.female, 0.0) @ by_length)
        yield CurveName("maturity", "", "age", "female"), life.ages, share, None
    yield CurveName("spawning output", "", "age", "female"), life.ages, life.spawning(), None


def _gear(model: OperatingModel, draws: Draws) -> Curves:
    """In the last catch year."""
    history = model.history
    assert isinstance(history, AgeHistory)
    values = dict(zip(model.parameters, draws["values"].T, strict=True)) if model.parameters else {}
    table = curve_table(history.settings, values, history.years[-1:].tolist())
    return {
        CurveName(*name): rows.assign(observed=np.nan)[[*COLUMNS]].to_numpy(float).T
        for name, rows in table.groupby([*CurveName._fields], sort=False)
    }


def _length_fits(model: OperatingModel, draw: Draws) -> Iterator[_Line]:
    """Each real series, summed over its years; and its mean length in each of them."""
    history, plans = model.history, model.observation_model.length_plans
    deviations = np.pad(draw["deviations"], ((0, 0), (0, 1)))
    stock, path, *_ = history.replay(draw, deviations, fleet_years=len(history.years))
    first = history.start(draw, stock.first_deviation).population
    record = LengthRecord(model, first.state[0], (0, model.name, 0), resimulate=False)
    record.add_years(path.annual[0], path.fleets[0], stock.past[0].scaling, measured={})
    names = series_names([plan.series for plan in plans])
    for name, plan, fitted in zip(names, plans, record.fitted, strict=True):
        real = plan.is_real & (plan.series.sizes > 0)
        if not real.any():
            continue
        series = plan.series.select(real)
        # A sample that the stock could not have given counts as a fit of nothing.
        shares = np.array([np.nan_to_num(fitted[real]), series.shares])
        summed = np.average(shares, axis=1, weights=series.sizes)
        for n, sex in enumerate(["female", "male"] if series.sexes == "joint" else [series.sexes]):
            key = CurveName("share of the samples", name, "length", sex)
            yield key, series.midpoints, summed[0, n], summed[1, n]
        years = np.unique(series.years)
        weights = (years[:, None] == series.years) * series.sizes
        expected, seen = (shares.sum(axis=2) @ series.midpoints) @ weights.T / weights.sum(axis=1)
        yield CurveName("mean length", name, "year", "pooled"), 1.0 * years, expected, seen


class CurveCollector:
    """The distinct curves of all the operating models, most of which share most of theirs."""

    def __init__(self, models: int) -> None:
        self._models = models
        self._found: dict[tuple[CurveName, bytes], tuple[Array, list[int]]] = {}
        self._order: dict[tuple[CurveName, bytes], tuple[int, int]] = {}

    def add(self, model: int, curves: Curves) -> None:
        """The curves of the model at a position in the grid."""
        for place, (name, values) in enumerate(curves.items()):
            key = name, values.tobytes()
            self._found.setdefault(key, (values, []))[1].append(model)
            self._order[key] = min(self._order.get(key, (model, place)), (model, place))

    def finish(self) -> xr.Dataset:
        """The variables, in an order that does not depend on that of their arrival."""
        keys = sorted(self._found, key=self._order.__getitem__)
        if not keys:
            return xr.Dataset()
        points = max(values.shape[1] for values, _ in self._found.values())
        columns = np.full((len(COLUMNS), len(keys), points), np.nan)
        used = np.zeros((self._models, len(keys)), dtype=bool)
        for n, key in enumerate(keys):
            values, models = self._found[key]
            columns[:, n, : values.shape[1]], used[models, n] = values, True
        variables = {
            f"curve_{name}": (("curve", "point"), own, Label(text, "the curve's own")._asdict())
            for (name, text), own in zip(COLUMNS.items(), columns, strict=True)
        }
        labels = {
            f"curve_{field}": ("curve", np.array([name[n] for name, _ in keys], dtype=str))
            for n, field in enumerate(CurveName._fields)
        }
        has = ("om", "curve"), used, Label("Whether the model has this curve")._asdict()
        return xr.Dataset(variables | {"has_curve": has}, labels)
