"""Fit invented hard stocks at the loop's settings, and judge P(B >= Bmsy) by the reference.

Usage: python -m benchmarks.hard_stocks [--seed N] [--kind KIND ...] [--reference]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.hard_stocks.stocks import KINDS, STOCKS, Key, stock
from estimators import SPM
from estimators.protocol import LAST_CATCH_YEAR
from mse.management.assessment import assess_once

TABLE = Path(__file__).with_name("reference.csv")
TOLERANCE = 0.1
MOST_WRONG = 0.005
MOST_UNCONVERGED = 0.02


class StoredAnswer(TypedDict):
    """A row of reference.csv: a stock, and the fields of `reference.Answer`."""

    kind: str
    number: int
    digest: str
    p_healthy: float
    error: float
    median_k: int
    effective_draws: int


class FitResult(TypedDict):
    """What the product makes of a stock. The figures are NaN if the fit failed."""

    seconds: float
    failure: str
    fitted: float  # P(B >= Bmsy)
    fitted_k: float


def stored_answers() -> dict[Key, StoredAnswer]:
    """The reference's answers, from reference.csv."""
    if not TABLE.exists():
        return {}
    table = pd.read_csv(TABLE, dtype={"digest": str})
    return {Key(row["kind"], row["number"]): row for row in table.to_dict("records")}


def recompute(keys: list[Key], seed: int) -> None:
    """Replace these stocks' rows, saving after each so that an interrupted run loses nothing."""
    from benchmarks.hard_stocks.reference import solve

    rows = stored_answers()
    for key in keys:
        invented = stock(*key)
        answer = solve(invented, seed)
        rows[key] = {
            "kind": key.kind,
            "number": key.number,
            "digest": invented.digest,
            "p_healthy": round(answer.p_healthy, 4),
            "error": round(answer.error, 4),
            "median_k": round(answer.median_k),
            "effective_draws": round(answer.effective_draws),
        }
        pd.DataFrame([rows[own] for own in STOCKS if own in rows]).to_csv(TABLE, index=False)
        print(*rows[key].values(), flush=True)


def fit(key: Key, seed: int) -> FitResult:
    """Fit one stock as the closed loop would."""
    invented, start = stock(*key), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        assessment = assess_once(SPM(**invented.settings), invented.observations, seed)
    seconds, estimate = time.process_time() - start, assessment.estimate
    return {
        "seconds": seconds,
        "failure": assessment.convergence.problem or assessment.failure,
        "fitted": np.mean(estimate.stock_ratio[:, LAST_CATCH_YEAR] >= 1) if estimate else np.nan,
        "fitted_k": np.median(estimate.b0) if estimate else np.nan,
    }


def summary(fits: pd.DataFrame) -> dict[str, float | str]:
    """A row of the printed table, by its headings."""
    return {
        "stocks": len(fits),
        "unconverged": f"{fits.fitted.isna().mean():.1%}",
        f"off by > {TOLERANCE}": f"{(fits.miss > TOLERANCE).mean():.1%}",
        "largest error": round(fits.miss.max(), 3),
        "median CPU s": round(fits.seconds.median(), 2),
        "largest CPU s": round(fits.seconds.max(), 2),
    }


def judge(keys: list[Key], seed: int) -> bool:
    """Print the results, and say whether they are good enough."""
    answers = stored_answers()
    for key in keys:
        if key not in answers or answers[key]["digest"] != stock(*key).digest:
            sys.exit(
                f"The reference for {tuple(key)} is stale; run with --reference --kind {key.kind}"
            )
    fit(Key("ordinary", 0), seed)  # So that compiling is not timed.
    fits = pd.DataFrame([{**answers[key], **fit(key, seed)} for key in keys])
    fits["miss"] = (fits.fitted - fits.p_healthy).abs()
    rows = {kind: summary(own) for kind, own in fits.groupby("kind", sort=False)}
    print(pd.DataFrame(rows | {"all": summary(fits)}).T.to_string())
    unconverged, wrong = fits.fitted.isna(), fits.miss > TOLERANCE
    for row in fits[wrong].itertuples():
        print(
            f"{row.kind} {row.number}: P(B >= Bmsy) is {row.fitted:.2f} and K {row.fitted_k:,.0f}, "
            f"against {row.p_healthy:.2f} (SE {row.error:.3f}) and {row.median_k:,.0f}"
        )
    for row in fits[unconverged].itertuples():
        print(f"{row.kind} {row.number}: unconverged: {row.failure}")
    return wrong.mean() < MOST_WRONG and unconverged.mean() < MOST_UNCONVERGED


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the fits or the reference")
    parser.add_argument("--kind", nargs="+", choices=KINDS, default=KINDS, help="only these kinds")
    parser.add_argument("--reference", action="store_true", help="recompute reference.csv")
    arguments = parser.parse_args()
    chosen = [key for key in STOCKS if key.kind in arguments.kind]
    with threadpool_limits(1):
        if arguments.reference:
            recompute(chosen, arguments.seed)
        elif not judge(chosen, arguments.seed):
            sys.exit(
                f"Failed: under {MOST_WRONG:.1%} may be converged and off, "
                f"and under {MOST_UNCONVERGED:.0%} unconverged."
            )
