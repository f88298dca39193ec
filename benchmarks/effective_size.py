"""The reported ESS, beside the ESS that the spread of estimates over independent seeds implies.

Usage: python -m benchmarks.effective_size [SCENARIO:ESTIMATOR ...]
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import mse
from estimators import FitOptions
from estimators.protocol import LAST_CATCH_YEAR
from mse.assembly.procedures import ProcedureBuilder

SEEDS = 200
DEFAULT = ["np-blue:spm", "np-mako:spm", "np-blue:aspm", "np-mako:aspm"]


def measure(source: str, name: str) -> dict[str, float]:
    """The ESS of the loop's fits: as reported, and as the seeds show it for ranks and quantiles."""
    scenario = mse.load_scenario(source)
    estimator, draws, reported = ProcedureBuilder().estimator(scenario, name), [], []
    for seed in range(SEEDS):
        options = FitOptions(rng=np.random.default_rng(seed), ess=400, max_rhat=1.05)
        fit = estimator.fit(scenario.data, options)
        status = fit.stock_ratio[:, LAST_CATCH_YEAR], fit.fishing_ratio("H")[:, -1]
        draws.append(np.array([fit.bmsy, fit.msy / fit.bmsy, *status]))
        reported.append(fit.convergence.ess)
    # On the scale of ranks in all the draws together, every quantity is uniform.
    pooled = np.hstack(draws)
    pooled = pooled[pooled.std(axis=1) > 1e-6 * pooled.mean(axis=1)]
    ranks = stats.rankdata(pooled, axis=1) / pooled.shape[1]
    fits = np.split(ranks, np.cumsum([own.shape[1] for own in draws])[:-1], axis=1)

    def implied_ess(estimates: list[np.ndarray], variance: float) -> float:
        return float(variance / np.var(estimates, axis=0, ddof=1).max())

    return {
        "reported": float(stats.hmean(reported)),
        "mean rank": implied_ess([own.mean(axis=1) for own in fits], 1 / 12),
        "median": implied_ess([(own < 0.5).mean(axis=1) for own in fits], 0.25),
        "2.5%": implied_ess([(own < 0.025).mean(axis=1) for own in fits], 0.025 * 0.975),
        "97.5%": implied_ess([(own < 0.975).mean(axis=1) for own in fits], 0.025 * 0.975),
    }


if __name__ == "__main__":
    table = {case: measure(*case.rsplit(":", 1)) for case in sys.argv[1:] or DEFAULT}
    print(pd.DataFrame(table).T.round())
