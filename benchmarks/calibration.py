"""Simulation-based calibration of the sampler at full size.

Usage: python -m benchmarks.calibration [DATA_SETS]    (default: 5000 for each case)
"""

import sys

import pandas as pd
from scipy import stats

from tests.estimators.spm.calibration import ranks

# Each process SD, and whether the model knows it or estimates it.
CASES = ((0.01, False), (0.05, False), (0.15, False), (0.03, True), (0.1, True))


def coverage(found: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, how uniform the truth's ranks are, and how often intervals held it."""
    return pd.DataFrame(
        {
            "KS p": found.apply(lambda own: stats.kstest(own, "uniform").pvalue),
            "in 50%": ((found - 0.5).abs() < 0.25).mean(),
            "in 95%": ((found - 0.5).abs() < 0.475).mean(),
        }
    )


if __name__ == "__main__":
    count, p_values = int(sys.argv[1]) if sys.argv[1:] else 5000, []
    for sd, known in CASES:
        found = pd.DataFrame([ranks(seed, sd, known) for seed in range(count)])
        converged = found.pop("converged").mean()
        table = coverage(found)
        p_values += table["KS p"].tolist()
        name = f"Process SD {sd}, {'known' if known else 'estimated'}"
        print(f"\n{name}: {converged:.1%} converged\n{table.round(3)}", flush=True)
    if min(p_values) < 0.01 / len(p_values):
        sys.exit("The ranks are not uniform.")
