"""The surplus production estimator: its settings class, and the entry to a fit.

Modules that need numba are imported on first use, which keeps `import estimators` quick.
"""

from dataclasses import replace
from typing import Literal

from estimators.protocol import FitOptions
from estimators.sampling.walls import Walls
from estimators.spm.estimate import SpmEstimate
from operating_models.fishery.observations import Observations
from operating_models.production.settings import ProductionModelSettings


class SPM(ProductionModelSettings):
    """A Pella-Tomlinson model with process and observation error, fitted by MCMC.

    The arguments are the keys of an `[estimators.NAME]` table with `type = "spm"`.

    Examples
    --------
    >>> import numpy as np
    >>> index = [1.0, 0.9, 0.85, 0.7, 0.72, 0.6]
    >>> data = Observations.from_arrays(range(2000, 2006), catch=[90] * 6, indices=index, se=0.1)
    >>> spm = SPM(r=0.2, K={"dist": "lognormal", "median": 1000, "cv": 0.5}, process_sd=0.05)
    >>> spm.fit(data, FitOptions(rng=np.random.default_rng(1))).convergence.converged
    True
    """

    type: Literal["spm"] = "spm"

    def check(self, data: Observations) -> None:
        """Refuse data that these settings cannot be fitted to, without fitting."""
        from estimators.spm.posterior import SpmPosterior

        SpmPosterior(self, data)

    def fit(self, data: Observations, options: FitOptions) -> SpmEstimate:
        """Sample the posterior until it has converged, or say that it has not."""
        return fit_spm(self, data, options)


def fit_spm(
    settings: ProductionModelSettings,
    data: Observations,
    options: FitOptions,
    walls: Walls | None = None,
) -> SpmEstimate:
    """Fit any surplus production settings, an estimator's or an operating model's."""
    from estimators.spm.posterior import SpmPosterior
    from estimators.spm.sampling import sample

    posterior = SpmPosterior(settings, data, walls)
    draws = sample(posterior, options)
    estimate = SpmEstimate.from_draws(posterior, draws)
    if draws.convergence.converged:
        return estimate
    problem = f"{draws.convergence.problem}. {estimate.likely_cause()}"
    return replace(estimate, convergence=replace(draws.convergence, problem=problem))


ESTIMATOR = SPM  # For `estimators.catalogue`.
