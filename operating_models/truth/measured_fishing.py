"""A year of fishing under measures, in which each part of a fleet fishes as a fleet of its own.

Every part is run as one that discards by length: its landing rate is the effort that keeps what it
may, and the rest of its effort releases everything.
"""

from collections.abc import Sequence

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.settings import Array
from operating_models.dynamics.population import Population
from operating_models.dynamics.trajectory import (
    CAPTURE_RATE,
    CEILING,
    COLUMNS_WITH_FATES,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FISH_KILLED,
    FISH_LANDED,
    FISH_RELEASED,
    FLOOR,
    KEPT_SHARE,
    LANDED,
    LANDING_RATE,
    LETHALITY,
    SHORTFALL,
    TARGET,
    Environment,
    Trajectory,
)
from operating_models.fishery.implementation import Effort, ExactEffort
from operating_models.measures.gear import COUNTED, KILLED, MeasuredFleets
from operating_models.measures.parts import Part, for_fleet
from operating_models.measures.quotas import next_balances, quotas
from operating_models.measures.record import MeasuredYear
from operating_models.measures.settings import (
    CarryOver,
    EffortLimit,
    LiveRelease,
    Measure,
    RetentionBan,
)
from operating_models.stock.at_age import CAPTURED, IN_WEIGHT, KEPT, KILLED_IF_RELEASED
from operating_models.truth.replicate import Replicate


def fish_year(
    replicate: Replicate,
    population: Population,
    row: int,
    advice: float | Effort,
    measures: Sequence[Measure],
    balances: Array | None = None,
    *,
    error_free: bool = False,
) -> MeasuredYear:
    """Move `population` through the future year at `row`, with the quota `balances` (fleet,).

    With `error_free`, the fleets keep to their shares, as perfect information assumes.
    """
    model, rows = replicate.model, slice(row, row + 1)
    fleets = model.gear_under_measures.in_year(measures, int(model.future[row]))
    owners = np.array([part.fleet for part in fleets.parts])
    balances = np.zeros(len(model.history.fleets)) if balances is None else balances
    orders = _Orders(replicate, rows, advice, error_free)
    controls = orders.controls(fleets, owners, balances)
    in_numbers = model.quota_in_numbers[owners]
    if error_free:
        environment = Environment(np.zeros((1, 1)), model.shift.scaling[rows])
    else:
        deviations, scaling = replicate.environment
        environment = Environment(deviations[:, rows], scaling[rows])
    if isinstance(population, AgePopulation):
        path = population.advance(
            controls[None, None], *environment, in_numbers=in_numbers, stock=fleets.stock
        )
    else:
        path = _advance_biomass(population, fleets, controls, environment)
    rates, carried = path.fleets[0, 0], np.zeros(len(balances))
    if not isinstance(advice, Effort) and any(isinstance(own, CarryOver) for own in measures):
        exposed = np.where(in_numbers, rates[:, EXPOSED_NUMBER], rates[:, EXPOSED_WEIGHT])
        used = rates[:, LANDING_RATE] * exposed * replicate.quota.tac_per_count[owners]
        used[~orders.has_quota(fleets)] = np.nan
        carried = next_balances(fleets.parts, replicate.tac_shares, advice, balances, used)
    by_fleet = (owners == np.arange(len(balances))[:, None]) @ rates
    by_fleet[:, [EXPOSED_WEIGHT, EXPOSED_NUMBER]] = np.nan  # Each part has its own.
    return MeasuredYear(path._replace(fleets=by_fleet[None, None]), fleets, rates, carried)


