"""A run's selectivity, as the scenario's keys."""

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft, six_figures


def selectivity_table(draft: Draft, fleet: int) -> Raw:
    """The curve of a fleet or survey."""
    curves = [
        {
            "type": "at-age",
            "values": six_figures(values),
            "weight": six_figures(np.nan_to_num(weight)),
        }
        for values, weight in zip(*draft.run.selectivity(fleet), strict=True)
    ]
    return (
        curves[0]
        if len(curves) == 1
        else {"type": "by-sex", **dict(zip(SEXES, curves, strict=True))}
    )


def add_gear(draft: Draft) -> None:
    """Write the fleets' curves, and a cap on F that the run stays below."""
    run = draft.run
    peak = sum(
        run.by_fleet("f", fleet)[:, None] * run.selectivity(fleet).values.ravel()
        for fleet in draft.fleets
    )
    draft.model["max_f"] = max(3.0, float(np.ceil(1.1 * np.max(peak))))
    draft.model["selectivity"] = {
        run.name(fleet): selectivity_table(draft, fleet) for fleet in draft.fleets
    }
