"""Fitting an estimator to the real data, so that `assess` and `project` get the same draws."""

from typing import Any, NamedTuple

import numpy as np

from estimators.protocol import Estimate, Estimator, FitError, FitOptions
from mse.analyses.assessment.draws import default_basis, final_status
from mse.common.blame import describe, place_of, with_place
from mse.common.faults import is_plugin, stop_if_fault
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream
from operating_models.dynamics.population import Basis
from operating_models.fishery.observations import Observations

TAIL_ERROR = 0.01  # The precision of the fit whose intervals are quoted.
CELL_ESS = 2000  # The effective sample size of any other cell of the grid.


def fit_once(estimator: Estimator, data: Observations, seed: int, **aims: Any) -> Estimate:
    """Fit with `aims` as the `FitOptions`, and retry once. The result may still be unconverged."""
    key = data.digest()
    for retry in (False, True):
        options = FitOptions(rng=stream(seed, "assess", key, retry), retry=retry, **aims)
        estimate = estimator.fit(data, options)
        if not isinstance(estimate, Estimate):
            raise FitError(f"fit returned {type(estimate).__name__}, not an Estimate")
        if estimate.convergence.converged:
            break
    return estimate


class PlannedFit(NamedTuple):
    """One fit to make: the scenario as written, or a cell of its grid that differs from that."""

    estimator: Estimator
    data: Observations
    seed: int
    measure: Basis | None  # `assessment.fishing_measure`; None for the model's usual one.
    as_written: bool = True  # Whether the estimator and data are those of the scenario itself.

    def fit(self) -> Estimate:
        """The estimate, which may be unconverged."""
        aims = {"tail_error": TAIL_ERROR} if self.as_written else {"ess": CELL_ESS}
        estimate = fit_once(self.estimator, self.data, self.seed, **aims)
        basis = default_basis(estimate, self.measure)
        status = final_status(estimate, basis)
        # NaN is neither overfished nor overfishing, so it would be counted as green.
        if np.isnan(status.stock_ratio + status.fishing_ratio).any():
            raise FitError(
                f"the last year's status is not a number when fishing is measured by {basis}; "
                "try another assessment.fishing_measure"
            )
        return estimate

    def attempt(self) -> Estimate | str:
        """The estimate, or the reason that this cell could not be fitted.

        Bad input is raised, and so is any failure of the scenario as written.
        """
        try:
            return self.fit()
        except Exception as error:  # Estimators may fail by raising anything.
            if self.as_written or isinstance(error, InputError):
                raise
            stop_if_fault(error, in_plugin=is_plugin(self.estimator, "fit"))
            return with_place(describe(error), place_of(error))
