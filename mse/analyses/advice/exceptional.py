"""Exceptional circumstances: the rows of `advice.csv` that test new data against an earlier run."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from mse.analyses.advice.alarm import (
    CATCH_TOLERANCE,
    AlarmOutcome,
    Comparison,
    judge,
    judge_exact_catches,
)
from mse.analyses.advice.envelope import FEWEST_REPLICATES, replicates_needed
from mse.analyses.advice.new_data import CATCH, NewValue, assumed_in, new_values, replicate_weights
from mse.analyses.advice.rows import AdviceRow
from operating_models.common.errors import InputError, warn
from operating_models.fishery.observations import Observations

OUTSIDE = "outside the simulated range"
WITHIN = "within the simulated range"
ASSUMED = "assumed, so not checked"
TOO_FEW = "too few replicates to judge"
VERDICT = "exceptional circumstances"
POSSIBLE = "possible"
INCONCLUSIVE = "inconclusive"
INTERIM_OVERRUN = 0.1  # A recorded catch this far above the stated one gets a warning.
LARGEST_UNSEEN_FALL = 0.9  # A test that would miss this fall in all indices is inconclusive.


def check_rate(rate: float) -> None:
    """Refuse a false-alarm rate that is not a probability."""
    if not isinstance(rate, Real) or not 0 < rate < 1:
        raise InputError(
            f"the false-alarm rate must be above 0 and below 1, such as 0.05 for 5%, not {rate!r}"
        )


def compare_with_simulation(
    data: Observations, results: xr.Dataset, procedure: str, rate: float = 0.05
) -> list[AdviceRow]:
    """A `check` row for each new catch and index value, then the `verdict` rows on them all."""
    check_rate(rate)
    values, weights = new_values(data, results, procedure), replicate_weights(results)
    reasons = {own.label: _why_untested(own) for own in values}
    tested = [own for own in values if not reasons[own.label]]
    effective, needed = 1 / float(weights @ weights), replicates_needed(rate)
    past_catch = float(results.history_catch.mean())
    if tested and effective >= needed:
        outcome = judge(tested, weights, past_catch, rate)
    else:
        outcome = judge_exact_catches(tested, past_catch)

    found = {own.label: _check_row(own) for own in outcome.findings}
    rows = _formerly_assumed_rows(data, results)
    for own in values:
        reason = reasons[own.label]
        rows.append(_untested_row(own, reason) if reason else found.pop(own.label))
    shortage = ""
    if effective < needed:
        count = results.sizes["replicate"]
        shortage = (
            f"the earlier run is too small for a false-alarm rate of {_percent(rate)}. It needs at "
            f"least {math.ceil(count * needed / effective)} replicates of each operating model, "
            f"and has {count}"
        )
    alarm, note = _verdict(outcome, rate, shortage)
    unchecked = [own for own in values if reasons[own.label] not in ("", ASSUMED)]
    if tested and (count := sum(bool(np.isfinite(own.real)) for own in unchecked)):
        note += f". The run cannot check {count} of the new values"
    if any(own.years[-1] > int(results.history_year[-1]) for own in data.lengths):
        note += ". The new length samples are not checked"
    figures = {
        "false-alarm rate": rate,
        "effective replicates": effective,
        "p-value": outcome.p_value,
        "least fall in the indices that is flagged": outcome.least_fall,
    }
    return [
        *rows,
        *found.values(),
        *(AdviceRow(section="verdict", step=step, value=own) for step, own in figures.items()),
        {"section": "verdict", "step": VERDICT, "value": alarm, "note": note},
    ]


def _verdict(outcome: AlarmOutcome, rate: float, shortage: str) -> tuple[float, str]:
    """1 for an alarm, 0 for none and NaN if the test could not tell; and that in words."""
    findings = outcome.findings
    if not findings:
        return np.nan, "not checked: no new value has a simulated range to be compared with"
    flagged = [own.label for own in findings if own.outside]
    unjudged = any(own.outside is None for own in findings)
    basis = f"at a false-alarm rate of {_percent(rate)} (p = {outcome.p_value:.2g})"
    if shortage:
        basis = f"by the rule that an exact catch may be {_percent(CATCH_TOLERANCE)} out"
    also = f". For any other test, {shortage}" if shortage else ""
    if flagged:
        note = f"{POSSIBLE}, {basis}. Outside the simulated range: {'; '.join(flagged)}"
        if any(label.startswith((CATCH, f"mean of {CATCH}")) for label in flagged):
            note += ". Check whether the TAC that was set is the one that the procedure gave"
        return 1.0, note + also
    if unjudged:
        return np.nan, f"{INCONCLUSIVE}: {shortage}"
    if outcome.least_fall > LARGEST_UNSEEN_FALL:
        return np.nan, (
            f"{INCONCLUSIVE}: the simulations vary so much that, {basis}, "
            f"a fall of {_percent(LARGEST_UNSEEN_FALL)} in every index would not be flagged"
        )
    if np.isnan(outcome.least_fall):
        return 0.0, f"none found in the catch, {basis}. No index value was checked{also}"
    return 0.0, (
        f"none found, {basis}. Indices that stayed more than {outcome.least_fall:.0%} below "
        "the simulated average would have been flagged"
    )


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _why_untested(value: NewValue) -> str:
    """Why a value takes no part in the test, if it does not."""
    simulated = int(np.isfinite(value.simulated).sum())
    if value.assumed:
        return ASSUMED
    if not simulated:
        return "not simulated"
    if np.isnan(value.real):
        return "simulated, but not observed"
    return TOO_FEW if simulated < FEWEST_REPLICATES <= len(value.simulated) else ""


def _check_row(finding: Comparison) -> AdviceRow:
    return {
        "section": "check",
        "step": finding.label,
        "value": finding.value,
        "lower": finding.lower,
        "upper": finding.upper,
        "note": {True: OUTSIDE, False: WITHIN, None: TOO_FEW}[finding.outside],
    }


def _untested_row(value: NewValue, note: str) -> AdviceRow:
    """A value outside the test, with the least and the most that was simulated."""
    low, high = np.fmin.reduce(value.simulated), np.fmax.reduce(value.simulated)
    row = _check_row(Comparison(value.label, value.real, low, high, None))
    row["note"] = note
    return row


def _formerly_assumed_rows(data: Observations, results: xr.Dataset) -> list[AdviceRow]:
    """A row for each catch that the run had to assume, and that has since been recorded."""
    interim = assumed_in(results, "interim")
    assumed = assumed_in(results) | interim
    for year, catch in zip(data.years.tolist(), data.total_catch, strict=True):
        if year in interim and catch > (1 + INTERIM_OVERRUN) * interim[year]:
            warn(
                f"the catch of {year} is {catch:.6g}, and the procedure was tested with an interim "
                f"catch of {interim[year]:.6g}. Run it again with the newer data"
            )
    return [
        {
            "section": "check",
            "step": f"catch in {year}",
            "value": catch,
            "note": f"the earlier run assumed {assumed[year]:.6g}",
        }
        for year, catch in zip(data.years.tolist(), data.total_catch, strict=True)
        if year in assumed and year not in data.assumed_years
    ]
