"""The age-structured production model: the operating model's dynamics with assumed biology."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.sampling import sampled_estimate
from estimators.age_model.scale.fitted import estimator_posterior
from estimators.age_model.settings import AgeFitSettings
from estimators.diagnostics.prior_limits import pressed_limits
from estimators.protocol import FitOptions
from operating_models.age_structured.settings import AgeModelSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.common.variation import error_at
from operating_models.fishery.observations import Observations


class ASPM(AgeModelSettings):
    """Estimates R0 and initial F from the indices, with biology and selectivity assumed.

    The arguments are the keys of an `[estimators.NAME]` table with `type = "aspm"`.

    Examples
    --------
    >>> import numpy as np
    >>> aspm = ASPM(
    ...     r0={"dist": "log-uniform", "low": 10, "high": 1000},
    ...     biology={
    ...         "plus_age": 3,
    ...         "female": {"mortality": 0.3, "weight_at_age": [1, 4, 8, 12]},
    ...         "maturity": {"age": 2},
    ...         "litter_size": 10,
    ...     },
    ...     recruitment={"steepness": 0.5},
    ...     selectivity={"all": {"type": "at-age", "values": [0, 1, 1, 1]}},
    ...     indices={"index1": {"unit": "weight"}},
    ... )
    >>> index = [1.0, 0.9, 0.85, 0.7, 0.72, 0.6]
    >>> data = Observations.from_arrays(range(2000, 2006), catch=[90] * 6, indices=index, se=0.1)
    >>> aspm.fit(data, FitOptions(rng=np.random.default_rng(1))).convergence.converged
    True
    """

    age_structured: ClassVar[bool] = True
    type: Literal["aspm"] = "aspm"
    recruitment_deviations: bool = False
    """Estimate a deviation for each year, with the prior that `recruitment` gives."""

    @model_validator(mode="after")
    def _has_unknowns(self) -> Self:
        self._require_no_status()
        if self.recruitment_deviations and not self.recruitment.sd:
            raise ValueError("recruitment_deviations needs recruitment.sd above 0")
        for place in self.priors:
            raise error_at(
                place,
                "an ASPM assumes its biology and gear, so this must be a number. Only r0 and "
                "initial_f are estimated",
            )
        return self

    def posterior(self, data: Observations) -> AgePosterior:
        """The posterior for these data, which is the integrated model's without their lengths."""
        if not len(data.observed.rows):
            raise InputError("there are no index values to fit")
        settings = AgeFitSettings.like(self, recruitment_deviations=self.recruitment_deviations)
        return estimator_posterior(settings, replace(data, lengths=()))

    def check(self, data: Observations) -> None:
        """Refuse data that these settings cannot be fitted to, without fitting."""
        self.posterior(data)

    def limits_reached(self, r0: Array, initial_f: Array) -> list[str]:
        """Sentences on the limits of these priors that the draws sit on."""
        return [
            *pressed_limits("r0", r0, self.r0 or 0.0),
            *pressed_limits("initial_f", initial_f, self.initial_f or 0.0),
        ]

    def fit(self, data: Observations, options: FitOptions) -> AgeEstimate:
        """Draw from the posterior."""
        return sampled_estimate(self.posterior(data), options)


ESTIMATOR = ASPM  # For `estimators.catalogue`.
