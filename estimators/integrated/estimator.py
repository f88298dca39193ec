"""The integrated model's estimator."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.modes.francis import reweighted, weighted_sources
from estimators.age_model.modes.initial_shares import (
    has_unknown_shares,
    with_fitted_shares,
    with_shares_at,
)
from estimators.age_model.modes.peaks import Lead, find_mode
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.sampling import sampled_estimate
from estimators.age_model.scale.fitted import (
    WHY_NOT_PROPORTIONAL,
    estimator_posterior,
    has_stand_in,
)
from estimators.age_model.settings import AgeFitSettings
from estimators.integrated.laplace_fit import laplace_fit
from estimators.protocol import FitOptions
from operating_models.common.errors import InputError
from operating_models.fishery.observations import Observations


class Integrated(AgeFitSettings):
    """Fits catch, indices and lengths, and estimates whatever is given a prior.

    The arguments are the keys of an `[estimators.NAME]` table with `type = "integrated"`.
    """

    age_structured: ClassVar[bool] = True
    type: Literal["integrated"] = "integrated"
    method: Literal["laplace", "mcmc"] = "laplace"
    """The mode and a normal approximation about it, or exact draws, which take far longer."""

    def posterior(self, data: Observations) -> AgePosterior:
        """The posterior for these data, before any Francis weighting."""
        posterior = estimator_posterior(self, data)
        if self.method == "laplace" and has_stand_in(posterior):
            raise InputError(
                f"the normal approximation cannot take this prior on {self.scale_key}, as "
                f'{WHY_NOT_PROPORTIONAL}. Use method = "mcmc", or give r0 in its place'
            )
        if not posterior.size:
            raise InputError(f"nothing is estimated. Give {self.scale_key} a prior")
        return posterior

    def check(self, data: Observations) -> None:
        """Refuse data that these settings cannot be fitted to, without fitting."""
        weighted_sources(self.posterior(data))

    def likelihood(self, data: Observations, values: Mapping[str, float]) -> pd.DataFrame:
        """The parts of the objective, as in `likelihood.csv`, at a value for each unknown."""
        posterior = self.posterior(data)
        if missing := [name for name in posterior.names if name not in values]:
            raise InputError(f"the likelihood needs a value for {', '.join(missing)}")
        point = posterior.points(np.array([values[own] for own in posterior.names]))
        return with_shares_at(posterior, point).components(point)

    def fit(self, data: Observations, options: FitOptions) -> AgeEstimate:
        """Draw from the posterior."""
        posterior = self.posterior(data)
        needs_mode = weighted_sources(posterior) or has_unknown_shares(posterior)
        if self.method == "mcmc" and not needs_mode:
            return sampled_estimate(posterior, options)
        last, lead = options.previous, None
        if isinstance(last, AgeEstimate) and last.known_peak is not None:
            lead = Lead.of(posterior, last.posterior, last.known_peak)
        peak = find_mode(posterior, options.rng, harder=options.retry, lead=lead)
        posterior, peak, notes = reweighted(*with_fitted_shares(posterior, peak))
        if self.method == "mcmc":  # Francis's weights and the initial shares are those at the mode.
            return sampled_estimate(posterior, options, peak, notes)
        return laplace_fit(posterior, peak, options, tuple(notes))


ESTIMATOR = Integrated  # For `estimators.catalogue`.
