"""The sentences that open a run's report: what passes, what leads, and how sure that is."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mse.reports.formatting import number, percent, with_error
from mse.results.failures import commonest_failures
from mse.results.kobe import model_weights
from mse.results.monte_carlo import PairedDifferences
from mse.results.performance import comparison, ranking, statistics
from mse.results.performance.horizon import final_period
from mse.results.performance.standing import MATERIAL_FALLBACKS, MOST_FAILED


def answer(results: xr.Dataset, card: pd.DataFrame) -> list[str]:
    """The sentences, from results and their scorecard."""
    candidates = card[ranking.candidates(results)]
    lines = [
        *_not_tested(results, card),
        *_verdict(results, candidates),
        *_declines(results, candidates[candidates.meets_all]),
        *_close_calls(results, candidates),
    ]
    if card.yardstick.any():
        lines.append(
            "Yardsticks that no manager could apply, and not counted above: "
            f"{_listed(card.procedure[card.yardstick])}."
        )
    return lines


def _listed(names: Iterable[str]) -> str:
    return "; ".join(names)


def _names_with_fallbacks(rows: pd.DataFrame) -> list[str]:
    """Procedures' names, each with its share of cycles that fell back if that is material."""
    return [
        name + f" (fell back in {percent(share)} of cycles)" * (share >= MATERIAL_FALLBACKS)
        for name, share in zip(rows.procedure, rows.fell_back, strict=True)
    ]


def _not_tested(results: xr.Dataset, card: pd.DataFrame) -> Iterator[str]:
    if not card.untested.any():
        return
    reasons = commonest_failures(results.isel(om=model_weights(results) > 0))
    for row in card[card.untested].itertuples():
        extent = f"{percent(row.fell_back)} of its cycles"
        if row.fell_back < MOST_FAILED - 1e-9:
            extent += ", and in every one on some operating model"
        yield (
            f"{row.procedure} was not tested, and has no verdict. It failed in {extent}, "
            f"which left the TAC as it was. Mostly: {reasons[str(row.procedure)]}"
        )


def _verdict(results: xr.Dataset, candidates: pd.DataFrame) -> Iterator[str]:
    passing = candidates[candidates.meets_all]
    if not len(candidates):
        yield "No candidate procedure was tested, so there is none to choose."
        return
    if not comparison.objectives_of(results):
        names = _listed(_names_with_fallbacks(candidates))
        yield f"The scenario sets no objectives. Candidates: {names}."
    elif len(passing):
        yield (
            f"Procedures that meet every objective ({len(passing)} of {len(candidates)}): "
            f"{_listed(_names_with_fallbacks(passing))}."
        )
    else:
        yield "No candidate procedure meets every objective."
    gaps = ranking.differences_in(results, "landings", statistics.whole_period(results))
    if np.isnan(gaps.error).all():
        yield (
            "One replicate gives no Monte Carlo error, so no verdict is sure, and no procedure "
            "can be said to land the most, be dominated or be in decline. Run more replicates."
        )
    elif len(passing):
        ranked = passing.sort_values("landings", ascending=False, kind="stable")
        unit = results.attrs["catch_unit"]
        yield " ".join(
            [_most_landings(ranked, gaps, unit), *_cost_in_landings(ranked, candidates, gaps, unit)]
        )


def _difference_text(gaps: PairedDifferences, a: int, b: int, unit: str) -> str:
    return f"{with_error(abs(gaps.difference[a, b]), gaps.error[a, b])} {unit}"


def _most_landings(ranked: pd.DataFrame, gaps: PairedDifferences, unit: str) -> str:
    """Which of the passing candidates lands the most. Rows keep the scorecard's index."""
    tied, (best, *others) = ranked[ranked.lands_most], ranked.index
    name, amount = ranked.procedure[best], f"{number(ranked.landings[best])} {unit} a year"
    if not others:
        return f"{name} lands a median of {amount}."
    if len(tied) == 1:
        second = others[0]
        return (
            f"{name} lands the most of these {len(ranked)}: a median of {amount}, "
            f"{_difference_text(gaps, best, second, unit)} more than {ranked.procedure[second]}."
        )
    trailing = [
        f"{tied.procedure[n]} ({_difference_text(gaps, best, n, unit)} less)"
        if gaps.difference[best, n] > 1e-9 * tied.landings[best]
        else f"{tied.procedure[n]} (the same)"
        for n in tied.index[1:]
    ]
    return (
        f"Of these {len(ranked)}, {len(tied)} tie for the most landings, within Monte Carlo error: "
        f"{name} (a median of {amount}); {_listed(trailing)}."
    )


def _cost_in_landings(
    ranked: pd.DataFrame, candidates: pd.DataFrame, gaps: PairedDifferences, unit: str
) -> Iterator[str]:
    """What meeting the objectives costs in landings."""
    best, failing = ranked.index[0], candidates[~candidates.meets_all]
    higher = failing.landings[failing.landings > ranked.landings[best]]
    clearly_higher = higher[gaps.is_significant[best, higher.index]]
    if len(clearly_higher):
        most = clearly_higher.idxmax()
        yield (
            f"{ranked.procedure[best]} lands {_difference_text(gaps, most, best, unit)} "
            f"({1 - ranked.landings[best] / clearly_higher[most]:.1%}) less than "
            f"{failing.procedure[most]}, which does not meet the objectives."
        )
    elif len(higher):
        most = higher.idxmax()
        yield (
            f"{failing.procedure[most]}, which does not meet the objectives, lands "
            f"{_difference_text(gaps, most, best, unit)} more, which is a tie."
        )
    elif len(failing):
        yield "No other candidate lands more."


def _declines(results: xr.Dataset, passing: pd.DataFrame) -> Iterator[str]:
    start, end = final_period(results)
    falls = [
        f"{row.procedure} ({-row.final_change:.1%} ± {row.final_change_error:.1%}, "
        f"to a median of {row.final_sb_sbmsy:.2f} SBmsy)"
        for row in passing[passing.declining].itertuples()
    ]
    if falls:
        yield (
            "The stock is still declining at the horizon, so a longer run could judge these "
            f"otherwise. From {start} to {end}, SB falls under: {_listed(falls)}."
        )


def _close_calls(results: xr.Dataset, candidates: pd.DataFrame) -> Iterator[str]:
    """Candidates whose verdict is within Monte Carlo error, unless they clearly fail elsewhere."""
    objectives, calls = comparison.objectives_of(results), []
    for _, row in candidates.iterrows():
        close = [name for name in objectives if row[f"{name}_close"]]
        if close and all(row[f"{name}_met"] or name in close for name in objectives):
            calls.append(f"{row.procedure} ({', '.join(close)})")
    if calls:
        # Replicates cannot make up for the models that a sample left out.
        remedy = "a larger grid.sample" if results.attrs.get("sampled_grid") else "more replicates"
        yield f"Too close to call, so {remedy} could change the verdict: {_listed(calls)}."
