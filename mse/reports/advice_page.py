"""The report of one piece of advice."""

import json

import pandas as pd

from mse.reports.page import Page, grid, number
from mse.results.exceptional import OUTSIDE


def build(advice: pd.DataFrame) -> Page:
    """The page and its table."""
    attributes, final = advice.attrs, advice[advice.section == "advice"].iloc[0]
    page = Page(
        attributes["title"],
        f"Advice from procedure {attributes['procedure']}.",
        tables={"advice": advice},
    )
    page.answer.append(
        (
            f"{final.step}: {number(final.value) or 'none'} {attributes['catch_unit']}. "
            f"{final.note}"
        ).strip()
    )
    if "failure" in final.note:
        page.alerts.append(f"The TAC is {final.note}.")
    is_alert = advice.section == "alert"
    page.alerts += [f"{note}." for note in advice.note[is_alert].unique()]
    is_caution = advice.section == "caution"
    page.alerts += [f"Caution: {note}." for note in advice.note[is_caution]]
    if is_alert.any():
        page.answer[-1] += " It does not use all the newest data: see the alerts above."
    if (advice.section == "assumed").any():
        page.answer.append(attributes["assumed_catch"])
    shown = advice.drop(columns="section").rename(columns=str.capitalize)
    is_check = advice.section == "check"
    page.add(
        "From estimate to TAC",
        grid(
            shown[~is_check & ~is_alert & ~is_caution], "Each step, with 95% intervals", brief=True
        ),
    )
    if flagged := advice.step[advice.note == OUTSIDE].tolist():
        page.alerts.append(
            "Possible exceptional circumstances. Outside the simulated range: "
            f"{'; '.join(flagged)}."
        )
    if is_check.any():
        styles = pd.DataFrame({"Note": advice.note.map({OUTSIDE: "fail"})})
        caption = (
            "New data against the central 95% of simulated values. "
            "One index value in twenty falls outside by chance. "
            "The range of catch is only as wide as the errors that were simulated."
        )
        page.add(
            "Exceptional circumstances", grid(shown[is_check], caption, brief=True, styles=styles)
        )
    else:
        page.answer.append(
            "Exceptional circumstances were not checked: that needs an earlier run's results, "
            "and data newer than it."
        )
    page.add_settings(attributes, json.loads(attributes["resolved_scenario"])["description"])
    return page
