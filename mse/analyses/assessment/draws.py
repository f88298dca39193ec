"""The quantities that are reported from a fit, as posterior draws and as intervals."""

from typing import NamedTuple

import numpy as np

from estimators.age_model.estimate import AgeEstimate
from estimators.protocol import LAST_CATCH_YEAR, Details, Estimate
from mse.results.kobe import GREEN, quadrant
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.dynamics.trajectory import SB

QUANTILES = (0.5, 0.025, 0.975)  # The median, then the 95% limits.


class Status(NamedTuple):
    """Draws of a position on the Kobe plot."""

    stock_ratio: Array  # (draw,) SB/SBmsy or B/Bmsy.
    fishing_ratio: Array  # (draw,) F, H or 1-SPR over its value at MSY.

    def is_green(self) -> Array:
        """Whether each draw is neither overfished nor subject to overfishing."""
        return np.asarray(quadrant(self.stock_ratio, self.fishing_ratio) == GREEN)


def default_basis(estimate: Estimate, asked: Basis | None) -> Basis:
    """The fishing measure asked for, or the usual one for this kind of model."""
    return asked or ("F" if "1-SPR" in estimate.bases else "H")


def stock_name(estimate: Estimate) -> str:
    """The name of the ratio that says whether the stock is overfished."""
    return "sb_sbmsy" if "1-SPR" in estimate.bases else "b_bmsy"


def trajectories(estimate: Estimate) -> dict[str, Array]:
    """Each quantity's draws (draw, year). Stock sizes run one year further than fishing does."""
    series = {"biomass": estimate.biomass, "b_bmsy": estimate.biomass / estimate.bmsy[:, None]}
    series[stock_name(estimate)] = estimate.stock_ratio
    if isinstance(estimate, AgeEstimate):
        series["sb"] = np.column_stack([estimate.annual[..., SB], estimate.final.spawning])
    return series | {
        FISHING_VARIABLE[basis]: estimate.fishing_ratio(basis) for basis in estimate.bases
    }


def scalars(estimate: Estimate, details: Details) -> dict[str, Array]:
    """Draws of the parameters, the reference points, and status in the last catch year."""
    last = len(estimate.data.years) - 1
    plain = {name: values for name, values in details.parameters.items() if name.isidentifier()}
    points = {"msy": estimate.msy, "bmsy": estimate.bmsy, "hmsy": estimate.msy / estimate.bmsy}
    return (
        plain
        | points
        | {name: values[:, last] for name, values in trajectories(estimate).items()}
        | details.parameters
    )


def final_status(estimate: Estimate, basis: Basis) -> Status:
    """Stock and fishing relative to MSY in the last catch year."""
    return Status(estimate.stock_ratio[:, LAST_CATCH_YEAR], estimate.fishing_ratio(basis)[:, -1])


def evenly(values: Array, count: int) -> Array:
    """Exactly `count` rows, spread evenly over all the draws."""
    return values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]


def median_and_limits(values: Array) -> Array:
    """Median and 95% limits over the first axis, as the last axis."""
    return np.quantile(values, QUANTILES, axis=0).T


def interval_columns(name: str, values: Array) -> dict[str, float]:
    """The median and 95% limits of some draws, as columns of a table's row."""
    return dict(
        zip((name, f"{name}_lower", f"{name}_upper"), median_and_limits(values), strict=True)
    )
