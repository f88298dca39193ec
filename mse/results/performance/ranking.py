"""Which procedures lead and which are beaten, once Monte Carlo error is allowed for."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from mse.results.monte_carlo import Gaps
from mse.results.performance.standing import untested, yardsticks
from mse.results.performance.statistics import Period, design_of, measure, named_statistic
from mse.results.provenance import settings_of
from operating_models.common.settings import Array

NEGLIGIBLE = 0.01  # For a share; for anything else, this part of the other procedure's value.


def candidates(results: xr.Dataset) -> Array:
    """Which procedures could be adopted, and were tested."""
    return ~yardsticks(results) & ~untested(results)


def gaps_in(results: xr.Dataset, name: str, period: Period) -> Gaps:
    """Each procedure's value of a statistic less each other's."""
    found = [own for _, _, own in measure(results, named_statistic(results, name), period)]
    return design_of(results).gaps(found)


def leaders(values: Array, gaps: Gaps, among: Array) -> list[int]:
    """The highest of some procedures, and then any that it cannot be told from."""
    ranked = [int(n) for n in np.argsort(-values, kind="stable") if among[n]]
    return [n for n in ranked if not gaps.is_real[ranked[0], n]]


def _is_higher_better(results: xr.Dataset, name: str) -> bool:
    """A user's statistic that does not say takes the direction of its objective."""
    settings, statistic = settings_of(results), named_statistic(results, name)
    if name in settings.statistics and "better" not in statistic.model_fields_set:
        for objective in settings.objectives.values():
            if objective.statistic == name:
                return objective.at_least is not None
    return statistic.better == "higher"


def beats(results: xr.Dataset, criteria: Sequence[tuple[str, Period]]) -> Array:
    """Whether each procedure is really better than each other somewhere, and nowhere worse.

    A deficit is forgiven only if it is both within error and negligible. Otherwise a sure gain in
    catch would outweigh any added risk that the run was too small to prove.
    """
    design, better, no_worse = design_of(results), [], []
    for name, period in criteria:
        statistic = named_statistic(results, name)
        found = [own for _, _, own in measure(results, statistic, period)]
        gaps, values = design.gaps(found), np.array([own.value for own in found])
        lead = gaps.difference * (1 if _is_higher_better(results, name) else -1)
        slack = NEGLIGIBLE * (1 if statistic.is_share else np.abs(values))
        both_undefined = np.isnan(values[:, None]) & np.isnan(values)
        better.append(gaps.is_real & (lead > 0))
        no_worse.append((lead >= 0) | (~gaps.is_real & (-lead <= slack)) | both_undefined)
    return np.asarray(np.any(better, axis=0) & np.all(no_worse, axis=0))


def dominators(wins: Array) -> list[int | None]:
    """For each procedure, one that beats it, and if possible one that is itself unbeaten.

    Forgiven deficits can add up to a circle of wins. Its members tie, so some are always unbeaten.
    """
    _, circle = connected_components(wins, connection="strong")
    wins = wins & (circle[:, None] != circle)
    merit = 1 + ~wins.any(axis=0)
    return [int((own * merit).argmax()) if own.any() else None for own in wins.T]


def frontier(results: xr.Dataset, criteria: Sequence[tuple[str, Period]]) -> list[int]:
    """The candidates that no other candidate beats."""
    chosen = candidates(results)
    beaten = dominators(beats(results, criteria) & chosen[:, None] & chosen)
    return [n for n, winner in enumerate(beaten) if winner is None and chosen[n]]
