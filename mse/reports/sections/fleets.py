"""The section of a run's report on the fleets: their baseline effort, discards and measures."""

import json
from collections.abc import Callable

import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from mse.management.advice import in_words
from mse.reports.formatting import number
from mse.reports.page import MOST_ROWS, Page, Text, text_table
from mse.results.cautions import baseline_years
from mse.results.performance.statistics import measure_procedures, whole_period
from mse.scenario.statistics import Statistic
from operating_models.measures.settings import AnyMeasure

HEADING = "Fleets and measures"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _multiple(value: float) -> str:
    return f"{value:.3g}"


COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "outside_tac": ("Outside the TAC", str),
    "floor": ("Effort floor", _multiple),
    "ceiling": ("Effort ceiling", _multiple),
    "trend": ("Yearly trend", _percent),
    "discarded": ("Routinely discarded", _percent),
    "at_vessel": ("Dead at the vessel", _percent),
    "post_release": ("Die after live release", _percent),
    "mortality": ("Discards that die in all", _percent),
}


def add_fleets(page: Page, results: xr.Dataset) -> None:
    """What the fleets were assumed to do, and what they did under each procedure."""
    if "fleets" not in results.attrs:  # Older results do not record them.
        return
    text = (
        f"The baseline is each fleet's mean effort in {baseline_years(results)}. Bans, effort "
        "floors and limits, and fleets outside the TAC all start from it, and by default the TAC "
        "is shared as the catch of those years was."
    )
    page.add(HEADING, Text(text))
    if len((assumed := _assumptions(results)).columns) > 1:
        caption = "What is assumed, before any measure. A range is over the operating models."
        page.add(HEADING, text_table(assumed, caption))
    if len(measures := _measures(results)):
        page.add(HEADING, text_table(measures.head(MOST_ROWS), "Each procedure's own measures"))
    if results.baseline_ratio.notnull().any() or results.measures_in_force.any():
        caption = "What became of the captures: yearly means, as medians over replicates"
        page.add(HEADING, text_table(_fates(results), caption))


def _assumptions(results: xr.Dataset) -> pd.DataFrame:
    fleets = json.loads(results.attrs["fleets"])["fleets"]
    table = {"Fleet": list(fleets)}
    for key, (heading, shown) in COLUMNS.items():
        by_fleet = [own.get(key, []) for own in fleets.values()]
        is_rate = key in ("at_vessel", "post_release", "mortality")  # There, 0 is worth stating.
        if any(bool(values) if is_rate else any(values) for values in by_fleet):
            table[heading] = [_as_range(values, shown) for values in by_fleet]
    return pd.DataFrame(table)


def _as_range(values: list[float | str], shown: Callable[[float], str]) -> str:
    numbers = sorted(own for own in values if not isinstance(own, str))
    ends = " to ".join(dict.fromkeys(map(shown, numbers[:1] + numbers[-1:])))
    return ", or ".join(filter(None, [ends, *(own for own in values if isinstance(own, str))]))


def _measures(results: xr.Dataset) -> pd.DataFrame:
    as_measure: TypeAdapter[AnyMeasure] = TypeAdapter(AnyMeasure)
    rows = [
        (procedure, name, in_words(as_measure.validate_python(own)))
        for procedure, settings in results.procedure_settings.to_series().items()
        for name, own in json.loads(settings).get("measures", {}).items()
    ]
    return pd.DataFrame(rows, columns=["Procedure", "Measure", "What it is"])


def _fates(results: xr.Dataset) -> pd.DataFrame:
    unit, table = results.attrs["catch_unit"], {"Procedure": results.procedure.values.tolist()}
    headings = {
        "effort": "Effort over the baseline",
        "captures": f"Captured ({unit})",
        "landings": f"Landed ({unit})",
        "dead_discards": f"Dead discards ({unit})",
    } | ({"measures_in_force": "Measures in force"} if results.measures_in_force.any() else {})
    for variable, heading in headings.items():
        statistic = Statistic.model_validate({"variable": variable, "over_replicates": "median"})
        found = measure_procedures(results, statistic, whole_period(results))
        table[heading] = [number(round(own.value, 6)) for own in found]  # The rest is rounding.
    return pd.DataFrame(table)
