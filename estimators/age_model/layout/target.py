"""All the kernels' arrays for one fit, and the name of each cost."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.listing import length_sources, q_of, setting_for
from estimators.age_model.layout.recruitment import BirthLayout
from estimators.age_model.layout.samples import SampleLayout
from estimators.age_model.layout.slots import whole_numbers
from estimators.age_model.layout.stock import StockLayout
from estimators.age_model.settings import AgeFitSettings
from estimators.protocol import FitError
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import ANNUAL_COLUMNS
from operating_models.fishery.observations import Observations

SHORTFALL_WEIGHT = 1e4  # Steers a search or a chain towards histories that can take the catch.
NO_WALLS = (-math.inf, math.inf, 1.0)


class Cost(NamedTuple):
    """One row of `Work.costs`."""

    component: str
    source: str = ""
    weight: float = 1.0
    constant: float = 0.0


class TargetBuilder:
    """Builds a `Target` to be `packed`. `history` joins the fleets that share `gears`."""

    def __init__(
        self,
        settings: AgeFitSettings,
        data: Observations,
        history: AgeHistory,
        gears: Array,
        stock: StockLayout,
        births: BirthLayout,
        multipliers: Mapping[str, float],
    ) -> None:
        self._settings, self._data, self._history, self._stock = settings, data, history, stock
        self._gears, self._births = gears, births
        self._eras = np.searchsorted(history.timeline.starts, history.years, side="right")
        self.samples = SampleLayout(settings, data, stock, self._eras, multipliers)
        self.costs = self._general_costs()
        self.target = self._target()

    def _general_costs(self) -> list[Cost]:
        weights, unknowns = self._settings.weights, self._stock.slots.unknowns
        priors = [
            Cost("equilibrium catch")
            if own.name == "initial_catch"
            else Cost("priors", own.name, weights.priors, constant)
            for own, constant in zip(unknowns.members, unknowns.constants.tolist(), strict=True)
        ]
        return [
            Cost("jacobian"),
            Cost("catch not taken", weight=SHORTFALL_WEIGHT),
            Cost("walls"),
            Cost("recruitment", "", weights.recruitment, self._births.constant),
            Cost("late recruitment", weight=weights.late_recruitment),
            Cost("initial regime", weight=weights.initial_regime),
            Cost("soft bounds", constant=unknowns.soft_constant),
            *priors,
        ]

    def _cost(self, cost: Cost) -> int:
        self.costs.append(cost)
        return len(self.costs) - 1

    def _target(self) -> at.Target:
        data, history, stock = self._data, self._history, self._stock
        years, columns = data.observed
        timing = history.stock.index_timing[: len(data.index_names)]
        seen = list(zip(years.tolist(), timing[columns].tolist(), strict=True))
        sampled = [(own.year, own.timing) for own in self.samples.samples]
        moments = {moment: n for n, moment in enumerate(sorted({*seen, *sampled}))}
        leaders = np.unique(self._gears, return_index=True)[1]
        rows = np.ascontiguousarray(stock.fleet_rows[:, leaders])
        known = np.array(stock.builder.rows)
        fishery = at.Fishery(
            eras=self._eras,
            scaling=np.array(history.shift(history.years).scaling, dtype=float),
            catch=np.array(history.removals, dtype=float, order="C"),
            rows=rows,
            known=at.Known(~np.isnan(known).any(axis=1), known),
            first_moment=np.searchsorted(
                [own[0] for own in moments], np.arange(len(data.years) + 1)
            ),
            timing=np.array([own[1] for own in moments], dtype=float),
        )
        start = self._start(rows)
        indices = self._indices(
            np.array([moments[own] for own in seen], dtype=np.int64), len(moments)
        )
        lengths = self._lengths(moments)
        return at.Target(
            parameters=stock.slots.parameters(),
            life=stock.life,
            births=self._births.births,
            gear=stock.gear,
            to_ages=stock.to_ages,
            to_lengths=stock.to_lengths,
            fishery=fishery,
            start=start,
            indices=indices,
            lengths=lengths,
            work=self._work(fishery, indices, lengths),
            report=at.Report(
                annual=_lanes(len(data.years), ANNUAL_COLUMNS),
                abundance=_lanes(len(data.years), len(data.index_names)),
                sampled=_lanes(0, stock.builder.points),
            ),
            memory=_lanes(0),
        )

    def _start(self, rows: Array) -> at.Start:
        settings, history, slots = self._settings, self._history, self._stock.slots
        era = int(np.searchsorted(history.timeline.starts, history.years[0] - 1, side="right"))
        fleets, numbers, catch = [], [], at.NONE
        for name, own in settings.equilibrium.items():
            gear, cost = rows[era, self._gears[self._data.fleets.index(name)]], at.NONE
            if own.catch and not own.f:
                raise InputError(f"equilibrium.{name}: an f of 0 takes no catch. Give f a prior")
            if own.catch:
                cost = self._cost(Cost("equilibrium catch", name, own.weight))
            f = slots.named(f"initial_f[{name}]", own.f)
            fleets.append((f, gear[at.KILLED], gear[at.IN_DATA], cost))
            numbers.append((1.0, own.catch or 0.0, own.catch_sd))
        if settings.initial_catch or settings.initial_f:
            if settings.initial_catch:
                catch, f = slots.named("initial_catch", settings.initial_catch), slots.solved_f
            else:
                f = slots.named("initial_f", settings.initial_f)
            for gear, share in zip(rows[era], history.initial_rates, strict=True):
                if share:
                    fleets.append((f, gear[at.KILLED], gear[at.COUNTED + at.IN_WEIGHT], at.NONE))
                    numbers.append((share, 0.0, 0.0))
        return at.Start(
            era=era,
            fleets=whole_numbers(fleets, 4),
            numbers=np.array(numbers, dtype=float).reshape(-1, 3),
            catch=catch,
            unfished_recruits=settings.initial_recruitment == "unfished",
            regime=slots.named("initial_regime", settings.initial_regime),
        )

    def _indices(self, moments: Array, count: int) -> at.Indices:
        settings, data, stock = self._settings, self._data, self._stock
        (years, columns), errors = data.observed, settings.index_errors
        se = data.se[years, columns]
        if not errors.data_weighting:
            added = np.array([data.added_se.get(name, 0.0) for name in data.index_names])
            se = np.maximum(se - added[columns], 0.0).round(12)
        sd, series = np.hypot(se, settings.fixed_sd), []
        ends = np.searchsorted(columns, np.arange(len(data.index_names) + 1))
        for index, name in enumerate(data.index_names):
            extra, q = setting_for(errors, "extra_sd", name), q_of(settings, name)
            if not extra and not sd[columns == index].all():
                raise InputError(data.without_variance(index, "fixed_sd"))
            series.append(
                (
                    *ends[index : index + 2],
                    stock.slots.named(f"extra_sd[{name}]", extra),
                    at.NONE if q is None else stock.slots.named(f"q[{name}]", q),
                    setting_for(errors, "bias_adjusted", name),
                    self._cost(Cost("index", name, setting_for(errors, "weight", name))),
                )
            )
        freedom = [setting_for(errors, "degrees_of_freedom", own) or 0 for own in data.index_names]
        eras, order = self._eras[years], np.argsort(moments, kind="stable")
        values = data.indices[years, columns]
        for n in np.flatnonzero(values <= 0):
            raise FitError(
                f"index '{data.index_names[columns[n]]}' is {values[n]:g} in "
                f"{data.years[years[n]]}, so no r0 gives it a finite likelihood"
            )
        logs = np.log(values / stock.index_catchability[eras, columns])
        return at.Indices(
            series=whole_numbers(series, 6),
            degrees_of_freedom=np.array(freedom, dtype=float),
            value_rows=stock.index_rows[eras, columns],
            logs=logs,
            sd=sd,
            by_moment=order,
            first_of_moment=np.searchsorted(moments[order], np.arange(count + 1)),
            rows=stock.index_rows,
            timing=np.array(self._history.stock.index_timing[: len(data.index_names)], dtype=float),
        )

    def _lengths(self, moments: Mapping[tuple[int, float], int]) -> at.Lengths:
        sources, rows = [series.source for series in self._data.lengths], {}
        for name in length_sources(self._data):
            constant = sum(
                own.constant for own in self.samples.samples if sources[own.series] == name
            )
            weight = setting_for(self._settings.length_errors, "weight", name)
            rows[name] = self._cost(Cost("lengths", name, weight, constant))
        weights = np.array([cost.weight for cost in self.costs])
        return self.samples.arrays(moments, [rows[name] for name in sources], weights)

    def _work(self, fishery: at.Fishery, indices: at.Indices, lengths: at.Lengths) -> at.Work:
        stock, builder = self._stock, self._stock.builder
        (years, gears), cells = fishery.catch.shape, builder.cells
        eras, profiles = len(stock.fleet_rows), (len(stock.gear.profiles), builder.points)
        known = stock.slots.known_values()
        values = np.zeros((3, len(known)))
        values[at.VALUE] = known
        shapes, rows = (_spread(np.nan_to_num(own)) for own in (builder.shapes, builder.rows))
        bins = int(lengths.samples[:, at.BINS].max(initial=0))
        size = len(stock.slots.unknowns.members) + self._births.births.count
        return at.Work(
            switches=np.zeros(3, dtype=np.int64),
            weights=np.array([cost.weight for cost in self.costs], dtype=float),
            walls=np.array(NO_WALLS),
            position=_lanes(size),
            gradient=_lanes(size),
            costs=_lanes(len(self.costs)),
            values=_spread(values),
            totals=_lanes(at.TOTALS),
            mortality=_lanes(eras, cells, value=1.0),  # The padding keeps this.
            by_mortality=_lanes(eras, cells),
            deviations=_lanes(len(self._births.births.offsets)),
            by_deviations=_lanes(len(self._births.births.offsets)),
            shapes=shapes,
            by_shapes=_lanes(*shapes.shape[:-1]),
            profiles=_lanes(*profiles),
            by_profiles=_lanes(*profiles),
            rows=rows,
            by_rows=_lanes(*rows.shape[:-1]),
            years=_lanes(4, years + 1, cells),
            fishing=_lanes(4, years, gears),
            alive=_lanes(len(fishery.timing), cells),
            index_values=_lanes(3, len(indices.logs)),
            log_q=_lanes(len(indices.series), value=np.nan),
            cells=_lanes(at.CELL_ROWS, cells),
            points=_lanes(at.POINT_ROWS, max(builder.points, bins)),
            system=_lanes(gears, gears + 3),
        )


def _lanes(*shape: int, value: float = 0.0) -> Array:
    """It takes no memory until it is `packed`."""
    return np.ndarray((*shape, at.LANES), buffer=np.array([value]), strides=[0] * (len(shape) + 1))


def _spread(values: Array) -> Array:
    return np.broadcast_to(values[..., None], (*values.shape, at.LANES))
