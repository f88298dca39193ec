"""Our sampler beside JAGS and NumPyro on the same posterior: speed, and agreement.

Usage: python -m benchmarks.samplers [SCENARIO ...]    (default: np-blue)

JAGS is left out if it is not on PATH.
"""

import shutil
import sys
import time

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from benchmarks import jags_baseline, numpyro_baseline
from benchmarks.case import QUANTITIES, Case, Timed
from estimators import FitOptions
from estimators.protocol import LAST_CATCH_YEAR

JAGS_ITERATIONS = 200_000
NUMPYRO_DRAWS = 15_000
SEEDS = range(1, 6)  # Tuning varies by seed, so the run of median speed is taken. JAGS has one.
MOST_Z = 4.0


def ours(case: Case, seed: int) -> Timed:
    """A whole fit to an ESS of 4,000: starting points, warm-up and convergence checks."""
    before = time.process_time()
    fit = case.spm.fit(case.data, FitOptions(rng=np.random.default_rng(seed)))
    seconds = time.process_time() - before
    assert fit.convergence.converged and fit.convergence.ess >= 4000
    status = fit.stock_ratio[:, LAST_CATCH_YEAR], fit.fishing_ratio("H")[:, -1]
    draws = np.array([fit.parameters["K"], fit.parameters["r"], *status])
    return Timed(draws.reshape(len(draws), fit.chains, -1), seconds)


def speed(run: Timed) -> float:
    """Least bulk ESS for each CPU second."""
    return float(array_stats.ess(run.draws).min()) / run.seconds


def compare(source: str) -> bool:
    """Print the tables for one scenario, and say whether the samplers agree."""
    case = Case.load(source)
    ours(case, 0)  # Compiles.
    tries = {
        "ours": [ours(case, seed) for seed in SEEDS],
        "NumPyro": [numpyro_baseline.sample(case, seed, NUMPYRO_DRAWS) for seed in SEEDS],
    }
    if shutil.which("jags"):
        tries["JAGS"] = [jags_baseline.sample(case, 1, JAGS_ITERATIONS)]
    else:
        print("JAGS is not on PATH, so it is left out.")
    runs = {name: sorted(own, key=speed)[len(own) // 2] for name, own in tries.items()}
    timing = pd.DataFrame(
        [(run.seconds, speed(run) * run.seconds, speed(run)) for run in runs.values()],
        list(runs),
        ["CPU s", "least ESS", "ESS/s"],
    )
    for label, end in (("slowest", min), ("fastest", max)):
        timing[label] = [end(map(speed, own)) for own in tries.values()]
    timing["ours over it"] = speed(runs["ours"]) / timing["ESS/s"]

    rows = pd.MultiIndex.from_product([QUANTITIES, (0.025, 0.5, 0.975)])
    values, errors = pd.DataFrame(index=rows), pd.DataFrame(index=rows)
    for name, run in runs.items():
        logs = dict(zip(QUANTITIES, np.log(run.draws), strict=True))
        values[name] = [np.quantile(logs[key], level) for key, level in rows]
        errors[name] = [
            float(array_stats.mcse(logs[key], method="quantile", prob=level)) for key, level in rows
        ]
    z = values.sub(values.ours, axis=0) / np.sqrt((errors**2).add(errors.ours**2, axis=0))
    agreement = np.exp(values).join(z.drop(columns="ours").add_prefix("z of "))
    print(f"\n{source}\n{timing.round(2)}\n\n{agreement.round(3)}", flush=True)
    return bool((z.abs() < MOST_Z).all(axis=None))


if __name__ == "__main__":
    verdicts = [compare(source) for source in sys.argv[1:] or ["np-blue"]]
    if not all(verdicts):
        sys.exit(f"A quantile differs by more than {MOST_Z:g} Monte Carlo errors.")
