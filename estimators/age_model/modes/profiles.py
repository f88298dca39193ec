"""The best fits at given values of R0, and the fits that jittered starts lead to."""

import numpy as np
import pandas as pd

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.modes.climbing import climb, polish
from estimators.age_model.modes.curvature import safe_inverse, with_held
from estimators.age_model.modes.peaks import Peak, climb_in_stages
from estimators.age_model.modes.starts import at_r0, surviving
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

JITTER = 0.3  # The SD of a jittered start about the mode, in SDs of the priors.


def profile_points(posterior: AgePosterior, peak: Peak, r0: Array) -> Array:
    """The best point at each R0. They are found outwards from the mode, each from its neighbour."""
    points = at_r0(posterior, peak.point, r0)
    gaps = points[:, 0] - peak.point[0]
    covariance = safe_inverse(peak.top.hessian, 1.0)
    sides = [[n for n in np.abs(gaps).argsort() if (gaps[n] < 0) == low] for low in (True, False)]
    reached, slopes = [peak.point, peak.point], [covariance[0] / covariance[0, 0]] * 2
    for step in range(max(map(len, sides))):
        wave = [(side, own[step]) for side, own in enumerate(sides) if step < len(own)]
        # Each starts from its neighbour, with none to all of the trend that has held so far.
        trusts = np.linspace(0, 1, LANES // 2)[:, None]
        starts = []
        for side, n in wave:
            own = reached[side] + trusts * slopes[side] * (points[n, 0] - reached[side][0])
            own[:, 0] = points[n, 0]
            starts.append(own)
        ends = climb(posterior, np.vstack(starts), with_held(covariance, 0), tolerance=1e-4)
        for place, (side, n) in enumerate(wave):
            own = slice(place * len(trusts), (place + 1) * len(trusts))
            points[n] = ends.points[own][ends.density[own].argmax()]
            if abs(moved := points[n, 0] - reached[side][0]) > 1e-3:
                slopes[side] = (points[n] - reached[side]) / moved
            reached[side] = points[n].copy()
    return points


def r0_profile(posterior: AgePosterior, peak: Peak, r0: Array) -> pd.DataFrame:
    """`r0, component, source, change`: each weighted part of the objective, above its own least.

    Values of R0 at which no fit can take the catch are left out.
    """
    points = profile_points(posterior, peak, r0)
    possible = posterior.evaluate(points, gradient=False).infeasibility == 0
    tables = [
        posterior.components(point).assign(r0=own)
        for point, own in zip(points[possible], r0[possible], strict=True)
    ]
    if not tables:
        return pd.DataFrame(columns=["r0", "component", "source", "change"])
    table = pd.concat(tables, ignore_index=True).query("weight > 0")
    least = table.groupby(["component", "source"]).weighted.transform("min")
    return table.assign(change=table.weighted - least)[["r0", "component", "source", "change"]]


def jitter(
    posterior: AgePosterior, peak: Peak, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """`start, initial_r0, r0, objective`: where climbs from random starts end.

    All should find the mode, and none should find a lower objective, which is as in `components`.
    """
    starts = peak.point.clip(-3, 3) + JITTER * rng.standard_normal((count, posterior.size))
    starts = surviving(posterior, starts)
    ends = climb_in_stages(posterior, np.vstack([peak.point, starts]), give_up=np.inf).points[1:]
    ends = np.array([polish(posterior, point, most_steps=15).point for point in ends])
    density = posterior.evaluate(np.vstack([peak.point, ends]), jacobian=0.0).density
    total = posterior.components(peak.point).weighted.iloc[-1]
    return pd.DataFrame(
        {
            "start": 1 + np.arange(count),
            "initial_r0": posterior.values(starts)[:, 0],
            "r0": posterior.values(ends)[:, 0],
            "objective": total + density[0] - density[1:],
        }
    )
