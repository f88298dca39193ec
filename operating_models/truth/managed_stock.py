"""A replicate under management: advice goes in, and catches and data come out."""

from copy import deepcopy

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.settings import Array
from operating_models.dynamics.population import Population, ReferencePoints
from operating_models.dynamics.trajectory import F, Trajectory
from operating_models.fishery.implementation import Effort, ExactEffort
from operating_models.fishery.lengths import LengthSeries
from operating_models.fishery.observations import Observations
from operating_models.truth.length_record import LengthRecord
from operating_models.truth.mixes import as_mix, death_rates, yearly_mixes
from operating_models.truth.perfect_advice import TacSolver
from operating_models.truth.replicate import Replicate


class ManagedStock:
    """A replicate under one procedure's management."""

    def __init__(self, replicate: Replicate) -> None:
        self.replicate, self.model = replicate, replicate.model
        self.population = replicate.population.copy()
        self.elapsed = 0  # Years managed so far.
        self.annual = [replicate.past.annual[0]]  # (year, column): the past, then each advance.
        self.needed_truth = False  # Some advice took knowledge or control that no manager has.
        self.bypassed_settings = False  # Exact effort, by default, overrode `[implementation]`.
        self.spared_discards = False  # A ban met a fleet whose discard mortality is not given.
        self.fleets: list[Array] = []  # (year, fleet, column) for each advance.
        self._unobserved: list[Trajectory] = []
        self._catch, self._indices = replicate.catch, replicate.indices
        self._record: LengthRecord | None = None

    @property
    def year(self) -> int:
        """The year about to be fished."""
        return int(self.model.history.years[-1]) + 1 + self.elapsed

    def advance(self, advice: float | Effort, years: int) -> None:
        """Fish for some years under a TAC or an effort."""
        replicate, rows = self.replicate, slice(self.elapsed, self.elapsed + years)
        if isinstance(advice, Effort):
            controls = self._effort_controls(advice, rows)
        else:
            controls = self.model.implementation.under_tac(replicate.controls[:, rows], advice)
        path = self.population.advance(
            controls,
            replicate.environment.deviations[:, rows],
            replicate.environment.scaling[rows],
            in_numbers=self.model.quota_in_numbers,
        )
        self.annual.append(path.annual[0])
        self.fleets.append(path.fleets[0])
        self._unobserved.append(path)
        self.elapsed += path.annual.shape[1]

    def _effort_controls(self, advice: Effort, rows: slice) -> Array:
        replicate, fleets = self.replicate, self.model.implementation
        years = self.model.future[rows]
        advised = np.full((len(years), 1), float(advice.multiple))
        if advice.reference == "msy":
            # Effort keeps the recent mix, but the gear of each year has an Fmsy of its own.
            by_gear = replicate.follows_mix and self.model.gear_changes
            mix = replicate.population.pattern[0] if by_gear else None
            stocks = (replicate.true_references.population(int(year), mix) for year in years)
            advised = np.array([stock.effort_at(advice.multiple) for stock in stocks])
        is_exact = isinstance(advice, ExactEffort)
        self.needed_truth |= is_exact or advice.reference == "msy"
        if fleets.warns_of_exact_effort and not is_exact:
            self.bypassed_settings |= fleets.would_depart_from(advised, retain=advice.retain)
        if not advice.retain and advice.multiple:
            self.spared_discards |= not (fleets.lethality_is_given | fleets.outside).all()
        return fleets.under_effort(
            replicate.controls[:, rows], replicate.effort, advice, advised, replicate.excess[rows]
        )

    @property
    def _recent(self) -> AgePopulation:
        """The stock before management, where mixes of fleets matter."""
        assert isinstance(self.replicate.population, AgePopulation)
        return self.replicate.population

    def _mixes(self) -> Array:
        """The mixes (year, rate) of the years that have been managed."""
        rates = death_rates(np.concatenate(self.fleets))
        return yearly_mixes(self._recent, rates, self._recent.year)

    def mean_mix(self) -> Array:
        """The usual mix of fleets (1, rate) in the years that have been managed."""
        mixes, fishing = self._mixes(), np.concatenate(self.annual[1:])[:, F]
        # At the cap on F, the mix is set by the cap and not by the procedure.
        below_cap = fishing < 0.999 * self._recent.stock.max_f
        mixes = mixes[below_cap] if below_cap.any() else as_mix(self._recent)
        return (mixes / mixes.sum(axis=1, keepdims=True)).mean(axis=0, keepdims=True)

    def references(self, years: Array) -> ReferencePoints:
        """The reference points of a span of years that are all past, or all managed."""
        first, true_references = self.model.future[0], self.replicate.true_references
        if self.replicate.follows_mix and years[0] >= first:
            mixes = np.vstack([as_mix(self._recent), self._mixes()])
            return true_references.points(years, mixes[years[0] - first : years[-1] - first + 2])
        return true_references.points(years)

    def truth(self) -> Population:
        """The real stock now, for a procedure with perfect information."""
        replicate, model = self.replicate, self.model
        mix = self._mixes()[-1] if replicate.follows_mix and self.elapsed else None
        twin = replicate.true_references.population(self.year, mix)
        twin.state, twin.past = self.population.state.copy(), self.population.past
        if replicate.follows_mix or not model.tac_is_dead_catch:
            twin.tac_solver = TacSolver(
                fleets=model.implementation,
                controls=replicate.error_free_controls[:, [self.elapsed]],
                in_numbers=model.quota_in_numbers,
                scaling=model.shift.scaling[[self.elapsed]],
                year=self.year,
                true_references=replicate.true_references if replicate.follows_mix else None,
            )
        return twin

    def _lengths(self) -> tuple[LengthSeries, ...]:
        """The samples so far. They are simulated only now, as most procedures never ask."""
        replicate = self.replicate
        if replicate.past_lengths is None:
            real = self.model.observation_model.real.lengths
            return deepcopy(real) if real and not replicate.resimulated else ()
        record = self._record = self._record or replicate.past_lengths.copy()
        rows = slice(record.year - int(self.model.future[0]), self.elapsed)
        if rows.start < rows.stop:
            annual, fleets = np.concatenate(self.annual[1:]), np.concatenate(self.fleets)
            record.add_years(annual[rows], fleets[rows], replicate.environment.scaling[rows])
        return record.series()

    def observations(self, *, lengths: bool = True) -> Observations:
        """Everything that has been reported so far, or all but the `lengths`."""
        known = len(self.model.history.years) + self.elapsed
        if self._unobserved:
            rows = slice(len(self._catch), known)
            fleets = _joined([path.fleets[0] for path in self._unobserved])
            abundance = _joined([path.abundance[0] for path in self._unobserved])
            self._catch = np.concatenate([self._catch, self.replicate.reported_catch(fleets, rows)])
            self._indices = np.concatenate(
                [self._indices, self.replicate.index_values(abundance, rows)]
            )
            self._unobserved = []
        real = self.model.observation_model.real
        return real.changed(
            years=self.model.years[:known],
            catch=self._catch.copy(),  # A plug-in may write into what it is given.
            indices=self._indices.copy(),
            se=self.model.assumed_se[:known].copy(),
            lengths=self._lengths() if lengths else (),
            added_se=dict(real.added_se),
        )


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
