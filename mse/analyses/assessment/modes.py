"""Separate summaries of each mode, for a posterior that has more than one."""

import numpy as np
import pandas as pd

from estimators.protocol import Estimate, Mode
from mse.analyses.assessment.draws import (
    Status,
    interval_columns,
    median_and_limits,
    scalars,
    stock_name,
    trajectories,
)
from mse.analyses.assessment.tables import BOUNDS
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis


def mode_labels(estimate: Estimate) -> Array:
    """The label of each draw's mode; empty for a draw outside the modes that are reported."""
    labels = np.full(len(estimate.msy), "", dtype=object)
    for mode in estimate.modes():
        labels[mode.draws] = mode.label
    return labels.astype(str)


def mode_tables(estimate: Estimate, modes: list[Mode], basis: Basis) -> dict[str, pd.DataFrame]:
    """`modes`, with a row for each, and `mode_trajectory`."""
    draws = scalars(estimate, estimate.details(stream(0, "modes")))
    status = stock_name(estimate), FISHING_VARIABLE[basis]
    green = Status(*(draws[name] for name in status)).is_green()
    rows, paths = [], []
    for mode in modes:
        row: dict[str, str | float] = {"mode": mode.label, "probability": mode.probability}
        for name in (own for own in ("K", "r", "msy", *status) if own in draws):
            row |= interval_columns(name, draws[name][mode.draws])
        rows.append(row | {"p_green": green[mode.draws].mean()})
        paths += [
            (mode.label, name, year, *bounds)
            for name, values in trajectories(estimate).items()
            for year, bounds in enumerate(
                median_and_limits(values[mode.draws]), estimate.data.years[0]
            )
        ]
    return {
        "modes": pd.DataFrame(rows),
        "mode_trajectory": pd.DataFrame(paths, columns=["mode", "quantity", "year", *BOUNDS]),
    }
