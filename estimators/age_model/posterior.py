"""The posterior density of the age-structured model, for one set of data.

A point holds every unknown on an unbounded scale: first those with priors of their own, of which
R0 leads, and then the standard normal scores of the recruitment deviations.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from estimators.age_model.histories import Histories, history_places
from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.checks import require_known_names, require_usable_lengths
from estimators.age_model.layout.listing import theta_of
from estimators.age_model.layout.memory import packed
from estimators.age_model.layout.recruitment import birth_layout
from estimators.age_model.layout.samples import sample_bins, sample_sizes
from estimators.age_model.layout.stock import StockLayout, stock_layout
from estimators.age_model.layout.target import TargetBuilder
from estimators.age_model.settings import AgeFitSettings
from estimators.sampling.walls import Walls
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.timeline import build_timeline
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution
from operating_models.common.settings import Array
from operating_models.common.variation import Place, dotted
from operating_models.dynamics.history import reference_rows
from operating_models.fishery.observations import Observations

ESTIMABLE = (
    "M, steepness or z_frac, and the numbers of double-normal and logistic curves with no dogleg, "
    "for selectivity, retention and discard mortality"
)
NO_PICKS = np.empty(0, dtype=np.int64)


@cache
def _kernel() -> ModuleType:
    from estimators.age_model.kernels import density_kernel  # Numba is slow to load.

    return density_kernel


class Evaluation(NamedTuple):
    """The posterior at some points."""

    density: Array  # (point,) its logarithm, less a constant; minus infinity where it is undefined
    gradient: Array  # (point, unknown); of no use unless it was asked for
    infeasibility: Array  # (point,) above 0 if the history cannot take the catch
    log_depletion: Array  # (point,) of spawning output in the last catch year


def catch_history(settings: AgeFitSettings, data: Observations) -> AgeHistory:
    """The data's catch, under the settings' central values."""
    history = AgeHistory(
        settings=settings,
        timeline=build_timeline(settings, data.fleets, data.index_names),
        years=data.years,
        fleets=data.fleets,
        rows=reference_rows(data.years, data.catch, settings.reference_years),
        removals=data.catch,
        in_numbers=data.in_numbers,
    )
    history.require_possible()
    return history


def _layout(settings: AgeFitSettings, data: Observations, history: AgeHistory) -> StockLayout:
    require_known_names(settings, data)
    require_usable_lengths(settings, data)
    return stock_layout(settings, data, history.stock, history.timeline.starts)


def not_estimable(settings: AgeFitSettings, data: Observations) -> list[Place]:
    """Where the settings have a prior, or a link to one, that a fit cannot estimate."""
    settings = settings.model_copy(update={"r0": settings.r0 or 1.0})  # Scale does not matter here.
    return _layout(settings, data, catch_history(settings, data)).not_estimable


class AgePosterior:
    """The posterior. It has one workspace, so two threads cannot evaluate it at once.

    An operating model gives its own `history`, and any `fixed_deviations` (year,). `multipliers`
    rescale the sample sizes of the sources that they name.
    """

    def __init__(
        self,
        settings: AgeFitSettings,
        data: Observations,
        *,
        history: AgeHistory | None = None,
        fixed_deviations: Array | None = None,
        multipliers: Mapping[str, float] | None = None,
    ) -> None:
        history = history or catch_history(settings, data)
        self.settings, self.data, self.multipliers = settings, data, dict(multipliers or {})
        self._given = history, fixed_deviations
        self.stock = _layout(settings, data, history)
        for place in self.stock.not_estimable:
            raise InputError(
                f"{dotted(place)} cannot be estimated, so give it a number. Of biology and gear, "
                f"a fit can estimate {ESTIMABLE}"
            )
        by_fleet = [self.stock.fleet_rows.swapaxes(0, 1), history.timeline.catchability.T]
        kinds = [tuple(map(np.ndarray.tobytes, own)) for own in zip(*by_fleet, strict=True)]
        self.gears = np.array([[*dict.fromkeys(kinds)].index(kind) for kind in kinds])
        self.history = history.merged(self.gears)
        self.births = birth_layout(settings, history, fixed_deviations)
        built = TargetBuilder(
            settings, data, self.history, self.gears, self.stock, self.births, self.multipliers
        )
        self.target, self._places = packed(built.target)
        self.costs, self._samples = built.costs, built.samples.samples
        fitted = [own for own in self.costs if own.component == "lengths" and own.weight]
        series = self.target.indices.series
        weights = self.target.work.weights[series[:, at.INDEX_COST]]
        if not fitted and not weights @ (series[:, at.END_VALUE] - series[:, at.FIRST_VALUE]):
            raise InputError("there are no index values or lengths to fit")

        self.unknowns = self.stock.slots.unknowns
        self.names = [own.name for own in self.unknowns.members]
        self.r0_column = 0 if "r0" in self.names else None
        self.deviation_columns = slice(len(self.names), None)
        self.names += [f"deviation[{year}]" for year in self.births.years]
        self.size = len(self.names)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy gets a workspace of its own, whose parts are again those of one memory."""
        self.__dict__.update(state)
        self.target, self._places = packed(self.target)

    def reweighted(self, multipliers: Mapping[str, float]) -> "AgePosterior":
        """The posterior with other multipliers of the sample sizes."""
        return self._rebuilt(self.settings, multipliers)

    def with_r0(self, prior: Distribution) -> "AgePosterior":
        """The posterior with another prior on R0."""
        return self._rebuilt(self.settings.model_copy(update={"r0": prior}), self.multipliers)

    def _rebuilt(
        self, settings: AgeFitSettings, multipliers: Mapping[str, float]
    ) -> "AgePosterior":
        history, deviations = self._given
        return AgePosterior(
            settings,
            self.data,
            history=history,
            fixed_deviations=deviations,
            multipliers=multipliers,
        )

    def with_initial_shares(self, shares: Array) -> "AgePosterior":
        """The posterior with other shares (fleet,) of the initial F."""
        twin, (history, deviations) = copy.copy(self), self._given
        given = {"initial_fleets": dict(zip(history.fleets, shares.tolist(), strict=True))}
        settings = history.settings.model_copy(update=given)
        twin._given = replace(history, settings=settings), deviations
        return twin.reweighted(self.multipliers)

    def with_walls(self, walls: Walls) -> Self:
        """The posterior with a penalty on depletion outside a range."""
        twin, limits = copy.copy(self), np.array([walls.low, walls.high, walls.softness])
        twin.target = twin.target._replace(work=twin.target.work._replace(walls=limits))
        return twin

    def values(self, points: Array) -> Array:
        """The unknowns' own values at some points, or at one."""
        count = self.deviation_columns.start
        own = self.unknowns.values(self.unknowns.variables(points[..., :count]))
        return np.concatenate([own, self.births.deviations(points[..., count:])], axis=-1)

    def points(self, values: Array) -> Array:
        """The inverse of `values`."""
        count = self.deviation_columns.start
        own = self.unknowns.positions(self.unknowns.variables_at(values[..., :count]))
        return np.concatenate([own, self.births.scores(values[..., count:])], axis=-1)

    def _switch(self, jacobian: float, *switches: int) -> None:
        work = self.target.work
        work.weights[at.JACOBIAN], work.switches[:] = jacobian, 0
        for switch in switches:
            work.switches[switch] = 1

    def _outcomes(self, target: at.Target, points: Array, picks: Array) -> at.Outcomes:
        points, count = np.array(points, dtype=float, order="C"), len(points)
        if points.shape != (count, self.size):  # The kernel checks no bounds.
            raise ValueError(f"points of {self.size} unknowns cannot have shape {points.shape}")
        out = at.Outcomes(
            np.empty((count, 3)), np.empty(points.shape), np.empty((count, len(picks)))
        )
        _kernel().evaluate(target, points, picks, out)
        return out

    def _run(self, target: at.Target, points: Array) -> Evaluation:
        totals, gradient, _ = self._outcomes(target, points, NO_PICKS)
        return Evaluation(totals[:, 0], gradient, totals[:, 1], totals[:, 2])

    def evaluate(
        self, points: Array, *, jacobian: float = 1.0, gradient: bool = True, rough: bool = False
    ) -> Evaluation:
        """The log density at some points (point, unknown).

        With a `jacobian` of 1 it is the density of the points, which a sampler needs. With 0 it is
        the penalised likelihood that an assessment maximises. A little keeps a search off limits.
        If `rough`, F is solved only as finely as in an operating model.
        """
        self._switch(jacobian, *[at.WITH_GRADIENT] * gradient, *[at.ROUGH] * rough)
        return self._run(self.target, points)

    def weigh(self, points: Array) -> Evaluation:
        """What a sampler needs of `evaluate`, with no gradient, and with F solved less finely."""
        return self.evaluate(points, gradient=False, rough=True)

    def weigh_histories(self, points: Array) -> tuple[Array, Histories]:
        """The log density as in `weigh`, and the histories. Only lengths need a second pass."""
        found = self.histories(points, rough=True)
        if self.data.lengths:
            return self.weigh(points).density, found
        weights = self.target.work.weights
        with np.errstate(all="ignore"):
            density = -found.costs[:, weights != 0] @ weights[weights != 0]
        return np.where(np.isnan(density), -np.inf, density), found

    def to_sample(self) -> at.Target:
        """The kernels' arguments, switched to the density and gradient that a sampler needs."""
        self._switch(1.0, at.WITH_GRADIENT, at.ROUGH)
        return self.target

    def _collect(
        self, target: at.Target, points: Array, places: Sequence[Array], *more: int
    ) -> list[Array]:
        """What some `Places` of the workspace hold at each point."""
        self._switch(1.0, at.WITH_REPORT, *more)
        picks = np.concatenate([own.ravel() for own in places])
        picked = self._outcomes(target, points, picks).picked
        ends = accumulate(own.size for own in places)
        return [
            picked[:, end - own.size : end].reshape(len(points), *own.shape)
            for own, end in zip(places, ends, strict=True)
        ]

    def histories(self, points: Array, *, rough: bool = False) -> Histories:
        """Replay the catch at each point; if `rough`, with F solved as in `weigh`."""
        places = history_places(self._places, self.target.gear)
        found = Histories(*self._collect(self.target, points, places, *[at.ROUGH] * rough))
        found.abundance[...] *= self.stock.index_catchability[self.target.fishery.eras]
        return found

    def stocks(self, points: Array) -> dict[str, Array]:
        """Those fields of `histories` that need no replay of the catch."""
        places = history_places(self._places, self.target.gear)
        names = "births", "values", "mortality", "rows", "totals", "costs"
        found = self._collect(self._unfished_year, points, [getattr(places, own) for own in names])
        return dict(zip(names, found, strict=True))

    @property
    def _unfished_year(self) -> at.Target:
        """The model cut down to a first year, with no fishing in or before it, and no data."""
        target = self.target
        fishery, start = target.fishery, target.start
        return target._replace(
            start=start._replace(fleets=start.fleets[:0], catch=at.NONE, unfished_recruits=False),
            fishery=fishery._replace(
                eras=fishery.eras[:1],
                catch=0 * fishery.catch,
                first_moment=0 * fishery.first_moment,
            ),
            indices=target.indices._replace(series=target.indices.series[:0]),
        )

    def unfished_start(self, points: Array) -> Array:
        """The first year's numbers (point, cell), had there been no fishing before it."""
        target, gear = self._unfished_year, self.target.gear
        target = target._replace(
            gear=gear._replace(curves=gear.curves[:0], recipes=gear.recipes[:0])
        )
        return self._collect(target, points, [self._places.work.years[at.NUMBERS, 0]])[0]

    def curves(self, points: Array) -> Array:
        """Every curve at every length and age (point, n)."""
        target, gear = self._unfished_year, self.target.gear
        target = target._replace(gear=gear._replace(recipes=gear.recipes[:0]))
        return self._collect(target, points, [self._places.work.shapes.ravel()])[0]

    def _with_every_sample(self, point: Array) -> at.Target:
        """Evaluate one point, even for the samples that have no weight."""
        self._switch(0.0)
        sampled = np.zeros((len(self._samples), *self.target.report.sampled.shape[1:]))
        target = self.target._replace(report=self.target.report._replace(sampled=sampled))
        self._run(target, point[None])
        return target

    def components(self, point: Array) -> pd.DataFrame:
        """`component, source, value, weight, weighted`: minus the log likelihood, part by part."""
        costs = self._with_every_sample(point).work.costs[:, 0]
        table = pd.DataFrame(self.costs).assign(value=lambda own: own.constant + costs)
        table.loc[at.SHORTFALL, ["value", "weight"]] = (
            costs[at.SHORTFALL] * table.weight[at.SHORTFALL],
            1,
        )
        table = table.drop(index=[at.JACOBIAN, at.WALLS])
        table.loc[table.component == "priors", "source"] = ""
        table = table.groupby(["component", "source", "weight"], as_index=False).value.sum()
        table = table.sort_values(
            "component", key=lambda own: own.map(COMPONENTS.index), kind="stable"
        )
        table["weighted"] = table.value * table.weight + 0.0  # Never "-0".
        total = float(table.weighted.sum())
        table = table[["component", "source", "value", "weight", "weighted"]].reset_index(drop=True)
        table.loc[len(table)] = ["total", "", total, 1.0, total]
        return table

    def expected_lengths(self, point: Array) -> list[Array]:
        """For each series, the shares (sample, sex, bin), before any folding or added share."""
        sampled = self._with_every_sample(point).report.sampled[..., 0]
        bins = [sample_bins(self.stock.builder.life, series) for series in self.data.lengths]
        expected = [np.empty(series.shares.shape) for series in self.data.lengths]
        for fish, sample in zip(sampled, self._samples, strict=True):
            own = bins[sample.series] @ fish[: bins[sample.series].shape[1]]
            shares = expected[sample.series][sample.row]
            shares[...] = own.reshape(shares.shape) / max(own.sum(), 1e-300)
        return expected

    def effective_sizes(self, point: Array) -> list[Array]:
        """For each series, the sample sizes (sample,) after any multipliers and theta."""
        values, effective = dict(zip(self.names, self.values(point), strict=True)), []
        for series in self.data.lengths:
            multiplier = self.multipliers.get(series.source, 1.0)
            sizes = sample_sizes(self.settings.length_errors, series, multiplier)
            name, given = theta_of(self.settings, series.source)
            theta = values.get(name, given)
            effective.append(sizes if theta is None else (1 + theta * sizes) / (1 + theta))
        return effective


COMPONENTS = (
    "index",
    "lengths",
    "equilibrium catch",
    "recruitment",
    "late recruitment",
    "initial regime",
    "priors",
    "soft bounds",
    "catch not taken",
)
