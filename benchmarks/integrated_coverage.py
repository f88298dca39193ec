"""How often the integrated model's intervals hold the truth, by each method.

Usage: python -m benchmarks.integrated_coverage [DATA_SETS]    (default: 400)
"""

import logging
import sys

import pandas as pd

from benchmarks.calibration import coverage
from tests.estimators.integrated.calibration import ranks

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # Each data set would say what it read.
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    for method in ("laplace", "mcmc"):
        found = pd.DataFrame([ranks(number, method) for number in range(count)])
        converged = found.pop("converged").mean()
        table = coverage(found)
        print(f"\n{method}: {converged:.1%} converged\n{table.round(3)}", flush=True)
