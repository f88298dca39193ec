"""Levels that are spread more evenly than at random, and what draws at them are worth."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array

GOLDEN = (np.sqrt(5) - 1) / 2
# At 1, every quantile would be as precise, but the outermost draws would be wasted.
TO_TAILS = 0.75
MOST_GAIN = 8  # The ESS is capped at this many times Kish's, to guard the tails.


class Strata(NamedTuple):
    """Levels between 0 and 1, in order of the first unknown's."""

    levels: Array  # (draw, unknown)
    widths: Array  # (draw,) of their bands, about 1 on average. The weights must allow for them.


def even_strata(count: int, size: int, rng: np.random.Generator) -> Strata:
    """One level in each of so many equal bands of each unknown."""
    bands = np.column_stack([np.arange(count), rng.permutation(count)])[:, :size]
    return Strata((bands + rng.uniform(1e-9, 1 - 1e-9, bands.shape)) / count, np.ones(count))


def graded_strata(count: int, size: int, rng: np.random.Generator) -> Strata:
    """Bands for a posterior that is mostly a matter of its first unknown.

    They narrow towards its tails, where even bands leave the most error, and where a small rival
    mode lies. A second unknown's levels step by the golden ratio, so every stretch has its share.
    """
    even = (np.arange(count) + rng.uniform(1e-9, 1 - 1e-9, count)) / count
    first = (1 - TO_TAILS) * even + TO_TAILS * np.sin(np.pi / 2 * even) ** 2
    second = ((GOLDEN * np.arange(count) + rng.random()) % 1).clip(1e-12, 1 - 1e-12)
    widths = 1 - TO_TAILS + TO_TAILS * np.pi / 2 * np.sin(np.pi * even)
    return Strata(np.column_stack([first, second])[:, :size], widths)


def effective_size(weight: Array, watched: Array, balanced: Array | None = None) -> float:
    """How many independent draws would estimate the means of `watched` (n, draw) as well.

    The variance of a stratified mean is estimated, on the high side, from neighbouring pairs. They
    would also count as error the trend in a `balanced` score, though its own strata remove that.
    """
    watched = np.where(weight > 0, watched, watched[:, weight.argmax(), None])
    watched = watched[np.ptp(watched, axis=1) > 1e-9]
    centred = watched - (watched @ weight)[:, None]
    influence = weight * centred
    gaps = influence[:, ::2] - influence[:, 1::2]
    if balanced is not None:
        trend = (weight * balanced)[::2] - (weight * balanced)[1::2]
        gaps -= np.outer(gaps @ trend / max(trend @ trend, 1e-300), trend)
    sizes = (influence * centred).sum(axis=1) / np.maximum((gaps**2).sum(axis=1), 1e-300)
    return float(sizes.min(initial=MOST_GAIN / (weight @ weight)))
