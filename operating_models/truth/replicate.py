"""One replicate of an operating model: a simulated past, and the random numbers of its future."""

from functools import cached_property

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import (
    CEILING,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FISH_KILLED,
    FISH_LANDED,
    FLOOR,
    LANDING_RATE,
    TARGET,
    Environment,
)
from operating_models.fishery.implementation import QuotaBasis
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
    effort : (fleet,) array
        Recent capture rates.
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

        self.effort = self.population.pattern[0] / fleets.killed
        shape = (years, len(self.effort))
        scores = self._scores("implementation", *shape) if fleets.sd else np.zeros(shape)
        self.excess, self._quota = fleets.excess(scores), self._quota_basis()
        self.controls = self._per_unit_tac(self.excess)

        self.calibration = observation_model.calibrate(self.past.abundance[0])
        self.offsets = observation_model.offsets(
            self.calibration, stream(*self._keys, "index"), resimulate=resimulate
        )
        self.reporting = observation_model.reported_fraction + np.zeros((past + years, 1))
        if sd := observation_model.catch_sd:
            self.reporting *= np.exp(sd * self._scores("catch", *self.reporting.shape) - sd**2 / 2)
        self.catch, self.indices = self._past_catch(), self._past_indices(resimulate)

    def _scores(self, purpose: str, *shape: int) -> Array:
        """Standard normal numbers from this replicate's stream for one purpose."""
        return stream(*self._keys, purpose).standard_normal(shape)

    def _recent_deaths(self, in_numbers: Array) -> Array:
        """Each fleet's dead weight in the reference years, less any misreporting of its own.

        For fleets `in_numbers` it is their number of fish times the data's mean weight.
        """
        recent = self.past.fleets[0, self.model.history.rows]
        exposed = recent[..., EXPOSED_WEIGHT]
        if in_numbers.any():
            weighed = recent[..., EXPOSED_NUMBER] * self.model.observation_model.real.mean_weight
            exposed = np.where(in_numbers, weighed, exposed)
        if self.model.fleet_multipliers is not None:
            exposed = exposed / self.model.fleet_multipliers[self.model.history.rows]
        return (recent[..., DEATH_RATE] * exposed).sum(axis=0)

    def _quota_basis(self) -> QuotaBasis:
        model = self.model
        fleets, observation_model = model.implementation, model.observation_model
        recorded = fleets.recorded(observation_model.discards_reported)
        recent = self._recent_deaths(model.quota_in_numbers) / fleets.killed * recorded
        if not fleets.counts_reported:
            return QuotaBasis(recent, recorded)
        if model.history.by_effort:  # Its past reports are simulated too.
            recent = recent * observation_model.reported_fraction
        weight = np.where(model.quota_in_numbers, observation_model.real.mean_weight, 1.0)
        return QuotaBasis(recent, recorded * observation_model.reported_fraction * weight)

    @property
    def weighing_error(self) -> float:
        """Recent catch as the data's mean weights have it, over the weight that a TAC counts."""
        in_data, in_tac = self.model.history.in_numbers, self.model.quota_in_numbers
        if np.array_equal(in_data, in_tac):
            return 1.0
        return float(self._recent_deaths(in_data).sum() / self._recent_deaths(in_tac).sum())

    def _per_unit_tac(self, excess: Array, *, ceilings: bool = True) -> Array:
        fleets = self.model.implementation
        controls = fleets.per_unit_tac(self.effort, self._quota, excess)
        if not ceilings:
            controls[..., fleets.managed, CEILING] = np.inf
        if self.model.discards_by_length:  # A quota has no hold on a fleet that keeps nothing.
            years, idle = np.nonzero(self.model.keeps_nothing)
            controls[0, years, idle, TARGET] = 0.0
            controls[0, years, idle, FLOOR] = controls[0, years, idle, CEILING] = self.effort[idle]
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
        record.add_years(self.past.annual[0], self.past.fleets[0], self.population.past[0].scaling)
        return record

    def reported_catch(self, fleets: Array, rows: slice) -> Array:
        """What the fleets (year, fleet, column) report, each in its own unit."""
        reported, in_numbers = (
            self.model.observation_model.discards_reported,
            self.model.history.in_numbers,
        )
        if self.model.discards_by_length:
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
