"""The total mortality that goes with a rebuilding objective, in a projection or in a run."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from mse.results.performance.statistics import measure_procedures, whole_period
from mse.results.stored_settings import settings_of
from mse.results.variables import CATCH, Label
from mse.scenario.statistics import Period, Statistic

# What `projection.nc` holds for each objective, as `rebuilding_NAME`. NaN where it does not apply.
REBUILDING = {
    "outcome": Label("solved; unreachable, if no catch meets it; or unlimited, if none is too big"),
    "catch": Label("Largest constant catch that meets the objective", CATCH),
    "lower": Label("Its lower 95% Monte Carlo limit", CATCH),
    "upper": Label("Its upper 95% Monte Carlo limit", CATCH),
    "strategy": Label("Its row of the matrix"),
    "probability": Label("Probability in the objective's year, at that catch"),
    "se": Label("Monte Carlo error of the probability: at that catch, or else with no catch"),
    "final_gain": Label("By how much the probability improved in the five years before"),
    "mean_deaths": Label("Mean yearly deaths at that catch, up to the objective's year", CATCH),
    "p_shortfall": Label("Share of draws that cannot give that catch in every one of those years"),
    "probability_at_zero": Label("Probability in the objective's year, with no catch"),
    "first_possible_year": Label("First later year in which it is met with no catch"),
    "last_year_tried": Label("Last year that was tried for that"),
    "met_from": Label("Least catch that meets the objective", CATCH),
    "met_again_from": Label("Least catch beyond the upper limit that meets it again", CATCH),
    "searched": Label("Largest catch at which every draw was tried", CATCH),
}


def rebuilding_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each objective that a projection has solved for."""
    names = results.objective.values.tolist()
    objectives = [settings_of(results).objectives[name] for name in names]
    return pd.DataFrame(
        {
            "objective": names,
            "statistic": [own.statistic for own in objectives],
            "level": [own.level for own in objectives],
            "year": [own.by for own in objectives],
            **{name: results[f"rebuilding_{name}"].values for name in REBUILDING},
        }
    )


class Mortality(NamedTuple):
    """Yearly means in a closed-loop run, over replicates and over the years up to an objective."""

    period: Period
    total: float
    landings: float
    dead_discards: float  # With those that die after release.
    tac: float  # NaN if the procedure sets effort.


def mortality_until(results: xr.Dataset, year: int) -> Mortality:
    """That of the only procedure of a run."""
    period = Period(whole_period(results).first, year)
    means = (
        measure_procedures(results, Statistic(variable=name), period)[0].value
        for name in ("catch", "landings", "dead_discards", "tac")
    )
    return Mortality(period, *means)
