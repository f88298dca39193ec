"""Whether TMB and we have the same objective, mode and standard errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.targets.tmb.session import Fit, Session
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

POINTS = 6  # Scattered about the mode, besides the mode and the start.
SCATTER = 0.1  # In SDs of the priors. It raises the objective by tens or hundreds.


class Gap(NamedTuple):
    """The largest difference of one kind, and the most that counts as agreement."""

    what: str
    size: float
    allowed: float

    @property
    def agrees(self) -> bool:
        """NaN does not."""
        return self.size <= self.allowed

    def __str__(self) -> str:
        return (
            f"{self.what}, {self.size:.2g} ({'' if self.agrees else 'NOT '}within {self.allowed})"
        )


def standard_errors(values: Callable[[Array], Array], mode: Array, covariance: Array) -> Array:
    """Of a function of the parameters, by the delta method."""
    step = 1e-6
    moves = step * np.eye(len(mode))
    slopes = np.array([values(mode + move) - values(mode - move) for move in moves]) / (2 * step)
    return np.sqrt(np.diag(slopes.T @ covariance @ slopes))


def _cost_gap(tmb: Session, values: Array) -> float:
    model, gaps = tmb.model, []
    for own, theirs in zip(values, tmb.costs(values), strict=True):
        table = model.settings.likelihood(model.data, dict(zip(model.names, own, strict=True)))
        ours = table.set_index(["component", "source"]).weighted.to_dict()
        gaps += [ours.get(key, np.nan) - theirs.get(key, 0.0) for key in ours | theirs]
    return float(np.abs(gaps).max())


def gaps(tmb: Session, fit: Fit, posterior: AgePosterior, peak: Peak, start: Array) -> list[Gap]:
    """`start` is the values from which TMB reached its `fit`."""
    noise = SCATTER * np.random.default_rng(1).standard_normal((POINTS, posterior.size))
    noise[:, :2] = np.abs(noise[:, :1]) * [1, 0.01]  # More R0 and little more F, to take the catch.
    mode, their_point = posterior.values(peak.point), np.array(fit.mode)
    values = np.vstack([mode, start, posterior.values(peak.point + noise)])
    se = standard_errors(posterior.values, peak.point, peak.covariance)
    their_se = standard_errors(tmb.model.values, their_point, np.linalg.inv(fit.hessian))
    objective = posterior.components(peak.point).weighted.iloc[-1]
    moved = np.abs(tmb.model.values(their_point) - mode) / se
    return [
        Gap(f"each part of the objective at {len(values)} points", _cost_gap(tmb, values), 1e-5),
        Gap("the objective at the two modes", abs(fit.objective - objective), 1e-3),
        Gap("the estimates, in SEs", moved.max(), 0.02),
        # What the data leave flat has an SE of many times its range, set by the bounds' shape.
        Gap("the SEs, relatively", np.abs(their_se / se - 1)[~peak.is_held].max(), 0.01),
    ]