class _Orders:
    """Turns one year's advice into the controls of each part."""

    def __init__(
        self, replicate: Replicate, rows: slice, advice: float | Effort, error_free: bool
    ) -> None:
        self.replicate, self.rows, self.advice = replicate, rows, advice
        self.error_free, self.implementation = error_free, replicate.model.implementation
        self.excess = np.ones_like(replicate.excess[rows]) if error_free else replicate.excess[rows]

    def has_quota(self, fleets: MeasuredFleets) -> Array:
        """Whether (part,) a TAC limits what it lands."""
        managed = self.implementation.managed
        return np.array(
            [
                managed[part.fleet] and not (idle or part.obeys(RetentionBan))
                for part, idle in zip(fleets.parts, fleets.keeps_nothing, strict=True)
            ]
        )

    def controls(self, fleets: MeasuredFleets, owners: Array, balances: Array) -> Array:
        """The controls (part, column)."""
        replicate, advice, kept = self.replicate, self.advice, self.implementation.kept[owners]
        if isinstance(advice, Effort):
            controls = replicate.under_effort(advice, self.rows)[0, 0, owners]
        else:
            usual = replicate.error_free_controls if self.error_free else replicate.controls
            controls = usual[0, self.rows.start, owners]
            aimed = quotas(fleets.parts, replicate.tac_shares, advice, balances)
            aimed *= (self.excess[0] / replicate.quota.tac_per_count)[owners]
            controls[:, TARGET] = np.where(self.has_quota(fleets), aimed, np.inf)
            idle = np.array(fleets.keeps_nothing)  # A quota has no hold on these.
            baseline = replicate.effort[self.rows.start, owners]
            controls[idle, FLOOR] = controls[idle, CEILING] = baseline[idle]
            controls[idle & self.implementation.managed[owners], TARGET] = 0.0
        # Routine discards and their deaths are now in the curves.
        controls[:, KEPT_SHARE] = np.divide(
            controls[:, KEPT_SHARE], kept, out=np.ones(len(kept)), where=kept > 0
        )
        controls[:, LETHALITY] = 1.0
        for part, own in zip(fleets.parts, controls, strict=True):
            self._obey(part, own)
        return controls

    def _obey(self, part: Part, controls: Array) -> None:
        """Fit the whole fleet's limits on effort to one part, and its measures."""
        if part.obeys(RetentionBan):
            controls[TARGET] = 0.0
        multiples = [for_fleet(own.effort, part.name, 1.0) for own in part.obeys(RetentionBan)]
        multiples += [for_fleet(own.effort, part.name, 1.0) for own in part.obeys(LiveRelease)]
        if multiples:
            controls[FLOOR] = controls[CEILING] = self._bycatch_effort(min(multiples))[part.fleet]
        cap = min((self._cap(own, part) for own in part.obeys(EffortLimit)), default=np.inf)
        if isinstance(self.advice, Effort) and 0 < cap < controls[FLOOR]:
            # Less effort is left beyond the advice, whose captures would have been discarded.
            controls[KEPT_SHARE] = min(controls[KEPT_SHARE] * controls[FLOOR] / cap, 1.0)
        for limit in (FLOOR, CEILING):
            controls[limit] = part.share * min(controls[limit], cap)

    def _bycatch_effort(self, multiple: float) -> Array:
        """The effort (fleet,) of fleets that have nothing to gain from this stock."""
        advice = self.advice if isinstance(self.advice, Effort) else Effort(1.0)
        if not isinstance(advice, ExactEffort):
            advice = advice._replace(retain=False)
        advice = advice._replace(multiple=advice.multiple * multiple)
        effort = self.replicate.under_effort(advice, self.rows, self.excess)[0, 0, :, FLOOR]
        if self.implementation.exact_effort or isinstance(advice, ExactEffort):
            return effort
        # A fleet outside the TAC heeds no advice on effort, but a measure that names it binds it.
        own = np.maximum(multiple, self.implementation.floor)
        return np.where(self.implementation.outside, own * effort, effort)

    def _cap(self, measure: EffortLimit, part: Part) -> float:
        error = self.excess
        if measure.sd is not None and not self.error_free:
            scores = self.replicate.implementation_scores[self.rows]
            error = self.implementation.excess(scores, measure.sd)
        limit = for_fleet(measure.limit, part.name, np.inf)
        return float(limit * self.replicate.baseline_effort[part.fleet] * error[0, part.fleet])


def _advance_biomass(
    population: Population, fleets: MeasuredFleets, controls: Array, environment: Environment
) -> Trajectory:
    """A production model's year, with the rates and fates that an age-structured one would give.

    Its kernel has no curves, so a unit of effort is given to it as the deaths that it would cause.
    """
    shares = fleets.rows[..., 0]
    killed, counted = (np.maximum(shares[row], 1e-12) for row in (KILLED, COUNTED))
    in_deaths = controls.copy()
    in_deaths[:, TARGET] *= killed / counted
    in_deaths[:, [FLOOR, CEILING]] *= killed[:, None]
    in_deaths[:, LETHALITY] = shares[KILLED_IF_RELEASED] / killed
    path = population.advance(in_deaths[None, None], *environment)
    given, rates = path.fleets[0, 0], np.zeros((len(controls), COLUMNS_WITH_FATES))
    biomass = given[:, EXPOSED_WEIGHT]
    rates[:, CAPTURE_RATE] = rates[:, DEATH_RATE] = given[:, CAPTURE_RATE] / killed
    rates[:, LANDING_RATE] = given[:, LANDING_RATE] / killed
    rates[:, EXPOSED_WEIGHT] = rates[:, EXPOSED_NUMBER] = counted * biomass
    landed, dead = rates[:, LANDING_RATE] * shares[KEPT] * biomass, given[:, DEATH_RATE] * biomass
    released = rates[:, CAPTURE_RATE] * shares[CAPTURED] * biomass - dead
    for fate, weight in ((FISH_LANDED, landed), (FISH_KILLED, dead), (FISH_RELEASED, released)):
        rates[:, fate] = rates[:, fate + IN_WEIGHT] = weight
    missed = controls[:, TARGET] - rates[:, LANDING_RATE] * counted * biomass
    path.annual[0, 0, LANDED] = landed.sum()
    path.annual[0, 0, SHORTFALL] = missed[missed > 1e-5 * controls[:, TARGET]].sum()
    return path._replace(fleets=rates[None, None])
