"""The placeholders that can be scaled to the data. The template holds the others."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from operating_models.fishery.observation_model import CURRENT_YEARS
from operating_models.fishery.observations import Observations

R = 0.15  # With a log SD of 0.7 this spans the sharks, from a mako's 0.04 to a blue shark's 0.4.
SE = 0.2
FIRST_YEARS = 3
LIGHT_START = 0.2  # An early catch below this share of the largest suggests a new fishery.
LEAST_VALUES = 3  # An index with fewer cannot show its error.
RULE_VALUES = 5  # The index rule compares two recent values with three earlier ones.
LINF = 250.0


class Guesses(NamedTuple):
    """Numbers for the template. Weights are in the catch's unit."""

    r: float
    largest_catch: float
    unfished_biomass: float
    first_catch: float
    was_fished: bool  # Before the data begin.
    continuing: list[str]  # If no index would go on by itself, those that end last.
    short: list[str]  # Those that go on, with too few values to give the SD of their errors.
    has_recent_index: bool  # One that an index rule could follow from its first cycle.
    linf: float
    length_50: float
    width: float  # From 50% to 95% selection.


def rounded(value: float, figures: int = 2) -> float:
    """To a few figures, so that a guess does not look like an estimate."""
    return float(f"{value:.{figures}g}")


def guess(data: Observations) -> Guesses:
    """Scale the placeholders to the catch, and to any lengths."""
    catch = data.total_catch
    largest, first = float(catch.max()), float(np.median(catch[:FIRST_YEARS]))
    seen = np.isfinite(data.indices)
    ends = np.where(seen, data.years[:, None], 0).max(axis=0)
    is_current = ends > data.years[data.is_recorded][-1] - CURRENT_YEARS
    goes_on = is_current if is_current.any() else ends == ends.max(initial=0)
    is_short = goes_on & (seen.sum(axis=0) < LEAST_VALUES)
    return Guesses(
        R,
        largest_catch=rounded(largest, 3),
        # MSY is rK/4, so this makes it half of the largest catch.
        unfished_biomass=rounded(2 * largest / R),
        first_catch=rounded(first),
        was_fished=bool(catch[:FIRST_YEARS].min() > LIGHT_START * largest),
        continuing=[] if is_current.any() else list(compress(data.index_names, goes_on)),
        short=list(compress(data.index_names, is_short)),
        has_recent_index=bool((seen[-RULE_VALUES - 1 : -1].sum(axis=0) == RULE_VALUES).any()),
        **_sizes(data),
    )


def _sizes(data: Observations) -> dict[str, float]:
    """Growth and selectivity that could have given the lengths, whatever their unit."""
    linf, length_50 = LINF, LINF / 2
    if data.lengths:
        edges = np.concatenate([own.edges for own in data.lengths])
        shares = np.concatenate([own.shares.sum(axis=(0, 1)) for own in data.lengths])
        low, high = np.quantile(edges, [0.25, 0.99], weights=shares, method="inverted_cdf")
        if high > 0:
            linf, length_50 = high, max(low, high / 5)
    sizes = {"linf": linf, "length_50": length_50, "width": 0.3 * length_50}
    return {key: rounded(value) for key, value in sizes.items()}
