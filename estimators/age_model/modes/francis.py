"""Francis weighting: sample sizes are rescaled, and the model refitted, until they settle."""

from typing import NamedTuple

import numpy as np

from estimators.age_model.compared import compared_shares
from estimators.age_model.layout.listing import length_sources, setting_for, theta_of
from estimators.age_model.modes.peaks import Peak, find_mode, followed
from estimators.age_model.posterior import AgePosterior
from estimators.diagnostics.length_statistics import francis_multiplier, mean_length_residuals
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

FEWEST_SAMPLES = 3  # The variance of fewer says nothing.
SETTLED = 0.02  # The most that a settled multiplier changes in a round.
MOST_ROUNDS = 12
MOST_MULTIPLIER = 100.0  # Means that agree by chance must not give a source all the weight.


class Reweighted(NamedTuple):
    """A posterior with Francis's multipliers, its peak, and what a user must know of them."""

    posterior: AgePosterior
    peak: Peak
    cautions: list[str]


def weighted_sources(posterior: AgePosterior) -> list[str]:
    """The sources whose sample sizes are to be rescaled."""
    errors = posterior.settings.length_errors
    sources = [own for own in length_sources(posterior.data) if setting_for(errors, "francis", own)]
    for name in sources:
        if theta_of(posterior.settings, name)[1] is not None:
            raise InputError(f"length_errors: '{name}' has both francis and theta. Choose one")
    return [name for name in sources if setting_for(errors, "weight", name)]


def _residuals(posterior: AgePosterior, point: Array) -> dict[str, Array]:
    found: dict[str, Array] = {}
    fitted = posterior.expected_lengths(point), posterior.effective_sizes(point)
    for series, expected, sizes in zip(posterior.data.lengths, *fitted, strict=True):
        shares = compared_shares(posterior.settings.length_errors, series, expected)
        own = mean_length_residuals(*shares, sizes, series.edges)
        found[series.source] = np.append(found.get(series.source, []), own[np.isfinite(own)])
    return found


def reweighted(posterior: AgePosterior, peak: Peak) -> Reweighted:
    """Apply Francis's method TA1.8 to the sources that ask for it."""
    if not (sources := weighted_sources(posterior)):
        return Reweighted(posterior, peak, [])
    for _ in range(MOST_ROUNDS):
        residuals, old = _residuals(posterior, peak.point), posterior.multipliers
        few = [name for name in sources if len(residuals[name]) < FEWEST_SAMPLES]
        new = {
            name: float(
                np.fmin(
                    old.get(name, 1.0) * francis_multiplier(residuals[name])[0], MOST_MULTIPLIER
                )
            )
            for name in sources
            if name not in few
        }
        unsettled = [name for name in new if abs(new[name] / old.get(name, 1.0) - 1) > SETTLED]
        if not unsettled:
            break
        posterior = posterior.reweighted(new)
        if old:
            peak = followed(posterior, peak)
        else:  # The first change is the large one, and may raise a peak that was far too low.
            peak = find_mode(posterior, np.random.default_rng(0), earlier=peak)
    large = [name for name, own in posterior.multipliers.items() if own > 10]
    problems = (
        (few, f"has fewer than {FEWEST_SAMPLES} samples to go on, and so left as they were"),
        (unsettled, f"had not settled in {MOST_ROUNDS} rounds"),
        (large, "made more than 10 times as large"),
    )
    cautions = [
        f"Francis weighting {text} the sample sizes of {', '.join(names)}"
        for names, text in problems
        if names
    ]
    return Reweighted(posterior, peak, cautions)
