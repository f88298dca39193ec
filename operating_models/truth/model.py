"""An operating model: one state of nature, with how it is fished and observed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.history import History, RegimeShift
from operating_models.fishery.implementation import ImplementationModel
from operating_models.fishery.observation_model import ObservationModel


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel:
    """A state of nature, with how it is fished and observed."""

    name: str
    history: History
    implementation: ImplementationModel
    observation_model: ObservationModel
    future: Array  # The projection years.
    mortality_sd: float = 0.0
    yearly_mix: bool = False  # Whether reference points follow the mix of fleets.

    @cached_property
    def years(self) -> Array:
        """Past and future."""
        return np.append(self.history.years, self.future)

    @cached_property
    def assumed_se(self) -> Array:
        """See `ObservationModel.assumed_se`."""
        return self.observation_model.assumed_se()

    @cached_property
    def quota_in_numbers(self) -> Array:
        """The fleets whose share of a TAC is a number of fish, as their reports are."""
        return self.history.in_numbers & self.implementation.counts_reported

    @cached_property
    def tac_is_dead_catch(self) -> bool:
        """Whether fleets that keep to a TAC kill just that much, in their recent proportions."""
        implementation, observation_model = self.implementation, self.observation_model
        misreported = (
            implementation.counts_reported and (observation_model.reported_fraction != 1).any()
        )
        return bool(
            implementation.shares is None
            and implementation.managed.all()
            and (
                implementation.recorded(observation_model.discards_reported)
                == implementation.killed
            ).all()
            and not (misreported or implementation.floor.any() or self.quota_in_numbers.any())
        )

    @cached_property
    def shift(self) -> RegimeShift:
        """The regime's effect on each future year, whose deviation acts on next year's recruits."""
        return RegimeShift(
            offset=self.history.shift(self.future + 1).offset,
            scaling=self.history.shift(self.future).scaling,
        )
