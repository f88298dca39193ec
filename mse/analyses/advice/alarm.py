"""Which new values, and which of their recent means, are too unusual for the simulations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.analyses.advice.envelope import envelope, fill_gaps, moments, with_real_data
from mse.analyses.advice.new_data import CATCH, NewValue
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array

# A real TAC is rounded, and a model-based one moves by about 2% with the seed.
CATCH_TOLERANCE = 0.05
CLOSURE_TOLERANCE = 0.01  # Of past catch, since 5% of a closed fishery's is nothing.
INDEX_TOLERANCE = 0.01  # For rounding, where an index is simulated with no error.
INDEX_OFFSET = 0.01  # Of its mean, added before logs so that a crashed replicate stays in scale.
ALL_INDICES = "all indices"
LARGEST_LOG = 700  # Its exponential is still finite.


class Comparison(NamedTuple):
    """A real value and its range. `outside` is None if it could not be judged."""

    label: str
    value: float
    lower: float
    upper: float
    outside: bool | None


@dataclass(frozen=True)
class AlarmOutcome:
    """A finding for each value, then for each mean that is outside where no single value is."""

    findings: list[Comparison]
    p_value: float = np.nan
    least_fall: float = np.nan  # The least share by which all indices must be low to be outside.


class _TestedMean(NamedTuple):
    """A quantity to test: one new value, or a weighted mean of several."""

    series: str
    label: str
    shares: Array  # (value,) The weight of each new value.


def judge(
    values: Sequence[NewValue], weights: Array, past_catch: float, rate: float
) -> AlarmOutcome:
    """Test all the values together, with catch on its own scale and indices in logs.

    `weights` are those of the replicates, and `rate` is the chance of a false alarm.
    """
    # (replicate + 1, value), with the real data as the last row.
    rows = np.array([np.append(own.simulated, own.real) for own in values]).T
    is_catch = np.array([own.series == CATCH for own in values])
    offsets = INDEX_OFFSET * np.nanmean(rows[:, ~is_catch], axis=0)
    rows[:, ~is_catch] = np.log(rows[:, ~is_catch] + offsets)
    rows[:-1] = fill_gaps(rows[:-1], weights, stream(0, "exceptional circumstances"))
    weights = with_real_data(weights)
    centre, spread = moments(rows, weights)

    quantities = list(_tested_means(values, spread))
    shares = np.array([own.shares for own in quantities]).T
    of_catch = np.array([own.series == CATCH for own in quantities])
    tolerance = np.where(of_catch, _catch_tolerance(centre @ shares, past_catch), INDEX_TOLERANCE)
    means = rows @ shares
    test = envelope(means, weights, tolerance, of_catch, rate)

    def finding(position: int) -> Comparison:
        own, middle, reach = quantities[position], test.centre[position], test.reach[position]
        figures = np.array([means[-1, position], middle - reach, middle + reach])
        if own.series == ALL_INDICES:
            figures = np.exp(np.minimum(figures - middle, LARGEST_LOG))
        elif own.series != CATCH:
            offset = np.exp(np.log(offsets) @ own.shares[~is_catch])
            figures = np.exp(np.minimum(figures, LARGEST_LOG)) - offset
        value, lower, upper = np.maximum(figures, 0).tolist()
        value = values[position].real if position < len(values) else value
        return Comparison(own.label, value, lower, upper, bool(test.outside[position]))

    shown = [*range(len(values)), *_means_to_report(quantities, test.scores, test.outside, values)]
    least = 1 - np.exp(-test.reach[~of_catch].min()) if not of_catch.all() else np.nan
    return AlarmOutcome([finding(position) for position in shown], test.p_value, least)


def judge_exact_catches(values: Sequence[NewValue], past_catch: float) -> AlarmOutcome:
    """All that a small run can judge: the catches on which its replicates agree.

    Other values are given the least and the most that was simulated.
    """
    findings = []
    for own in values:
        low, high, outside = np.nanmin(own.simulated), np.nanmax(own.simulated), None
        if own.series == CATCH and len(own.simulated) > 1 and np.isclose(low, high, 1e-6, 0):
            tolerance = float(_catch_tolerance(low, past_catch))
            low, high = max(low - tolerance, 0.0), high + tolerance
            outside = not low <= own.real <= high
        findings.append(Comparison(own.label, own.real, low, high, outside))
    return AlarmOutcome(findings)


def _catch_tolerance(catch: Array, past_catch: float) -> Array:
    return np.maximum(CATCH_TOLERANCE * catch, max(CLOSURE_TOLERANCE * past_catch, 1e-9))


def _tested_means(values: Sequence[NewValue], spread: Array) -> Iterator[_TestedMean]:
    """Each value; then the means, from each year to the last, of each series and of all indices."""
    series, years = np.array([own.series for own in values]), np.array([own.year for own in values])
    for own, shares in zip(values, np.eye(len(values)), strict=True):
        yield _TestedMean(own.series, own.label, shares)
    groups = {name: 1.0 * (series == name) for name in dict.fromkeys(series.tolist())}
    if len(groups.keys() - {CATCH}) > 1:  # Weigh the indices by their precision.
        groups[ALL_INDICES] = (series != CATCH) / np.maximum(spread, INDEX_TOLERANCE) ** 2
    for name, members in groups.items():
        last = years[members > 0].max()
        for first in np.unique(years[members > 0]):
            shares = members * (years >= first)
            if np.count_nonzero(shares) > 1:
                span = f"from {first} to {last}" if first < last else f"in {last}"
                unit = ", relative to the simulations" * (name == ALL_INDICES)
                yield _TestedMean(name, f"mean of {name} {span}{unit}", shares / shares.sum())


def _means_to_report(
    quantities: Sequence[_TestedMean], scores: Array, outside: Array, values: Sequence[NewValue]
) -> list[int]:
    """For each series with no value outside, the position of the mean that is furthest outside."""
    reported = {own.series for own, out in zip(values, outside, strict=False) if out}
    if reported - {CATCH}:
        reported.add(ALL_INDICES)
    positions = []
    for position in np.argsort(-scores).tolist():
        if outside[position] and quantities[position].series not in reported:
            reported.add(quantities[position].series)
            positions.append(position)
    return sorted(positions)
