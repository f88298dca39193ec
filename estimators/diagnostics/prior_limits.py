"""Whether a posterior is pressed against the limits of its prior."""

import numpy as np

from operating_models.common.priors import Distribution
from operating_models.common.quantiles import quantiles
from operating_models.common.settings import Array

NEAR = 0.1  # A draw is at a limit if it is within this share of the 95% interval's width of it.
# The least share of the draws there that is reported. A flat posterior has 10% of its draws there,
# and half of a normal distribution has 17%.
PRESSED = 0.12
PUSHED = 1.5  # The data must put this many times as much there as the prior does.


def pressed_limits(name: str, draws: Array, prior: float | Distribution) -> list[str]:
    """A sentence for each stated limit of the prior that holds the draws back."""
    if not isinstance(prior, Distribution) or not (prior.low or prior.high):
        return []
    sentences, ends = [], quantiles(draws, [0.025, 0.975])
    for key, limit, side in (("low", prior.low, 1), ("high", prior.high, -1)):
        if not limit:
            continue
        # Logs suit a lower limit. An upper one takes the plain scale, since a posterior that
        # reaches towards zero would otherwise seem very wide.
        edge = limit * (ends[1] / ends[0]) ** NEAR if side > 0 else limit - NEAR * np.ptp(ends)
        if (share := np.count_nonzero(side * (draws - edge) <= 0) / len(draws)) < PRESSED:
            continue
        below = float(prior.cdf(np.array(edge)))
        if share >= PUSHED * (below if side > 0 else 1 - below):
            sentences.append(
                f"{share:.0%} of the draws of {name} sit at its prior's limit, {key} = {limit:g}. "
                f"The data would take it {'lower' if side > 0 else 'higher'}, so that limit "
                "shapes the results. Widen it unless it is firm knowledge"
            )
    return sentences
