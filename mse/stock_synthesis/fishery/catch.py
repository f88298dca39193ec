"""A run's catch, as the scenario's table and multipliers."""

from itertools import groupby

import numpy as np
import pandas as pd

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft, six_figures
from mse.stock_synthesis.reading.fleets import BYCATCH
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.settings import Array

MOST_REPORTED = 10  # The limit of `observation.reported_fraction`.
ROUNDING = 2e-5  # A fitted catch this near the recorded one is that catch.
NOTABLE_MISFIT = 0.01


def add_catch(draft: Draft) -> None:
    """Write each fleet's recorded catch in its own unit. The gear must be there already."""
    run, catch, weights = draft.run, {}, {}
    for fleet in draft.fleets:
        name = run.name(fleet)
        is_landings = draft.model.get("discards", {}).get(name, {}).get("reported") == 0
        fate, unit = "retain" if is_landings else "dead", "n" if run.reports_numbers(fleet) else "b"
        fitted = run.by_fleet(f"{fate}({unit})", fleet) * _add_multiplier(draft, fleet)
        recorded = np.nan_to_num(run.by_fleet("obs_cat", fleet))
        catch[name] = six_figures(
            np.where(np.isclose(fitted, recorded, ROUNDING, 0), recorded, fitted)
        )
        if run.reports_numbers(fleet):
            era = "TIME" if fitted.any() else "INIT"
            weight, number = (run.by_fleet(f"{fate}({own})", fleet, era).sum() for own in "bn")
            weights[name] = six_figures(weight / number)
        draft.notes += _notes(run, fleet)
    # Listing the columns keeps a fleet called "Total" or "SE" from being misread.
    table = {
        "file": draft.add_table("catch.csv", pd.DataFrame(catch, run.years)),
        "columns": list(catch),
    }
    draft.raw["data"] |= {"catch": table} | ({"mean_weight": weights} if weights else {})


def _recorded_shares(run: SynthesisRun, fleet: int) -> Array:
    """Recorded over true catch (year,), which Stock Synthesis calls the catch multiplier."""
    table = run.report.table("CATCH", "obs", required=False)
    if "mult" not in table:
        return np.ones(len(run.years))
    rows = table[table.fleet == str(fleet)]
    by_year = dict(zip(rows.yr, numbers(rows.mult), strict=True))
    return np.array([by_year.get(str(year), 1.0) for year in run.years])


def _add_multiplier(draft: Draft, fleet: int) -> Array:
    """Write how a fleet's true catch differs from its records, and return recorded over true."""
    name, shares = draft.run.name(fleet), _recorded_shares(draft.run, fleet)
    if (shares == 1).all():
        return shares
    if shares.min() <= 0 or shares[-1] > MOST_REPORTED:
        draft.notes.append(
            f"The catch of {name} is its true catch, as the run's multiplier of {shares[-1]:g} is "
            "beyond what observation.reported_fraction takes."
        )
        return np.ones(len(shares))
    periods: list[Raw] = []
    for share, rows in groupby(range(len(shares)), key=lambda row: shares[row]):
        years = draft.run.years[list(rows)].tolist()
        periods.append({"years": [years[0], years[-1]], "multiplier": six_figures(1 / share)})
    draft.model.setdefault("catch_multiplier", {})[name] = (
        periods[0]["multiplier"]
        if len(periods) == 1
        else [period for period in periods if period["multiplier"] != 1]
    )
    if shares[-1] != 1:
        observation = draft.raw.setdefault("observation", {})
        observation.setdefault("reported_fraction", {})[name] = float(shares[-1])
    return shares


def _notes(run: SynthesisRun, fleet: int) -> list[str]:
    name = run.name(fleet)
    if run.definitions[fleet].kind == BYCATCH:
        return [
            f"{name} is a bycatch fleet, whose catch is what the run estimated. In projections it "
            "is managed like any other, unless implementation.outside_tac lists it."
        ]
    landed = run.by_fleet("retain(n)" if run.reports_numbers(fleet) else "retain(b)", fleet)
    recorded = np.nan_to_num(run.by_fleet("obs_cat", fleet))
    gaps = np.abs(landed * _recorded_shares(run, fleet) - recorded)
    missed = run.years[gaps > NOTABLE_MISFIT * recorded + ROUNDING * recorded.max()]
    if not len(missed) or not landed.any():
        return []
    return [
        f"The run's catch of {name} is over {NOTABLE_MISFIT:.0%} from its data in {len(missed)} of "
        f"{len(run.years)} years, first in {missed[0]}. catch.csv has the run's estimates."
    ]
