"""The truth: population dynamics, fishing and observation.

Operating models are described in a scenario. The names here are what plug-ins handle.
"""

from operating_models.common.errors import InputError, InputWarning
from operating_models.dynamics.population import Population
from operating_models.fishery.implementation import Effort
from operating_models.fishery.lengths import LengthSeries
from operating_models.fishery.observations import Observations

__all__ = ["Effort", "InputError", "InputWarning", "LengthSeries", "Observations", "Population"]
