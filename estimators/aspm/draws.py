"""What the ASPM's samplers return, and the quantities by which they judge it."""

from typing import NamedTuple

import numpy as np

from estimators.aspm.posterior import HistoryFits
from estimators.protocol import Convergence
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SB, F


class AspmDraws(NamedTuple):
    """Evaluated histories, and the rows of them that are equally likely draws."""

    histories: HistoryFits
    chosen: Array  # Rows of `histories`, which may repeat.
    proposed: int
    rejected: int  # Those that could not take the catch.
    convergence: Convergence
    chains: int = 0  # With chains, the histories hold a draw of each in turn.


def watched_quantities(fits: HistoryFits) -> Array:
    """The quantities (3, draw) whose precision is checked: scale, and last depletion and F."""
    last, log_r0 = fits.replay.path.annual[:, -1], np.log(fits.replay.population.r0)
    depletion = np.log(np.maximum(last[:, SB], 1e-300)) - log_r0
    return np.array([log_r0, depletion, last[:, F]])
