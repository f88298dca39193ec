"""What a projection's report says of the rebuilding objectives."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from mse.reports.formatting import number, with_error
from mse.reports.page import Page, text_table
from mse.reports.sections.notes import Note
from mse.results.performance.horizon import LEAST_DECLINE
from mse.results.performance.rebuilding import rebuilding_table
from mse.results.stored_settings import settings_of

HEADING = "Rebuilding"
COUNTED = (
    "The catch is total mortality as the catch data count it, and not a TAC. It holds landings, "
    "and dead discards and deaths after release only so far as the data do. Any of those that go "
    "on under a TAC must come out of it. The probability is that of the one year, as in the "
    "matrices, and the interval is Monte Carlo error alone."
)


def add_rebuilding(page: Page, results: xr.Dataset) -> None:
    """The answer for each objective, its table, and `rebuilding.csv`."""
    table = page.tables["rebuilding"] = rebuilding_table(results)
    objectives, unit, shown = settings_of(results).objectives, results.attrs["catch_unit"], []
    for row in table.to_dict("records"):
        asked = objectives[row["objective"]].in_words()
        sentences = [*_answer(row, unit, results.attrs["first_year"]), *_doubts(row, unit)]
        page.answer.append(f"Objective '{row['objective']}' ({asked}) {' '.join(sentences)}")
        unsolved = {"unreachable": "none", "unlimited": "any"}.get(row["outcome"])
        shown.append(
            {
                "Objective": row["objective"],
                "Asks for": asked,
                f"Catch ({unit})": unsolved or _exactly(row["catch"]),
                "95% interval": _interval(row),
                "Probability": with_error(row["probability"], row["se"]),
                "With no catch": f"{row['probability_at_zero']:.3f}",
            }
        )
    caption = "The largest constant yearly catch that meets each rebuilding objective"
    page.add(HEADING, text_table(pd.DataFrame(shown), caption, brief=True), Note(COUNTED))


def _exactly(catch: float) -> str:
    """Further rounding could take a catch past the one that meets the objective."""
    return f"{catch:,.10g}"


def _interval(row: dict[Any, Any]) -> str:
    if math.isnan(row["upper"]):
        return ""
    low, high = (_exactly(float(f"{row[end]:.4g}")) for end in ("lower", "upper"))
    return f"{low} or more" if math.isinf(row["upper"]) else f"{low} to {high}"


def _answer(row: dict[Any, Any], unit: str, first_year: int) -> Iterator[str]:
    """These follow the objective's name."""
    if row["outcome"] == "solved":
        interval = _interval(row)
        error = (
            f"95% interval {interval}" if interval else "from a single draw, so with no interval"
        )
        yield (
            f"allows a constant catch of up to {_exactly(row['catch'])} {unit} a year from "
            f"{first_year} ({error})."
        )
    elif row["outcome"] == "unlimited":
        yield (
            f"sets no limit: it is met even at {number(row['searched'])} {unit} a year, which is "
            "more than the stock can give. Choose a later year or a stricter objective."
        )
    else:
        at_zero = with_error(row["probability_at_zero"], row["se"], row["level"])
        yield f"cannot be met: even with no catch from {first_year}, the probability is {at_zero}."
        if math.isnan(row["first_possible_year"]):
            yield f"Nor can it be met in any later year to {row['last_year_tried']:.0f}."
        else:
            yield f"With no catch, it is first met in {row['first_possible_year']:.0f}."


def _doubts(row: dict[Any, Any], unit: str) -> Iterator[str]:
    if row["final_gain"] < -LEAST_DECLINE:
        yield f"The odds are still worsening in {row['year']}, so that catch may not meet it later."
    if row["p_shortfall"] > 0:
        share = "under 1%" if row["p_shortfall"] < 0.01 else f"{row['p_shortfall']:.0%}"
        yield (
            f"In {share} of draws the stock cannot give that catch in every year to {row['year']}, "
            f"so deaths average {number(row['mean_deaths'])} {unit}."
        )
    if row["met_from"] > 0:
        yield f"It is NOT met by catches below {number(row['met_from'])} {unit}."
    if row["met_again_from"] > 0:
        yield (
            f"It is met again at {number(row['met_again_from'])} {unit}, but that is no safe "
            "limit, as smaller catches fail."
        )
