"""Which procedures lead and which are beaten, once Monte Carlo error is allowed for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from mse.results.monte_carlo import PairedDifferences
from mse.results.performance.standing import untested, yardsticks
from mse.results.performance.statistics import design_of, measure_procedures, named_statistic
from mse.results.stored_settings import settings_of
from mse.scenario.statistics import Period
from operating_models.common.settings import Array

NEGLIGIBLE = 0.01  # A difference: absolute for a share, and otherwise relative.


class Criterion(NamedTuple):
    """Something that procedures are compared on."""

    statistic: str
    period: Period


def candidates(results: xr.Dataset) -> Array:
    """Which procedures could be adopted, and were tested."""
    return ~yardsticks(results) & ~untested(results)


def differences_in(results: xr.Dataset, name: str, period: Period) -> PairedDifferences:
    """The paired differences between procedures in one named statistic."""
    found = measure_procedures(results, named_statistic(results, name), period)
    return design_of(results).paired_differences(found)


def leaders(values: Array, gaps: PairedDifferences, among: Array) -> list[int]:
    """The position of the highest of those that `among` marks, then any within error of it."""
    ranked = [int(n) for n in np.argsort(-values, kind="stable") if among[n]]
    return [n for n in ranked if not gaps.is_significant[ranked[0], n]]


def _is_higher_better(results: xr.Dataset, name: str) -> bool:
    """A statistic's `better`. If a user's omits that, the direction of its objective."""
    settings, statistic = settings_of(results), named_statistic(results, name)
    if name in settings.statistics and "better" not in statistic.model_fields_set:
        for objective in settings.objectives.values():
            if objective.statistic == name:
                return objective.at_least is not None
    return statistic.better == "higher"


def beats(results: xr.Dataset, criteria: Sequence[Criterion]) -> Array:
    """Whether procedure `a` beats `b`, at `[a, b]`: better on a criterion, and worse on none.

    Better means beyond Monte Carlo error. Being worse is overlooked only if the difference is both
    within error and negligible. Otherwise a clear gain in catch would outweigh any added risk that
    the run was too small to prove.
    """
    design, better, no_worse = design_of(results), [], []
    for name, period in criteria:
        statistic = named_statistic(results, name)
        found = measure_procedures(results, statistic, period)
        gaps, values = design.paired_differences(found), np.array([own.value for own in found])
        lead = gaps.difference * (1 if _is_higher_better(results, name) else -1)
        slack = NEGLIGIBLE * (1 if statistic.is_share else np.abs(values))
        both_undefined = np.isnan(values[:, None]) & np.isnan(values)
        better.append(gaps.is_significant & (lead > 0))
        no_worse.append((lead >= 0) | (~gaps.is_significant & (-lead <= slack)) | both_undefined)
    return np.asarray(np.any(better, axis=0) & np.all(no_worse, axis=0))


def dominators(wins: Array) -> list[int | None]:
    """For each procedure, one that beats it or None. An unbeaten one is preferred.

    Since `beats` overlooks small differences, A can beat B, B beat C, and C beat A. The members of
    such a circle count as tied, so some procedure is always unbeaten.
    """
    _, circle = connected_components(wins, connection="strong")
    wins = wins & (circle[:, None] != circle)
    merit = 1 + ~wins.any(axis=0)
    return [int((own * merit).argmax()) if own.any() else None for own in wins.T]


def frontier(results: xr.Dataset, criteria: Sequence[Criterion]) -> list[int]:
    """The candidates that no other candidate beats."""
    chosen = candidates(results)
    beaten = dominators(beats(results, criteria) & chosen[:, None] & chosen)
    return [n for n, winner in enumerate(beaten) if winner is None and chosen[n]]
