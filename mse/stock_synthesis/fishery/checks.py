"""Checking a draft's history against the biomass and the catches that the run printed."""

import numpy as np

from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.report_file import numbers
from operating_models.common.errors import warn
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.stock.at_age import IN_WEIGHT

AGREEMENT = 0.001
NEGLIGIBLE = 1e-4  # Of a series' largest value. Smaller values are compared with this instead.


def replay_gaps(draft: Draft) -> dict[str, float]:
    """The largest relative difference in any year, for biomass and each fleet's catches."""
    run, past = draft.run, draft.replay().past
    gaps = {"biomass": _gap(past.annual[0, :, trajectory.BIOMASS], numbers(run.history.bio_all))}
    for column, fleet in enumerate(draft.fleets):
        name, rates = run.name(fleet), past.fleets[0, :, column]
        if rates.shape[1] == trajectory.COLUMNS_WITH_FATES:
            dead = rates[:, [trajectory.FISH_KILLED, trajectory.FISH_KILLED + IN_WEIGHT]]
        else:
            exposed = rates[:, [trajectory.EXPOSED_NUMBER, trajectory.EXPOSED_WEIGHT]]
            dead = rates[:, [trajectory.DEATH_RATE]] * exposed
        gaps[f"the number killed by {name}"] = _gap(dead[:, 0], run.by_fleet("dead(n)", fleet))
        gaps[f"the weight killed by {name}"] = _gap(dead[:, 1], run.by_fleet("dead(b)", fleet))
        if name in draft.model.get("discards", {}):
            landed = rates[:, trajectory.FISH_LANDED + IN_WEIGHT]
            gaps[f"the landings of {name}"] = _gap(landed, run.by_fleet("retain(b)", fleet))
    return gaps


def check_replay(draft: Draft) -> None:
    """Warn of the worst difference, if any is more than rounding."""
    gaps = replay_gaps(draft)
    worst = max(gaps, key=lambda name: gaps[name])
    if gaps[worst] > AGREEMENT:
        warn(
            f"in the replay, {worst} differs from the run's by up to {gaps[worst]:.2%}, "
            "so the run has something that was not imported"
        )


def _gap(ours: Array, theirs: Array) -> float:
    scale = np.maximum(theirs, max(NEGLIGIBLE * theirs.max(), 1e-9))
    return float(np.nan_to_num(np.abs(ours - theirs) / scale, nan=np.inf).max())
