"""A run's indices, as the scenario's keys and tables."""

import numpy as np
import pandas as pd

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.gear import selectivity_table
from mse.stock_synthesis.report_file import numbers
from operating_models.common.errors import warn

INDEX_TOLERANCE = 0.02  # How far log q may vary by year, for an index to count as reproduced.


def add_indices(draft: Draft) -> None:
    """Keep the indices whose expected values can be reproduced; name those that cannot."""
    run, gears, values, errors = draft.run, {}, {}, {}
    for key, rows in run.indices.groupby("fleet", sort=False) if len(run.indices) else ():
        name, years = run.name(int(key)), numbers(rows.yr).astype(int)
        if len(set(years)) < len(years) or (numbers(rows.obs) <= 0).any():
            warn(
                f"index {name} was left out: it has two values in a year, "
                "or values that are not positive"
            )
        elif run.selectivity_varies(int(key)):
            warn(f"index {name} was left out: it has time-varying selectivity")
        elif gear := _match_index(draft, int(key), rows):
            gears[name] = gear
            draft.model["selectivity"][name] = selectivity_table(draft, int(key))
            values[name], errors[name] = (
                pd.Series(numbers(rows[own]), years) for own in ("obs", "se")
            )
        else:
            warn(
                f"index {name} was left out: it is not simply proportional to selected numbers "
                "or weight "
                "(a power or time-varying catchability, or a special survey type)"
            )
    if gears:
        draft.model["indices"] = gears
        draft.raw["data"] |= {
            "indices": {
                "file": draft.add_table("indices.csv", pd.DataFrame(values).sort_index()),
                "columns": list(gears),
            },
            "se": draft.add_table("se.csv", pd.DataFrame(errors).sort_index()),
        }


def _match_index(draft: Draft, fleet: int, rows: pd.DataFrame) -> Raw | None:
    """The index's `unit` and `timing`; None if they do not reproduce its expected values.

    Each combination is simulated, and the one nearest the run's vulnerable stock is chosen.
    """
    timing = round(float(np.median(numbers(rows.time) % 1)), 3)
    gears = {
        f"{unit} {when}": {"unit": unit, "timing": when, "selectivity": "trial"}
        for unit in ("numbers", "weight")
        for when in (timing, "mean")
    }
    curve = selectivity_table(draft, fleet)
    if not np.max(draft.run.selectivity(fleet).values, initial=0) > 0:
        return None
    trial = draft.model | {
        "selectivity": draft.model["selectivity"] | {"trial": curve},
        "indices": gears,
    }
    observation = {"simulated": dict.fromkeys(gears, int(draft.run.years[0])), "sd": 0.1}
    abundance = draft.replay(operating_model=trial, observation=observation).past.abundance[0]
    ours = np.log(abundance[numbers(rows.yr).astype(int) - draft.run.years[0]])
    with np.errstate(divide="ignore", invalid="ignore"):
        best = int(
            np.nan_to_num(
                np.abs(ours.T - np.log(numbers(rows.vuln_bio))).mean(axis=1), nan=np.inf
            ).argmin()
        )
        log_q = np.log(numbers(rows.exp)) - ours[:, best]
    if not np.abs(log_q - log_q.mean()).max() <= INDEX_TOLERANCE:
        return None
    return {key: value for key, value in list(gears.values())[best].items() if key != "selectivity"}
