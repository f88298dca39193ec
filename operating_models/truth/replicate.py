"""One replicate of an operating model: a simulated past, and the random numbers of its future."""

from functools import cached_property, partial

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.correlation import correlate
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import (
    CEILING,
    COLUMNS_WITH_FATES,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FISH_KILLED,
    FISH_LANDED,
    FLOOR,
    KEPT_SHARE,
    LANDING_RATE,
    LETHALITY,
    TARGET,
    Environment,
    catch_controls,
)
from operating_models.fishery.implementation import Effort, ExactEffort, QuotaBasis
from operating_models.fishery.interim import RECENT_YEARS
from operating_models.fishery.length_plans import why_no_lengths
from operating_models.stock.at_age import IN_WEIGHT
from operating_models.truth.length_record import LengthRecord
from operating_models.truth.model import OperatingModel
from operating_models.truth.references import TrueReferences


class Replicate:
    """The part of a simulation that is the same under every procedure.

    It holds one past, and draws all the future's process, implementation and observation errors
    in advance, so that procedures differ only through their advice. Each kind of error has its own
    random stream, drawn year by year, so a longer run only adds to it.

    `draw` holds one row of the history's unknowns, of its `deviations` and of any `values` of the
    model's `parameters`. With `resimulate`, real indices and lengths are simulated anew too.

    Attributes
    ----------
    past : Trajectory
        The history, as a single draw.
    population : Population
        The stock at the start of the first future year.
    environment : Environment
        The future's deviations, and its multipliers of M or r.
    follows_mix : bool
        Whether reference points change with each year's mix of fleets.
    past_effort : (past year, fleet) array
        Capture rates, at the last past year's catchability.
    baseline_effort : (fleet,) array
        Their mean in the baseline years.
    effort : (future year, fleet) array
        That baseline, with its trend.
    excess : (future year, fleet) array
        Actual over advised catch or effort.
    controls : (1, future year, fleet, column) array
        What the fleets do under a TAC of 1.
    offsets : (year, index) array
        Log q + creep + error for each simulated index value, past and future; otherwise NaN.
    reporting : (year, fleet) array
        Reported over true catch, past and future.
    catch, indices : (past year, fleet or index) arrays
        The data that an assessor has before management starts.
    """

    def __init__(
        self,
        model: OperatingModel,
        draw: dict[str, Array],
        seed: int,
        number: int,
        *,
        resimulate: bool = False,
    ) -> None:
        if "values" in draw:
            model = model.with_values(draw["values"][0])
        self.model, self._keys = model, (seed, model.name, number)
        self._draw, self.resimulated = draw, resimulate
        history, fleets = model.history, model.implementation
        observation_model = model.observation_model
        past, years = len(history.years), len(model.future)

        # The first error belongs to the start of the first future year, where the history ends.
        noise = history.future_errors(
            draw, draw["deviations"][:, -1], self._scores("process", 1, years + 1)
        )
        scaling = model.shift.scaling
        if sd := model.mortality_sd:
            scaling = scaling * np.exp(sd * self._scores("mortality", years) - sd**2 / 2)
        self.environment = Environment(noise[:, 1:] + model.shift.offset, scaling)

        deviations = np.concatenate([draw["deviations"], noise[:, :1]], axis=1)
        replay = history.replay(draw, deviations, fleet_years=past)
        self.population, self.past = replay.population, replay.path
        self.initial_f = replay.initial_f
        self.true_references = TrueReferences(
            self.population, history.fleet_pattern(self.past), history.regime
        )
        self.initial_references = self.population.references
        self.follows_mix = model.yearly_mix and self.true_references.depend_on_mix

        self.past_effort = self.past.fleets[0, ..., DEATH_RATE] * model.catchability_then
        self.past_effort /= fleets.killed
        self.baseline_effort = self.past_effort[model.baseline_rows].mean(axis=0)
        self.effort = self.baseline_effort * model.effort_growth
        scores = self.implementation_scores if fleets.sd else np.zeros(self.effort.shape)
        self.excess, self.quota = fleets.excess(scores, fleets.sd), self._quota_basis()
        self.tac_shares = fleets.tac_shares(self.quota)
        self.controls = self._per_unit_tac(self.excess)

        self.calibration = observation_model.calibrate(self.past.abundance[0])
        self.offsets = observation_model.offsets(
            self.calibration, stream(*self._keys, "index"), resimulate=resimulate
        )
        self.reporting = observation_model.reporting(partial(self._scores, "catch"))
        self.catch, self.indices = self._past_catch(), self._past_indices(resimulate)

    def _scores(self, purpose: str, *shape: int) -> Array:
        """Standard normal numbers from this replicate's stream for one purpose."""
        return stream(*self._keys, purpose).standard_normal(shape)

    @cached_property
    def implementation_scores(self) -> Array:
        """The standard normal numbers (future year, fleet) behind each fleet's errors."""
        scores = self._scores("implementation", *self.effort.shape)
        return correlate(scores, self.model.implementation.correlation)

    def latest_over_baseline(self, fleets: Array) -> float:
        """Some fleets' effort in the last years over their baseline, weighed by what it catches."""
        if not fleets.any():
            return np.nan
        exposed = self.past.fleets[0, -1, :, EXPOSED_WEIGHT] * fleets
        baseline = self.baseline_effort @ exposed
        latest = self.past_effort[-RECENT_YEARS:].mean(axis=0) @ exposed
        return float(latest / baseline) if baseline else np.inf if latest else np.nan

    def advised_multiple(self, advice: Effort, rows: slice) -> Array:
        """Some future years' advice (year, 1), as a multiple of the effort that it refers to."""
        years = self.model.future[rows]
        if advice.reference != "msy":
            return np.full((len(years), 1), float(advice.multiple))
        # Effort keeps the recent mix, but the gear of each year has an Fmsy of its own.
        mix = self.population.pattern[0] if self.follows_mix and self.model.gear_changes else None
        stocks = (self.true_references.population(int(year), mix) for year in years)
        return np.array([stock.effort_at(advice.multiple) for stock in stocks])

    def under_effort(self, advice: Effort, rows: slice, excess: Array | None = None) -> Array:
        """The controls of some future years, with this replicate's `excess` or another."""
        fleets, baseline = self.model.implementation, self.effort[rows]
        # A yardstick's effort is that of the reference points, whatever the baseline.
        is_yardstick = isinstance(advice, ExactEffort) or advice.reference == "msy"
        unit = self.population.pattern[0] / fleets.killed if is_yardstick else baseline
        advised = self.advised_multiple(advice, rows) * unit
        excess = self.excess[rows] if excess is None else excess
        return fleets.under_effort(self.controls[:, rows], baseline, advice, advised, excess)

    def catching(self, reported: Array) -> Array:
        """Controls under which the first future years' reports come to a weight (year, fleet)."""
        fleets, observation_model = self.model.implementation, self.model.observation_model
        recorded = fleets.recorded(observation_model.discards_reported)
        kept = np.maximum(fleets.kept, 1e-9)  # The dynamics solve for landings, however few.
        weight = np.nan_to_num(observation_model.real.mean_weight, nan=1.0)
        per_capture = weight * observation_model.reported_fraction * recorded
        controls = catch_controls((reported * kept / np.maximum(per_capture, 1e-9))[None])
        controls[..., KEPT_SHARE], controls[..., LETHALITY] = kept, fleets.lethality
        # No stated catch can say how hard a fleet fished if it neither lands nor reports any.
        lands_nothing = self.model.keeps_nothing[: len(reported)] | (fleets.kept == 0)
        years, unseen = np.nonzero(lands_nothing & (observation_model.discards_reported == 0))
        self._hold_at_baseline(controls, years, unseen)
        return controls

    def _hold_at_baseline(self, controls: Array, years: Array, fleets: Array) -> None:
        controls[0, years, fleets, TARGET] = 0.0
        for limit in (FLOOR, CEILING):
            controls[0, years, fleets, limit] = self.effort[years, fleets]

    def _recent_deaths(self, in_numbers: Array) -> Array:
        """Each fleet's dead weight in the baseline years, less any misreporting of its own.

        For fleets `in_numbers` it is their number of fish times the data's mean weight.
        """
        recent = self.past.fleets[0, self.model.baseline_rows]
        exposed = recent[..., EXPOSED_WEIGHT]
        if in_numbers.any():
            weighed = recent[..., EXPOSED_NUMBER] * self.model.observation_model.real.mean_weight
            exposed = np.where(in_numbers, weighed, exposed)
        if self.model.fleet_multipliers is not None:
            exposed = exposed / self.model.fleet_multipliers[self.model.baseline_rows]
        return (recent[..., DEATH_RATE] * exposed).sum(axis=0)

    def _quota_basis(self) -> QuotaBasis:
        model = self.model
        fleets, observation_model = model.implementation, model.observation_model
        recorded = fleets.recorded(observation_model.discards_reported)
        recent = self._recent_deaths(model.quota_in_numbers) / fleets.killed * recorded
        if not fleets.counts_reported:
            return QuotaBasis(recent, recorded, np.ones(len(recent)))
        if model.history.by_effort:  # Its past reports are simulated too.
            recent = recent * observation_model.reported_fraction
        weight = np.where(model.quota_in_numbers, observation_model.real.mean_weight, 1.0)
        reported = observation_model.reported_fraction
        return QuotaBasis(recent, recorded * reported * weight, reported * weight)

    @property
    def weighing_error(self) -> float:
        """Recent catch as the data's mean weights have it, over the weight that a TAC counts."""
        in_data, in_tac = self.model.history.in_numbers, self.model.quota_in_numbers
        if np.array_equal(in_data, in_tac):
            return 1.0
        return float(self._recent_deaths(in_data).sum() / self._recent_deaths(in_tac).sum())

    def _per_unit_tac(self, excess: Array, *, ceilings: bool = True) -> Array:
        fleets = self.model.implementation
        controls = fleets.per_unit_tac(self.effort, self.quota, excess)
        if not ceilings:
            controls[..., fleets.managed, CEILING] = np.inf
        if self.model.discards_by_length:  # A quota has no hold on a fleet that keeps nothing.
            self._hold_at_baseline(controls, *np.nonzero(self.model.keeps_nothing))
        return controls

    @cached_property
    def error_free_controls(self) -> Array:
        """The controls for a TAC of 1, were each fleet to take exactly its share."""
        return self._per_unit_tac(np.ones(self.excess.shape), ceilings=False)

    def _past_catch(self) -> Array:
        """The real catch, or the reports that a history of effort would have given."""
        history, fleets = self.model.history, self.model.implementation
        if not history.by_effort:
            return self.model.observation_model.real.catch
        rates = self.past.fleets[0].copy()
        landed = [FISH_LANDED, FISH_LANDED + IN_WEIGHT] if self.model.discards_by_length else []
        rates[..., [LANDING_RATE, *landed]] *= (fleets.kept / fleets.killed)[:, None]
        return self.reported_catch(rates, slice(len(history.years)))

    def _past_indices(self, resimulate: bool) -> Array:
        real = self.model.observation_model.real.indices
        simulated = self.index_values(self.past.abundance[0], slice(len(self.model.history.years)))
        return simulated if resimulate else np.where(np.isnan(real), simulated, real)

    @cached_property
    def past_lengths(self) -> LengthRecord | None:
        """The lengths up to the last catch year. None if this replicate simulates none."""
        plans = self.model.observation_model.length_plans
        is_due = any(self.resimulated or len(plan.due_years) for plan in plans)
        if not is_due or why_no_lengths(self.model.history):
            return None
        assert isinstance(self.population, AgePopulation)
        first = self.model.history.start(self._draw, self.population.first_deviation).population
        record = LengthRecord(self.model, first.state[0], self._keys, resimulate=self.resimulated)
        scaling = self.population.past[0].scaling
        record.add_years(self.past.annual[0], self.past.fleets[0], scaling, measured={})
        return record

    def reported_catch(self, fleets: Array, rows: slice) -> Array:
        """What the fleets (year, fleet, column) report, each in its own unit."""
        reported, in_numbers = (
            self.model.observation_model.discards_reported,
            self.model.history.in_numbers,
        )
        if fleets.shape[-1] == COLUMNS_WITH_FATES:
            landed, killed = (
                np.where(in_numbers, fleets[..., fate], fleets[..., fate + IN_WEIGHT])
                for fate in (FISH_LANDED, FISH_KILLED)
            )
            return (landed + reported * (killed - landed)) * self.reporting[rows]
        landing = fleets[..., LANDING_RATE]
        rate = landing + reported * (fleets[..., DEATH_RATE] - landing)
        exposed = np.where(in_numbers, fleets[..., EXPOSED_NUMBER], fleets[..., EXPOSED_WEIGHT])
        return rate * exposed * self.reporting[rows]

    def index_values(self, abundance: Array, rows: slice) -> Array:
        """The indices that an abundance (year, index) gives; NaN where none is taken."""
        return (
            np.exp(self.offsets[rows])
            * np.maximum(abundance, 1e-30) ** self.model.observation_model.power
        )
