"""The truth: population dynamics, fishing and observation.

Operating models are described in a scenario. The names here are what plug-ins handle.
"""

from operating_models.errors import InputError, InputWarning
from operating_models.implementation import Effort
from operating_models.observations import Observations
from operating_models.population import Population

__all__ = ["Effort", "InputError", "InputWarning", "Observations", "Population"]
