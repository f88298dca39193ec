"""The fleets' shares of the initial F, where they depend on what is estimated.

Without `initial_fleets`, a fleet's share is its first catch over the stock that its gear exposes.
Taken at the middle of the priors, it would let the limits of a flat prior move the estimates.
"""

import numpy as np

from estimators.age_model.modes.peaks import Peak, followed
from estimators.age_model.posterior import AgePosterior, catch_history
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

SETTLED = 0.002  # The most that a settled share changes in a round.
MOST_ROUNDS = 8


def has_unknown_shares(posterior: AgePosterior) -> bool:
    """Whether the shares depend on the unknowns."""
    settings = posterior.settings
    is_shared = not settings.equilibrium and len(posterior.target.start.fleets) > 1
    return is_shared and settings.initial_fleets is None and bool(settings.priors)


def with_shares_at(posterior: AgePosterior, point: Array) -> AgePosterior:
    """The posterior with the shares that a point's M and gear give."""
    if not has_unknown_shares(posterior):
        return posterior
    pairs = zip(posterior.unknowns.members, posterior.values(point).tolist(), strict=False)
    try:
        drawn = posterior.settings.drawn({own.place: value for own, value in pairs if own.place})
        shares = catch_history(drawn, posterior.data).initial_rates
    except InputError:  # No stock has such values, as the fit goes on to say.
        return posterior
    return posterior.with_initial_shares(shares)


def with_fitted_shares(posterior: AgePosterior, peak: Peak) -> tuple[AgePosterior, Peak]:
    """Refit until the shares are those at the mode."""
    for _ in range(MOST_ROUNDS * has_unknown_shares(posterior)):
        new = with_shares_at(posterior, peak.point)
        if np.abs(new.history.initial_rates - posterior.history.initial_rates).max() < SETTLED:
            break
        posterior, peak = new, followed(new, peak)
    return posterior, peak
