"""Diagnostics of one fit, as plain functions of arrays."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.protocol import Details
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations

SIGNIFICANCE = 0.05


class IndexFit(NamedTuple):
    """The indices and their fit on the log scale, in the order of `Observations.observed`."""

    observed: Array  # (value,)
    expected: Array  # (draw, value)
    sd: Array  # (draw, value)
    log_q: Array | None = None  # (draw, value)
    # (value,) if the errors are Student's t, whose scale is `sd`. Infinite for a normal index.
    freedom: Array | None = None

    @classmethod
    def of(cls, data: Observations, details: Details) -> "IndexFit | None":
        """None if the estimator gives no fitted indices."""
        if details.log_q is None or details.log_abundance is None or details.index_sd is None:
            return None
        rows, columns = data.observed
        log_q = details.log_q[:, columns]
        expected = log_q + details.log_abundance[:, rows, columns]
        return cls(np.log(data.indices[rows, columns]), expected, details.index_sd, log_q)

    def thinned(self, rows: slice) -> "IndexFit":
        """Some of the draws."""
        log_q = None if self.log_q is None else self.log_q[rows]
        return self._replace(expected=self.expected[rows], sd=self.sd[rows], log_q=log_q)

    def of_values(self, kept: Array) -> "IndexFit":
        """Some of the index values."""
        return IndexFit._make(None if own is None else own[..., kept] for own in self)

    def predictions(self, rng: np.random.Generator) -> Array:
        """Posterior predictive draws (draw, value)."""
        errors = rng.standard_normal(self.expected.shape)
        if self.freedom is not None:
            is_t = np.isfinite(self.freedom)
            errors[:, is_t] = rng.standard_t(self.freedom[is_t], errors[:, is_t].shape)
        return np.asarray(self.expected + self.sd * errors)

    def q_share(self, own: Array) -> float:
        """The degrees of freedom that fitting q takes from one index, whose values `own` marks.

        That is the index's share of all that is known of its q: 1 if it has a q to itself, less
        if other indices share it, and nearly 0 if it is known beforehand.
        """
        if self.log_q is None:
            return 1.0
        log_q, precision = self.log_q[:, own][:, 0], np.median(self.sd, axis=0) ** -2.0
        total = precision[own | (self.log_q == log_q[:, None]).all(axis=0)].sum()
        # The indices alone leave log q a variance of 1 / total or more. Far less shows a prior.
        if len(log_q) > 1 and log_q.var() * total < 0.5:
            return float(precision[own].sum() * log_q.var())
        return float(precision[own].sum() / total)

    def log_likelihood(self) -> Array:
        """The log density of each log value."""
        squares = ((self.observed - self.expected) / self.sd) ** 2
        density = -0.5 * (squares + math.log(2 * math.pi))
        if self.freedom is not None:
            is_t = np.isfinite(self.freedom)
            nu = self.freedom[is_t]
            constant = special.betaln(nu / 2, 0.5) + 0.5 * np.log(nu)
            density[..., is_t] = -(nu + 1) / 2 * np.log1p(squares[..., is_t] / nu) - constant
        return np.asarray(density - np.log(self.sd))


def normal_scores(standardised: Array, freedom: float) -> Array:
    """The normal residuals that are as far into their tails as these of Student's t are.

    >>> normal_scores(np.array([-3.182, 0]), 3).round(2)
    array([-1.96,  0.  ])
    """
    if math.isinf(freedom):
        return standardised
    size = np.abs(special.ndtri(special.stdtr(freedom, -np.abs(standardised))))
    return np.asarray(np.sign(standardised) * size)


def sdnr(standardised: Array, q_share: float = 1.0) -> float:
    """The SD of normalised residuals (SDNR), taken about zero so that an offset raises it.

    It is NaN for a single value with its own q, which is fitted exactly whatever the model. A
    residual that is not a number makes it infinite, so that it fails.

    >>> sdnr(np.array([2.0, 2.0]), q_share=0)
    2.0
    """
    if not np.isfinite(standardised).all():
        return math.inf
    freedom = len(standardised) - q_share
    return math.sqrt((standardised**2).sum() / freedom) if freedom > 0 else math.nan


def sdnr_limit(count: int, q_share: float = 1.0) -> float:
    """The SDNR that chance exceeds one time in twenty; see `IndexFit.q_share`.

    >>> round(sdnr_limit(18), 4), round(sdnr_limit(1, q_share=0.1), 2)
    (1.2739, 1.96)
    """
    if count <= q_share:
        return math.nan
    # The sum of squares is chi2(count - 1) + (1 - q_share) chi2(1). This has its mean and variance.
    freedom = (count - q_share) ** 2 / (count - 1 + (1 - q_share) ** 2)
    return math.sqrt(special.chdtri(freedom, SIGNIFICANCE) / freedom)


def runs_test_can_fail(residuals: Array) -> bool:
    """Whether there are enough residuals of each sign for any order of them to fail."""
    return runs_test(np.sort(residuals)) < SIGNIFICANCE


def runs_test(residuals: Array) -> float:
    """The exact chance of so few runs of one sign; a small value means autocorrelation.

    It takes the number of each sign as given. Where all have one sign there is only one order, so
    it is then the chance that so many tosses of a coin agree: six or more fail.

    >>> runs_test(np.ones(6))
    0.03125
    """
    if np.isnan(residuals).any():
        return math.nan
    signs = residuals[residuals != 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    if not above or not below:
        return min(2.0 ** (1 - len(signs)), 1.0)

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
    central = fit._replace(expected=fit.expected.mean(axis=0), sd=fit.sd.mean(axis=0))
    at_mean = central.log_likelihood().sum()
    p_dic = 2 * (at_mean - log_likelihood.sum(axis=1).mean())
    with np.errstate(all="ignore"):
        try:
            elpd, pareto_k, p_loo = array_stats.loo(log_likelihood.T.copy()[:, None, :])
        except ValueError:  # A gross misfit leaves no tail to smooth, and so no LOO.
            elpd, pareto_k, p_loo = np.full((3, len(fit.observed)), np.nan)
    values = {
        "waic": -2 * (pointwise.sum() - p_waic),
        "p_waic": p_waic,
        "loo": -2 * elpd.sum(),
        "loo_se": 2 * math.sqrt(len(elpd) * elpd.var()),
        "p_loo": p_loo.sum(),
        "pareto_k_above_0.7": (~(pareto_k <= 0.7)).sum(),  # NaN counts as too high.
        "dic": -2 * (at_mean - p_dic),
        "p_dic": p_dic,
    }
    return {name: float(value) for name, value in values.items()}
