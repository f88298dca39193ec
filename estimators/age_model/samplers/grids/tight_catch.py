"""A quick grid for R0 and an initial catch that is nearly known, as in most fits in the loop.

Such a catch hardly changes the posterior of R0, but at the brink of collapse the whole peak is no
wider than the distance that it moves. So one line is mapped and moved along, if that is seen to do.
"""

import numpy as np
from scipy import special

from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.grids.grid import Grid
from estimators.age_model.samplers.grids.lines import Steps
from operating_models.common.settings import Array

LEVELS = np.array([0.003, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.997])  # Where the line is checked.
SHARES = np.diff((LEVELS[1:] + LEVELS[:-1]) / 2, prepend=0.0, append=1.0)
CHECKED = np.array([-1.5, 1.5])  # Scores of the catch.
MOST_ERROR = 0.3  # The root mean square of the errors in log density there.
SCORES = np.linspace(-6, 6, 241)


def moved_line(posterior: AgePosterior, line: Steps) -> Grid | None:
    """The grid that a line at the catch's median gives, or None if moving it is not enough."""
    points = np.column_stack([line.draw(LEVELS)[0], np.zeros(len(LEVELS))])
    middle = posterior.evaluate(points)
    if middle.infeasibility.any():
        return None
    by_r0, by_catch = (middle.gradient - SHARES @ middle.gradient).T
    shear = -(SHARES @ (by_r0 * by_catch)) / max(SHARES @ by_r0**2, 1e-300)
    moved = posterior.weigh(np.vstack([points + score * np.array([shear, 1]) for score in CHECKED]))
    if moved.infeasibility.any() or not np.isfinite(moved.density).all():
        return None
    changes: Array = moved.density.reshape(2, -1) - middle.density + CHECKED[:, None] ** 2 / 2
    tilt = float(CHECKED @ changes @ SHARES / (CHECKED @ CHECKED))
    if ((changes - tilt * CHECKED[:, None]) ** 2 @ SHARES).max() > MOST_ERROR**2:
        return None
    ends = tilt + SCORES[[0, -1]]
    lines: list[Steps | None] = [line._replace(edges=line.edges + shear * end) for end in ends]
    below = special.ndtr(SCORES) - special.ndtr(SCORES[0])
    return Grid(lines, ends, Steps(tilt + SCORES, below / below[-1], line.log_mass))
