"""A replicate under management: advice goes in, and catches and data come out."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import chain, groupby

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.settings import Array
from operating_models.dynamics.population import Population, ReferencePoints
from operating_models.dynamics.trajectory import F, Trajectory
from operating_models.fishery.implementation import Effort, ExactEffort
from operating_models.fishery.lengths import LengthSeries
from operating_models.fishery.observations import Observations
from operating_models.measures.record import MeasuredYear
from operating_models.measures.settings import RESTRAINTS, Measure
from operating_models.truth import mixes
from operating_models.truth.length_record import LengthRecord
from operating_models.truth.measured_fishing import fish_year
from operating_models.truth.perfect_advice import TacSolver
from operating_models.truth.replicate import Replicate


class ManagedStock:
    """A replicate under one procedure's management."""

    def __init__(self, replicate: Replicate) -> None:
        self.replicate, self.model = replicate, replicate.model
        self.population = replicate.population.copy()
        self.elapsed = 0  # Years fished since the history.
        self.annual = [replicate.past.annual[0]]  # (year, column): the past, then each advance.
        self.needed_truth = False  # Some advice took knowledge or control that no manager has.
        self.bypassed_settings = False  # Exact effort, by default, overrode `[implementation]`.
        self.spared_discards = False  # A ban met a fleet whose discard mortality is not given.
        # The fleets whose effort has depended on the baseline's.
        self.held_to_baseline = np.zeros(len(self.model.history.fleets), dtype=bool)
        self.fleets: list[Array] = []  # (year, fleet, column) for each advance.
        self.measured: dict[int, MeasuredYear] = {}  # The years in which measures were in force.
        self._unobserved: list[Trajectory] = []
        self._catch, self._indices = replicate.catch, replicate.indices
        self._record: LengthRecord | None = None

    @property
    def year(self) -> int:
        """The year about to be fished."""
        return int(self.model.history.years[-1]) + 1 + self.elapsed

    def advance(self, advice: float | Effort, years: int, measures: Sequence[Measure] = ()) -> None:
        """Fish for some years under a TAC or an effort, and any measures."""
        replicate, rows = self.replicate, slice(self.elapsed, self.elapsed + years)
        if isinstance(advice, Effort):
            self._note_effort(advice, rows)
        else:
            self.held_to_baseline |= self.model.implementation.follows_baseline
        if measures:
            for year in self.model.future[rows].tolist():
                last = self.measured.get(year - 1)
                balances = last.balances if last else None
                own = fish_year(
                    replicate, self.population, self.elapsed, advice, measures, balances
                )
                self.measured[year] = own
                self.held_to_baseline[own.fleets.held_to_baseline] = True
                self._add(own.path)
        elif isinstance(advice, Effort):
            self._fish(replicate.under_effort(advice, rows), self.model.quota_in_numbers)
        else:
            controls = self.model.implementation.under_tac(replicate.controls[:, rows], advice)
            self._fish(controls, self.model.quota_in_numbers)

    def fish_interim(self) -> None:
        """Take the stated catch of any years before management. It is reported as stated."""
        replicate, model = self.replicate, self.model
        if model.interim is None:
            return
        stated = model.interim.by_fleet(self.observations(lengths=False))
        self._fish(replicate.catching(stated), model.history.in_numbers)
        self.observations(lengths=False)
        rows = slice(len(model.history.years), len(self._catch))
        self._catch[rows] *= model.observation_model.reported_fraction / replicate.reporting[rows]

    def _fish(self, controls: Array, in_numbers: Array) -> None:
        rows = slice(self.elapsed, self.elapsed + controls.shape[1])
        deviations, scaling = self.replicate.environment
        self._add(
            self.population.advance(
                controls, deviations[:, rows], scaling[rows], in_numbers=in_numbers
            )
        )

    def _add(self, path: Trajectory) -> None:
        self.annual.append(path.annual[0])
        self.fleets.append(path.fleets[0])
        self._unobserved.append(path)
        self.elapsed += path.annual.shape[1]

    def _note_effort(self, advice: Effort, rows: slice) -> None:
        """Record what a reader must be told about this advice."""
        fleets, is_exact = self.model.implementation, isinstance(advice, ExactEffort)
        self.needed_truth |= is_exact or advice.reference == "msy"
        self.held_to_baseline |= not is_exact and (
            advice.reference == "recent" or fleets.follows_baseline
        )
        if fleets.warns_of_exact_effort and not is_exact:
            advised = self.replicate.advised_multiple(advice, rows)
            self.bypassed_settings |= fleets.would_depart_from(advised, retain=advice.retain)
        if not advice.retain and advice.multiple:
            self.spared_discards |= not (fleets.lethality_is_given | fleets.outside).all()

    def require_suitable(self, measures: Sequence[Measure]) -> None:
        """Raise an `InputError` if the measures cannot act on this stock in the coming year."""
        self.model.gear_under_measures.in_year(measures, self.year)

    @property
    def _recent(self) -> AgePopulation:
        """The stock before management, where mixes of fleets matter."""
        assert isinstance(self.replicate.population, AgePopulation)
        return self.replicate.population

    @property
    def mix_varies(self) -> bool:
        """Whether the sizes and sexes that are killed can have changed from year to year."""
        has_ages = isinstance(self.population, AgePopulation)
        return self.replicate.true_references.depend_on_mix or (has_ages and bool(self.measured))

    @property
    def follows_mix(self) -> bool:
        """Whether reference points change with them."""
        return self.replicate.follows_mix or (self.model.yearly_mix and bool(self.measured))

    def _first_mix(self) -> Array:
        return (mixes.recent_deaths if self.measured else mixes.as_mix)(self._recent)

    def _mixes(self) -> Array:
        """The mix of each year that has been fished; see `mixes`."""
        recent = self._recent
        if not self.measured:
            rates = mixes.death_rates(np.concatenate(self.fleets))
            return mixes.yearly_mixes(recent, rates, recent.year)
        deaths = [
            self.measured[year].deaths
            if year in self.measured
            else mixes.deaths_at_age(recent.model.timeline.in_year(year), fleets)
            for year, fleets in enumerate(chain(*self.fleets), start=recent.year)
        ]
        return mixes.yearly_deaths(recent, np.array(deaths))

    def mean_mix(self) -> Array:
        """The usual mix, on an axis of length 1, in the years that have been managed."""
        managed = slice(self.model.interim_years, None)
        yearly, fishing = self._mixes()[managed], np.concatenate(self.annual[1:])[managed, F]
        # At the cap on F, the mix is set by the cap and not by the procedure.
        below_cap = fishing < 0.999 * self._recent.stock.max_f
        yearly = yearly[below_cap] if below_cap.any() else self._first_mix()
        sizes = (yearly[:, :1] if self.measured else yearly).sum(axis=-1, keepdims=True)
        return (yearly / sizes).mean(axis=0, keepdims=True)

    def references(self, years: Array) -> ReferencePoints:
        """The reference points of a span of years that are all past, or all projected."""
        first, true_references = self.model.future[0], self.replicate.true_references
        if self.follows_mix and years[0] >= first:
            yearly = np.concatenate([self._first_mix(), self._mixes()])
            return true_references.points(years, yearly[years[0] - first : years[-1] - first + 2])
        return true_references.points(years)

    def truth(self, measures: Sequence[Measure] = ()) -> Population:
        """The real stock now, for perfect information.

        Its TACs allow for the `measures`, but are never raised to make up for a ban or an effort
        limit, which would hand the whole target to those who break it.
        """
        mix = self._mixes()[-1] if self.follows_mix and self.elapsed else None
        twin = self.replicate.true_references.population(self.year, mix)
        twin.state, twin.past = self.population.state.copy(), self.population.past
        if self.follows_mix or measures or not self.model.tac_is_dead_catch:
            twin.tac_solver = with_all = self._tac_solver(measures)
            others = [own for own in measures if not isinstance(own, RESTRAINTS)]
            if len(others) < len(measures):
                without = self._tac_solver(others)
                twin.tac_solver = lambda *asked: np.minimum(with_all(*asked), without(*asked))
        return twin

    def _tac_solver(self, measures: Sequence[Measure]) -> TacSolver:
        replicate, model, row = self.replicate, self.model, self.elapsed

        def under_measures(population: Population, tac: float) -> MeasuredYear:
            return fish_year(replicate, population, row, tac, measures, error_free=True)

        follows_mix = self.follows_mix or (model.yearly_mix and measures)
        return TacSolver(
            fleets=model.implementation,
            controls=replicate.error_free_controls[:, [row]],
            in_numbers=model.quota_in_numbers,
            scaling=model.shift.scaling[[row]],
            year=self.year,
            true_references=replicate.true_references if follows_mix else None,
            under_measures=under_measures if measures else None,
        )

    def _lengths(self) -> tuple[LengthSeries, ...]:
        """The samples so far. They are simulated only now, as most procedures never ask."""
        replicate = self.replicate
        if replicate.past_lengths is None:
            real = self.model.observation_model.real.lengths
            return deepcopy(real) if real and not replicate.resimulated else ()
        record = self._record = self._record or replicate.past_lengths.copy()
        rows = slice(record.year - int(self.model.future[0]), self.elapsed)
        if rows.start < rows.stop:
            annual, fleets = np.concatenate(self.annual[1:]), [*chain(*self.fleets)]
            scaling = replicate.environment.scaling[rows]
            record.add_years(annual[rows], fleets[rows], scaling, self.measured)
        return record.series()

    def observations(self, *, lengths: bool = True) -> Observations:
        """Everything that has been reported so far, or all but the `lengths`."""
        known = len(self.model.history.years) + self.elapsed
        # Years under measures have more columns than the others.
        for _, alike in groupby(self._unobserved, lambda path: path.fleets.shape[-1]):
            paths = list(alike)
            fleets = _joined([path.fleets[0] for path in paths])
            abundance = _joined([path.abundance[0] for path in paths])
            rows = slice(len(self._catch), len(self._catch) + len(fleets))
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
