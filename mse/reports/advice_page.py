"""The report of one piece of advice."""

import json

import pandas as pd

from mse.analyses.advice.alerts import OLD_DATA
from mse.analyses.advice.exceptional import OUTSIDE, POSSIBLE, VERDICT
from mse.reports.formatting import number
from mse.reports.page import Page, text_table


def build(advice: pd.DataFrame) -> Page:
    """The page and its table."""
    attributes, final = advice.attrs, advice[advice.section == "advice"].iloc[0]
    page = Page(
        attributes["title"],
        f"Advice from procedure {attributes['procedure']}.",
        tables={"advice": advice},
    )
    tac = "none" if pd.isna(final.value) else f"{number(final.value)} {attributes['catch_unit']}"
    page.answer.append(f"{final.step}: {tac}. {final.note}".strip())
    if "failure" in final.note:
        page.alerts.append(f"The TAC is {final.note}.")
    is_alert = advice.section == "alert"
    page.alerts += [f"{note}." for note in advice.note[is_alert].unique()]
    is_caution = advice.section == "caution"
    page.alerts += [f"Caution: {note}." for note in advice.note[is_caution]]
    if (is_alert & (advice.step != OLD_DATA)).any():
        page.answer[-1] = (
            page.answer[-1].removesuffix(".")
            + ". It does not use all the newest data: see the alerts above."
        )
    measures = advice[advice.section == "measure"]
    page.answer += [f"Measure '{row.step}': {row.note}." for row in measures.itertuples()]
    if (advice.section == "assumed").any():
        page.answer.append(attributes["assumed_catch"])
    steps = advice[
        ~advice.section.isin(["procedure", "measure", "alert", "caution", "check", "verdict"])
    ]
    page.add(
        "From estimate to TAC",
        text_table(_shown(steps), "Each step, with 95% intervals", brief=True),
    )
    _add_exceptional_circumstances(page, advice)
    page.add_settings(attributes, json.loads(attributes["resolved_scenario"])["description"])
    return page


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="section").rename(columns=str.capitalize)


def _add_exceptional_circumstances(page: Page, advice: pd.DataFrame) -> None:
    """The verdict, as an alert unless it is an all clear, and the values behind it."""
    verdicts = advice[(advice.section == "verdict") & (advice.step == VERDICT)]
    if verdicts.empty:
        page.answer.append(
            "Exceptional circumstances were not checked: that needs an earlier run's results, "
            "and data newer than it."
        )
        return
    verdict, checks = verdicts.iloc[0], advice[advice.section == "check"]
    if verdict.value == 0:
        page.answer.append(f"Exceptional circumstances: {verdict.note}.")
    elif verdict.value == 1:
        page.alerts.append(
            f"Possible exceptional circumstances{verdict.note.removeprefix(POSSIBLE)}."
        )
    else:
        page.alerts.append(f"Exceptional circumstances: {verdict.note}.")
    if len(checks):
        styles = pd.DataFrame({"Note": checks.note.map({OUTSIDE: "fail"})})
        caption = (
            "New data against the earlier run. The ranges are set together, so that one value "
            "outside is an alarm. A value that was not judged has the least and the most that was "
            "simulated."
        )
        page.add(
            "Exceptional circumstances",
            text_table(_shown(checks), caption, brief=True, styles=styles),
        )
