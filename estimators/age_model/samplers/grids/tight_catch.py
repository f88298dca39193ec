"""A quick grid for R0 and an initial catch that is nearly known, as in most fits in the loop.

Such a catch hardly changes the posterior of R0, but at the brink of collapse the whole peak is no
wider than the distance that it moves. So one line is mapped and moved along. The weights of the
draws then show whether that was enough.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.grids.lines import Steps
from operating_models.common.settings import Array

LEVELS = np.array([0.0005, 0.004, 0.04, 0.2, 0.5, 0.8, 0.96, 0.997])  # Where slopes are measured.
SHARES = np.diff((LEVELS[1:] + LEVELS[:-1]) / 2, prepend=0.0, append=1.0)
MOST_TILT = 1.5
STRAIGHT = 0.35  # A path may be straight if it moves no more SDs of R0 than this for each score.
PROBED = np.array([-2.0, -1.0, 1.0, 2.0])  # Otherwise its slope is measured at these scores too.
SCORES = np.linspace(-3.5, 3.5, 29)


class MovedLine(NamedTuple):
    """R0 is a place on the line plus a shift for the catch's score, a normal about a tilt."""

    line: Steps
    shifts: Array  # At `SCORES`.
    places: Array
    tilts: Array  # At those places, since a peak at the brink and a far one may disagree.
    is_thin: bool  # Whether the shift is much of the peak's width, so that the catch matters too.

    @classmethod
    def of(cls, posterior: AgePosterior, line: Steps) -> Self | None:
        """From the line at the catch's median, or None if it is plain that moving will not do."""
        places = line.draw(LEVELS)[0]
        middle = posterior.evaluate(np.column_stack([places, np.zeros(len(places))]))
        if middle.infeasibility.any() or not np.isfinite(middle.gradient).all():
            return None
        by_r0, by_catch = (middle.gradient - SHARES @ middle.gradient).T
        precision = max(SHARES @ by_r0**2, 1e-300)
        shear = -(SHARES @ (by_r0 * by_catch)) / precision
        shifts: Array | None = shear * SCORES
        if is_thin := bool(shear**2 * precision > STRAIGHT**2):
            flanks = places[np.argsort(np.sqrt(SHARES) * by_r0)[[0, -1]]]
            shifts = _bent_path(posterior, flanks, shear)
        tilts = (middle.gradient @ [shear, 1.0]).clip(-MOST_TILT, MOST_TILT)
        return None if shifts is None else cls(line, shifts, places, tilts, is_thin)

    def draw(self, levels: Array) -> tuple[Array, Array]:
        """As `Grid.draw`."""
        (place, slope), noise = self.line.draw(levels[:, 0]), special.ndtri(levels[:, 1])
        score = np.interp(place, self.places, self.tilts) + noise
        r0 = place + np.interp(score, SCORES, self.shifts)
        return np.column_stack([r0, score]), -np.log(slope * np.sqrt(2 * np.pi)) - noise**2 / 2


def _bent_path(posterior: AgePosterior, flanks: Array, shear: float) -> Array | None:
    """How far a thin peak has moved at `SCORES`, from the gradients on its two flanks."""
    r0 = (flanks + shear * PROBED[:, None]).ravel()
    found = posterior.evaluate(np.column_stack([r0, PROBED.repeat(2)]))
    by_r0, by_catch = (found.gradient[::2] - found.gradient[1::2]).T
    if found.infeasibility.any() or not (np.isfinite(found.gradient).all() and by_r0.all()):
        return None
    slopes = polynomial.polyfit(np.append(PROBED, 0.0), np.append(-by_catch / by_r0, shear), 2)
    return np.asarray(polynomial.polyval(SCORES, polynomial.polyint(slopes)))
