"""One replicate of an operating model: a past, a future's luck, and a fishery to manage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from operating_models import trajectory as column
from operating_models.errors import InputError
from operating_models.history import History, fleet_pattern
from operating_models.implementation import Effort, Fleets
from operating_models.monitoring import Monitoring
from operating_models.observations import Observations
from operating_models.population import Population, ReferencePoints
from operating_models.random_streams import stream
from operating_models.settings import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel:
    """A state of nature, with how it is fished and observed."""

    name: str
    history: History
    fleets: Fleets
    monitoring: Monitoring
    future: Array  # The projection years.
    mortality_sd: float = 0.0

    @cached_property
    def years(self) -> Array:
        """Past and future."""
        return np.append(self.history.years, self.future)

    @cached_property
    def assumed_se(self) -> Array:
        """See `Monitoring.assumed_se`."""
        return self.monitoring.assumed_se()

    @cached_property
    def shift(self) -> tuple[Array, Array]:
        """The regime's deviations and scaling for the recruits that end each future year."""
        return self.history.shift(self.future + 1)[0], self.history.shift(self.future)[1]


class Replicate:
    """Everything that no procedure can change. Random numbers are keyed by purpose, drawn by year.

    `draw` holds one row of the history's unknowns and of its `deviations`. With `resimulate`, real
    index values are replaced by simulated ones too.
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
        self.model, self._keys = model, (seed, model.name, number)
        history, monitoring, fleets, years = (
            model.history,
            model.monitoring,
            model.fleets,
            len(model.future),
        )
        past = len(history.years)

        noise = history.future_errors(
            draw, draw["deviations"][:, -1], self._scores("process", 1, years + 1)
        )
        self.deviations, self.scaling = noise[:, 1:] + model.shift[0], model.shift[1]
        if sd := model.mortality_sd:
            self.scaling = self.scaling * np.exp(sd * self._scores("mortality", years) - sd**2 / 2)
        deviations = np.concatenate([draw["deviations"], noise[:, :1]], axis=1)
        self.population, self.past, self.initial_f, _ = history.replay(
            draw, deviations, fleet_years=past
        )
        self._set_references(fleet_pattern(self.past, history.rows))

        self.effort = self.population.pattern[0] / fleets.killed
        recent = self.past.fleets[0, history.rows]
        deaths = (recent[..., column.DEATH_RATE] * recent[..., column.EXPOSED_WEIGHT]).sum(axis=0)
        shape = (years, len(self.effort))
        scores = self._scores("implementation", *shape) if fleets.sd else np.zeros(shape)
        recorded = fleets.recorded(monitoring.discards_reported)
        self.controls = fleets.per_unit_tac(self.effort, deaths / fleets.killed, recorded, scores)

        self.calibration = monitoring.calibrate(self.past.abundance[0])
        self.offsets = monitoring.offsets(
            self.calibration, stream(*self._keys, "index"), resimulate=resimulate
        )
        self.reporting = monitoring.reported_fraction + np.zeros((past + years, 1))
        if sd := monitoring.catch_sd:
            self.reporting *= np.exp(sd * self._scores("catch", *self.reporting.shape) - sd**2 / 2)
        self.catch, self.indices = self._past_data(resimulate)

    def _scores(self, purpose: str, *shape: int) -> Array:
        return stream(*self._keys, purpose).standard_normal(shape)

    def _set_references(self, pattern: Array) -> None:
        self.population.set_references(pattern)
        self.initial_references = self.population.references
        self.shifted: Population | None = None
        regime = self.model.history.regime
        if regime and regime.shift_reference_points:
            self.shifted = self.population.copy()
            self.shifted.set_references(pattern, (regime.recruitment, regime.mortality))
            if not self.shifted.references.msy[0] > 0:
                raise InputError(
                    "the new regime leaves a stock that cannot replace itself, so it has no "
                    "reference points; set regime.shift_reference_points = false"
                )

    def _past_data(self, resimulate: bool) -> tuple[Array, Array]:
        history, real = self.model.history, self.model.monitoring.real
        past = slice(len(history.years))
        catch = real.catch
        if history.by_effort:
            rates, fleets = self.past.fleets[0].copy(), self.model.fleets
            rates[..., column.LANDING_RATE] *= fleets.kept / fleets.killed
            catch = self.reported_catch(rates, past)
        simulated = self.index_values(self.past.abundance[0], past)
        return catch, simulated if resimulate else np.where(
            np.isnan(real.indices), simulated, real.indices
        )

    def reported_catch(self, fleets: Array, rows: slice) -> Array:
        """What the fleets (year, fleet, column) report, each in its own unit."""
        monitoring, landing = self.model.monitoring, fleets[..., column.LANDING_RATE]
        rate = landing + monitoring.discards_reported * (fleets[..., column.DEATH_RATE] - landing)
        in_numbers = self.model.history.in_numbers
        exposed = np.where(
            in_numbers, fleets[..., column.EXPOSED_NUMBER], fleets[..., column.EXPOSED_WEIGHT]
        )
        return rate * exposed * self.reporting[rows]

    def index_values(self, abundance: Array, rows: slice) -> Array:
        """The indices that an abundance (year, index) gives; NaN where none is taken."""
        return (
            np.exp(self.offsets[rows]) * np.maximum(abundance, 1e-30) ** self.model.monitoring.power
        )

    def standard(self, year: int) -> Population:
        """The population whose reference points apply in a year."""
        regime = self.model.history.regime
        if self.shifted is not None and regime and year >= regime.year:
            return self.shifted
        return self.population

    def references(self, year: int) -> ReferencePoints:
        """The reference points that apply in a year."""
        return self.standard(year).references


class Fishery:
    """A replicate under one procedure's management."""

    def __init__(self, replicate: Replicate) -> None:
        self.replicate, self.model = replicate, replicate.model
        self.population = replicate.population.copy()
        self.elapsed = 0
        self.annual = [replicate.past.annual[0]]
        self._unobserved: list[column.Trajectory] = []
        self._catch, self._indices = replicate.catch, replicate.indices

    @property
    def year(self) -> int:
        """The year about to be fished."""
        return int(self.model.history.years[-1]) + 1 + self.elapsed

    def advance(self, advice: float | Effort, years: int) -> None:
        """Fish for some years under a TAC or an effort."""
        replicate, rows = self.replicate, slice(self.elapsed, self.elapsed + years)
        fleets, controls = self.model.fleets, replicate.controls[:, rows]
        if not isinstance(advice, Effort):
            controls = fleets.under_tac(controls, advice)
        else:
            multiple: Array | float = advice.multiple
            if advice.reference == "msy":
                standards = map(replicate.standard, self.model.future[rows])
                multiple = np.array([each.effort_at(advice.multiple) for each in standards])
            controls = fleets.under_effort(controls, replicate.effort, multiple, advice.retain)
        path = self.population.advance(
            controls, replicate.deviations[:, rows], replicate.scaling[rows]
        )
        self.annual.append(path.annual[0])
        self._unobserved.append(path)
        self.elapsed += path.annual.shape[1]

    def truth(self) -> Population:
        """The real stock now, for a procedure with perfect information."""
        twin = self.replicate.standard(self.year).copy()
        twin.state, twin.past = self.population.state.copy(), self.population.past
        return twin

    def observations(self) -> Observations:
        """Everything that has been reported so far."""
        known = len(self.model.history.years) + self.elapsed
        if self._unobserved:
            rows = slice(len(self._catch), known)
            fleets = np.concatenate([path.fleets[0] for path in self._unobserved])
            abundance = np.concatenate([path.abundance[0] for path in self._unobserved])
            self._catch = np.concatenate([self._catch, self.replicate.reported_catch(fleets, rows)])
            self._indices = np.concatenate(
                [self._indices, self.replicate.index_values(abundance, rows)]
            )
            self._unobserved = []
        return replace(
            self.model.monitoring.real,
            years=self.model.years[:known],
            catch=self._catch.copy(),  # A plug-in may write into what it is given.
            indices=self._indices.copy(),
            se=self.model.assumed_se[:known].copy(),
        )
