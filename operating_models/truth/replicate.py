"""An operating model, and one replicate of it: a past, and a future's luck."""

from functools import cached_property

import numpy as np

from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.history import fleet_pattern
from operating_models.truth.model import OperatingModel
from operating_models.truth.references import TrueReferences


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
        history, observation_model, fleets, years = (
            model.history,
            model.observation_model,
            model.implementation,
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
        self.true_references = TrueReferences(
            self.population, fleet_pattern(self.past, history.rows), history.regime
        )
        self.initial_references = self.population.references
        self.follows_mix = model.yearly_mix and self.true_references.depend_on_mix

        self.effort = self.population.pattern[0] / fleets.killed
        shape = (years, len(self.effort))
        scores = self._scores("implementation", *shape) if fleets.sd else np.zeros(shape)
        self.excess, self._quota = fleets.excess(scores), self._quota_terms()
        self.controls = fleets.per_unit_tac(self.effort, *self._quota, self.excess)

        self.calibration = observation_model.calibrate(self.past.abundance[0])
        self.offsets = observation_model.offsets(
            self.calibration, stream(*self._keys, "index"), resimulate=resimulate
        )
        self.reporting = observation_model.reported_fraction + np.zeros((past + years, 1))
        if sd := observation_model.catch_sd:
            self.reporting *= np.exp(sd * self._scores("catch", *self.reporting.shape) - sd**2 / 2)
        self.catch, self.indices = self._past_data(resimulate)

    def _scores(self, purpose: str, *shape: int) -> Array:
        return stream(*self._keys, purpose).standard_normal(shape)

    def _recent_deaths(self, in_numbers: Array) -> Array:
        """Each fleet's deaths in the reference years, in weight or as the data weigh a number."""
        recent = self.past.fleets[0, self.model.history.rows]
        exposed = recent[..., column.EXPOSED_WEIGHT]
        if in_numbers.any():
            weighed = (
                recent[..., column.EXPOSED_NUMBER] * self.model.observation_model.real.mean_weight
            )
            exposed = np.where(in_numbers, weighed, exposed)
        return (recent[..., column.DEATH_RATE] * exposed).sum(axis=0)

    def _quota_terms(self) -> tuple[Array, Array]:
        """Each fleet's recent recorded catch, and the TAC that a unit of its captures uses."""
        model, fleets, observation_model = (
            self.model,
            self.model.implementation,
            self.model.observation_model,
        )
        recorded = fleets.recorded(observation_model.discards_reported)
        recent = self._recent_deaths(model.quota_in_numbers) / fleets.killed * recorded
        if not fleets.counts_reported:
            return recent, recorded
        if model.history.by_effort:  # Its past reports are simulated too.
            recent = recent * observation_model.reported_fraction
        weight = np.where(model.quota_in_numbers, observation_model.real.mean_weight, 1.0)
        return recent, recorded * observation_model.reported_fraction * weight

    @property
    def weighing_error(self) -> float:
        """Recent catch as the data's mean weights have it, over the weight that a TAC counts."""
        in_data, in_tac = self.model.history.in_numbers, self.model.quota_in_numbers
        if np.array_equal(in_data, in_tac):
            return 1.0
        return float(self._recent_deaths(in_data).sum() / self._recent_deaths(in_tac).sum())

    @cached_property
    def obedient_controls(self) -> Array:
        """A year's controls for a TAC of 1, were each fleet to take exactly its share."""
        fleets = self.model.implementation
        controls = fleets.per_unit_tac(self.effort, *self._quota, np.ones((1, len(self.effort))))
        controls[..., fleets.managed, column.CEILING] = np.inf
        return controls

    def _past_data(self, resimulate: bool) -> tuple[Array, Array]:
        history, real = self.model.history, self.model.observation_model.real
        past = slice(len(history.years))
        catch = real.catch
        if history.by_effort:
            rates, fleets = self.past.fleets[0].copy(), self.model.implementation
            rates[..., column.LANDING_RATE] *= fleets.kept / fleets.killed
            catch = self.reported_catch(rates, past)
        simulated = self.index_values(self.past.abundance[0], past)
        return catch, simulated if resimulate else np.where(
            np.isnan(real.indices), simulated, real.indices
        )

    def reported_catch(self, fleets: Array, rows: slice) -> Array:
        """What the fleets (year, fleet, column) report, each in its own unit."""
        observation_model, landing = self.model.observation_model, fleets[..., column.LANDING_RATE]
        rate = landing + observation_model.discards_reported * (
            fleets[..., column.DEATH_RATE] - landing
        )
        in_numbers = self.model.history.in_numbers
        exposed = np.where(
            in_numbers, fleets[..., column.EXPOSED_NUMBER], fleets[..., column.EXPOSED_WEIGHT]
        )
        return rate * exposed * self.reporting[rows]

    def index_values(self, abundance: Array, rows: slice) -> Array:
        """The indices that an abundance (year, index) gives; NaN where none is taken."""
        return (
            np.exp(self.offsets[rows])
            * np.maximum(abundance, 1e-30) ** self.model.observation_model.power
        )
