"""Diagnostics of one fit, as plain functions of arrays."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.protocol import Details
from operating_models.observations import Observations
from operating_models.settings import Array


class IndexFit(NamedTuple):
    """Log index values and their expectation and SD (draw, value), in `observed` order."""

    observed: Array
    expected: Array
    sd: Array

    @classmethod
    def of(cls, data: Observations, details: Details) -> "IndexFit | None":
        """None if the estimator gives no fitted indices."""
        if details.log_q is None or details.log_abundance is None or details.index_sd is None:
            return None
        rows, columns = data.observed
        expected = details.log_q[:, columns] + details.log_abundance[:, rows, columns]
        return cls(np.log(data.indices[rows, columns]), expected, details.index_sd)

    def log_likelihood(self) -> Array:
        """The normal log density of each log value."""
        return -0.5 * ((self.observed - self.expected) / self.sd) ** 2 - np.log(
            self.sd * math.sqrt(2 * math.pi)
        )


def sdnr_limit(count: int) -> float:
    """The SD of standardised residuals that chance exceeds one time in twenty.

    >>> round(sdnr_limit(18), 4)
    1.2739
    """
    return math.sqrt(special.chdtri(count - 1, 0.05) / (count - 1)) if count > 1 else math.nan


def runs_test(residuals: Array) -> float:
    """The exact chance of so few runs of one sign; a small value means autocorrelation."""
    signs = residuals[residuals != 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    if not above or not below:
        return math.nan

    def arrangements(runs: int) -> int:
        more, fewer = (runs + 1) // 2 - 1, runs // 2 - 1
        return sum(
            math.comb(a - 1, more) * math.comb(b - 1, fewer)
            for a, b in ((above, below), (below, above))
        )

    found = 1 + int((signs[1:] != signs[:-1]).sum())
    return sum(map(arrangements, range(2, found + 1))) / math.comb(above + below, above)


def geweke(draws: Array) -> float:
    """The z-score of the first 10% of every chain (chain, draw) against the last 50%."""
    from arviz_stats.base import array_stats

    early, late = draws[:, : draws.shape[1] // 10], draws[:, draws.shape[1] // 2 :]
    if early.shape[1] < 8 or np.ptp(draws) <= 1e-9 * np.abs(draws).max():
        return math.nan
    error = math.hypot(*(float(array_stats.mcse(part, method="mean")) for part in (early, late)))
    return float(early.mean() - late.mean()) / error


def information_criteria(fit: IndexFit) -> dict[str, float]:
    """WAIC, PSIS-LOO and DIC on the deviance scale, conditional on the latent states."""
    from arviz_stats.base import array_stats

    log_likelihood = fit.log_likelihood()
    pointwise = special.logsumexp(log_likelihood, axis=0) - math.log(len(log_likelihood))
    p_waic = log_likelihood.var(axis=0, ddof=1).sum()
    at_mean = (
        IndexFit(fit.observed, fit.expected.mean(axis=0), fit.sd.mean(axis=0))
        .log_likelihood()
        .sum()
    )
    p_dic = 2 * (at_mean - log_likelihood.sum(axis=1).mean())
    with np.errstate(all="ignore"):
        elpd, pareto_k, p_loo = array_stats.loo(np.ascontiguousarray(log_likelihood.T)[:, None, :])
    values = {
        "waic": -2 * (pointwise.sum() - p_waic),
        "p_waic": p_waic,
        "loo": -2 * elpd.sum(),
        "loo_se": 2 * math.sqrt(len(elpd) * elpd.var()),
        "p_loo": p_loo.sum(),
        "pareto_k_above_0.7": (pareto_k > 0.7).sum(),
        "dic": -2 * (at_mean - p_dic),
        "p_dic": p_dic,
    }
    return {name: float(value) for name, value in values.items()}
