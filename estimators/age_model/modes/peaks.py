"""The mode of the posterior, the checks on it, and any rival that fits nearly as well."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.modes.climbing import Climbed, Polished, climb, polish, stock_features
from estimators.age_model.modes.curvature import BARRIER, FLATTEST, hessian, safe_inverse
from estimators.age_model.modes.starts import scattered_starts
from estimators.age_model.posterior import AgePosterior
from estimators.protocol import FitError
from operating_models.common.settings import Array

# The search starts with all the Jacobian, which keeps weakly known curves from running to their
# limits before the rest is fitted, and lets it go in these stages. Each has its tolerance.
STAGES = ((1.0, 0.02), (0.05, 2e-3), (BARRIER, 1e-4))
MOST_GAIN_LEFT = 1e-3  # In log density. It puts no estimate more than 0.05 SEs from the mode.
RIVAL_DEPTH = 4.0  # A peak that is lower than the best by more is no rival.
MOST_RIVALS = 2
HELD_VARIANCE = 25.0  # In positions. The barrier alone gives about 600.


@dataclass(frozen=True, eq=False)
class Peak:
    """A mode of the penalised likelihood. Its Hessian is in the unknowns' positions."""

    top: Polished
    rivals: tuple["Peak", ...] = ()

    @classmethod
    def near(cls, posterior: AgePosterior, point: Array) -> "Peak":
        """The peak whose slopes a point is on."""
        return cls(polish(posterior, point))

    @property
    def point(self) -> Array:
        """Where it is."""
        return self.top.point

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the Hessian."""
        return safe_inverse(self.top.hessian)

    @property
    def is_held(self) -> Array:
        """Whether each unknown has next to no curvature, as is so of one that a limit holds."""
        return np.asarray(np.diag(self.covariance) > HELD_VARIANCE)

    @property
    def problem(self) -> str:
        """Why it is not a proper mode; empty if it is."""
        if self.top.infeasibility:
            return "the best fit is one that cannot take the recorded catch"
        if not self.top.gain_left < MOST_GAIN_LEFT:
            return f"the gradient is not 0: another step might gain {self.top.gain_left:.2g}"
        if self.top.least_curvature < -10 * FLATTEST:
            return "the Hessian is not positive definite"
        return ""


class Lead(NamedTuple):
    """What a fit to fewer years suggests of a posterior."""

    points: Array  # (peak, unknown)
    hessian: Array

    @classmethod
    def of(cls, posterior: AgePosterior, earlier: AgePosterior, peak: Peak) -> "Lead | None":
        """From an earlier posterior's peak, with new deviations at 0. None if the priors differ."""
        if not np.array_equal(posterior.unknowns.table, earlier.unknowns.table):
            return None
        _, new, old = np.intersect1d(posterior.names, earlier.names, return_indices=True)
        points, matrix = np.zeros((1 + len(peak.rivals), posterior.size)), np.eye(posterior.size)
        points[:, new] = [own.point[old] for own in (peak, *peak.rivals)]
        matrix[np.ix_(new, new)] = peak.top.hessian[np.ix_(old, old)]
        return cls(points, matrix)


def climb_in_stages(
    posterior: AgePosterior,
    starts: Array,
    give_up: float = 2 * RIVAL_DEPTH,
    curvature: Array | None = None,
) -> Climbed:
    """Climb from some starts to near their modes, or with a finite `give_up` to those that matter.

    `curvature` is a guess of the Hessian. Without it, the first start must be sound.
    """
    curvature = hessian(posterior, starts[0], 1.0) if curvature is None else curvature
    points, inverses = starts, safe_inverse(curvature, 1.0)
    for jacobian, tolerance in STAGES:
        if BARRIER < jacobian < 1 and not _is_near_a_limit(posterior, points):
            continue
        ends = climb(
            posterior, points, inverses, jacobian=jacobian, tolerance=tolerance, give_up=give_up
        )
        points, inverses = ends.points, ends.inverses
        if give_up < np.inf:  # Letting go of the Jacobian raises some peaks more than others.
            kept = np.unique(ends.density, return_index=True)[1]
            kept = kept[ends.density[kept] >= ends.density.max() - 3 * give_up]
            points, inverses = points[kept], inverses[kept]
    return ends


def _is_near_a_limit(posterior: AgePosterior, points: Array) -> bool:
    unknowns = posterior.unknowns
    slopes = unknowns.slopes(points[:, : len(unknowns.members)])
    return bool((slopes < 0.99 * unknowns.scales).any())


def _differ(posterior: AgePosterior, one: Array, other: Array) -> bool:
    """Whether two points tell of different stocks, and not just of different curves."""
    both = np.array([one, other])
    depletion = posterior.evaluate(both, gradient=False).log_depletion
    return bool(np.ptp(stock_features(posterior, both, depletion), axis=0).max() > 1)


def find_mode(
    posterior: AgePosterior,
    rng: np.random.Generator,
    *,
    harder: bool = False,
    earlier: Peak | None = None,
    lead: Lead | None = None,
) -> Peak:
    """The highest peak that climbs from scattered starts reach, with its rivals.

    The peaks of an `earlier` fit, with other weights, are tried too. A `lead` shortens the climbs,
    and takes the place of one start for each of its points.
    """
    known = np.empty((0, posterior.size)) if lead is None else lead.points
    starts = scattered_starts(posterior, LANES * (4 if harder else 1) - len(known), rng)
    curvature = None if lead is None else lead.hessian
    ends = climb_in_stages(posterior, np.vstack([starts, known]), curvature=curvature)
    if not np.isfinite(ends.density).any():
        raise FitError("no starting values give a finite likelihood")
    peaks: list[Peak] = []
    for n in np.unique(-ends.density, return_index=True)[1]:
        if ends.density[n] < ends.density.max() - RIVAL_DEPTH or len(peaks) > MOST_RIVALS:
            break
        if all(_differ(posterior, ends.points[n], own.point) for own in peaks):
            peaks.append(Peak.near(posterior, ends.points[n]))
    best = _ranked(posterior, peaks + (_moved(posterior, earlier) if earlier else []))
    if best.top.infeasibility > 0.05:
        raise FitError(
            "no fit was found that can take the recorded catch. Allow a larger r0, or check the "
            "units of catch, weight and r0"
        )
    return best


def followed(posterior: AgePosterior, earlier: Peak) -> Peak:
    """Where an earlier peak and its rivals are, now that the posterior has changed a little."""
    return _ranked(posterior, _moved(posterior, earlier))


def _moved(posterior: AgePosterior, earlier: Peak) -> list[Peak]:
    return [Peak.near(posterior, own.point) for own in (earlier, *earlier.rivals)]


def _ranked(posterior: AgePosterior, peaks: list[Peak]) -> Peak:
    """The highest, with those of the others that are its rivals."""
    best, *others = sorted(peaks, key=lambda peak: -peak.top.density)
    rivals: list[Peak] = []
    for peak in others:
        if not peak.problem and all(
            _differ(posterior, peak.point, own.point) for own in (best, *rivals)
        ):
            rivals.append(peak)
    return replace(best, rivals=tuple(rivals[:MOST_RIVALS]))
