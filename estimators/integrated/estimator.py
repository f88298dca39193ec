"""The integrated model's estimator."""

from typing import ClassVar, Literal

from estimators.age_model.settings import AgeFitSettings
from estimators.protocol import Estimate, FitOptions
from operating_models.fishery.observations import Observations


class Integrated(AgeFitSettings):
    """Fits catch, indices and lengths, and estimates whatever is given a prior."""

    age_structured: ClassVar[bool] = True
    type: Literal["integrated"] = "integrated"
    method: Literal["laplace", "mcmc"] = "laplace"
    """The mode and a normal approximation about it, or exact draws, which take far longer."""

    def fit(self, data: Observations, options: FitOptions) -> Estimate:
        """Draw from the posterior."""
        raise NotImplementedError


ESTIMATOR = Integrated  # For `estimators.catalogue`.
