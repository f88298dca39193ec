"""The sections of an assessment's report that test the fit: residuals, peels and hindcasts."""

from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.analyses.assessment import refits
from mse.analyses.assessment.tables import residual_table
from mse.plots.layout import single
from mse.reports.formatting import number
from mse.reports.page import Page, Picture, Text, text_table
from mse.reports.sections.diagnostic_verdict import (
    RHO_RANGE,
    RHOS,
    fails_mase,
    fails_rho,
    fails_runs_test,
)
from mse.reports.sections.notes import Note
from mse.reports.sections.pictures import MOST_PANELS, pictures
from mse.results.fits import SAME_OPTIMUM, fails_sdnr, is_fitted

HEADINGS = {
    "ess": "ESS", "rhat": "R-hat", "geweke": "Geweke z", "lower": "2.5%", "upper": "97.5%",
    "rmse": "RMSE", "sdnr": "SDNR", "sdnr_limit": "SDNR limit", "runs_p": "Runs test p",
    "rho": "Mohn's rho", "mase": "MASE", "n": "n", "forecast_rho": "Forecast rho",
    "se": "SE", "t_freedom": "Student's t, df", "best_r0": "Best R0",
    "mean_size": "Mean sample size",
}  # fmt: skip
HINDCASTS, PROFILE = "Retrospective and hindcast", "R0 profile and jitter"


def with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """The table with headings for reading."""
    return table.rename(
        columns=lambda name: HEADINGS.get(name, name.replace("_", " ").capitalize())
    )


def upgraded_tables(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables, with statistics worked out again where release 1.0.0 stored them.

    Its SDNR was centred, its runs test and MASE could be NaN, and it had no joint MASE.
    """
    tables = dict(tables)
    if "residuals" in tables and "degrees_of_freedom" not in tables["residuals"]:
        tables["residuals"] = residual_table(tables["index_fit"], {})
    if "mase" in tables and "joint_mase" not in tables["mase"]:
        tables["mase"] = refits.mase(tables["hindcast"])
    return tables


def fail_styles(failed: dict[str, pd.Series]) -> pd.DataFrame:
    """The styles that mark a table's failures, which are given by column."""
    return with_headings(pd.DataFrame(failed)).map(lambda bad: "fail" if bad else "")


def add_index_fits(page: Page, fit: xr.DataTree) -> None:
    """The fit to each index, and the tests of its residuals."""
    table = page.tables["residuals"]
    names = table["index"].tolist()[:MOST_PANELS]
    caption = (
        "Observed values, the fitted median with its 95% interval (dark), "
        "and the 95% posterior predictive interval (light)."
    )
    columns = 2 if len(names) < 3 else 3
    page.add(
        "Fit to the indices",
        *pictures(
            "indices",
            caption,
            [partial(plots.plot_index_fit, fit, index=name) for name in names],
            columns=columns,
        ),
    )
    page.add(
        "Fit to the indices",
        *pictures(
            "residuals",
            "Log residuals.",
            [partial(plots.plot_residuals, fit, index=name) for name in names],
            columns=columns,
            height=1.5,
        ),
    )
    fitted = is_fitted(table)
    too_wide = fails_sdnr(table) & fitted
    if too_wide.any():
        page.answer.append(
            f"The model misses {', '.join(table['index'][too_wide])} by more than the SEs allow, "
            "so it may be further from the truth than its intervals suggest. Raise fixed_sd, or "
            "allow more process error or recruitment deviations."
        )
    flags = fail_styles({"sdnr": too_wide, "runs_p": fails_runs_test(table) & fitted})
    shown = table.drop(columns="degrees_of_freedom")
    if "weight" in table:
        shown["weight"] = table.weight.map(number).where(fitted, "not fitted")
    if "t_freedom" in table and table.t_freedom.isna().all():
        del shown["t_freedom"]
    page.add(
        "Fit to the indices",
        text_table(
            with_headings(shown),
            "Marked: residuals larger than their SEs imply, or with too few runs (p < 0.05)",
            brief=True,
            styles=flags,
        ),
    )
    if "criteria" in page.tables:
        criteria = page.tables["criteria"].set_index("criterion").T
        page.add(
            "Fit to the indices",
            text_table(
                criteria,
                "Information criteria of the indices, on the deviance scale. "
                "They compare only fits to the same data.",
            ),
        )


def add_refits(page: Page, fit: xr.DataTree, quantities: list[str]) -> None:
    """The peels, of these quantities, and the hindcasts of the indices."""
    tables = page.tables
    if "failed_refits" in tables:
        page.add(
            HINDCASTS,
            text_table(
                with_headings(tables["failed_refits"]), "Refits that failed, and are left out below"
            ),
        )
    if "retrospective" in tables:
        drawers = [partial(plots.plot_retrospective, fit, quantity=name) for name in quantities]
        page.add(
            HINDCASTS,
            *pictures(
                "retrospective",
                "The full fit (black, with its 95% interval) and each peel, ending in a dot. "
                "A ring is the peel's forecast for the next year.",
                drawers,
            ),
        )
        rho = tables["mohns_rho"]
        page.add(
            HINDCASTS,
            text_table(
                with_headings(rho),
                "Mohn's rho, and the same for each peel's forecast a year ahead. For long-lived "
                "stocks, {:g} to {:g} is commonly accepted.".format(*RHO_RANGE),
                brief=True,
                styles=fail_styles({name: fails_rho(rho[name]) for name in RHOS if name in rho}),
            ),
        )
    if "hindcast" in tables:
        drawers = [
            partial(plots.plot_hindcast, fit, index=name)
            for name in tables["mase"]["index"][:MOST_PANELS]
        ]
        page.add(
            HINDCASTS,
            *pictures(
                "hindcast",
                "Observed values, and each one-year-ahead prediction (diamonds).",
                drawers,
            ),
        )
        page.add(
            HINDCASTS,
            text_table(
                with_headings(tables["mase"].drop(columns="joint_mase")),
                "MASE. Below 1, the model predicts better than repeating the last value. "
                f"Over all indices, the joint MASE is {number(tables['mase'].joint_mase[0])}.",
                brief=True,
                styles=fail_styles({"mase": fails_mase(tables["mase"])}),
            ),
        )
    page.add(HINDCASTS, *_kept_catch(tables, fit.attrs["last_year"]))


def add_aspm_refits(page: Page, fit: xr.DataTree) -> None:
    """The ASPM's profile and jitter."""
    tables = page.tables
    if "profile" in tables:
        page.add(
            PROFILE,
            Picture(
                "profile",
                "Change in negative log likelihood, without the priors on R0 and initial F.",
                partial(single, partial(plots.plot_profile, fit), height=3.6),
            ),
        )
    if "jitter" in tables:
        jitter = tables["jitter"]
        agree = jitter.objective < jitter.objective.min() + SAME_OPTIMUM
        best = number(jitter.r0[jitter.objective.idxmin()])
        page.add(
            PROFILE,
            Text(
                f"{agree.sum()} of {len(jitter)} jittered starts reached the best optimum, "
                f"at R0 = {best}, to within {SAME_OPTIMUM}. jitter.csv lists them."
            ),
        )


def _kept_catch(tables: dict[str, pd.DataFrame], last_year: int) -> list[Note]:
    """A note of the refits that kept later catch, for the sake of a prior on status."""
    parts, year = [], None
    for name, noun, ahead in (("retrospective", "peels", 0), ("hindcast", "hindcasts", 1)):
        if name in tables and "last_catch_year" in tables[name]:
            rows = tables[name].drop_duplicates("peel")
            kept = rows[rows.last_catch_year > last_year - rows.peel + ahead]
            if len(kept):
                parts.append(f"{len(kept)} of {len(rows)} {noun}")
                year = kept.last_catch_year.max()
    text = (
        f"In {' and '.join(parts)}, the catch was kept to {year} so that the prior on status still "
        "applies, and only the indices were cut short. That prior steadies the refits, so they "
        "test the indices' influence and not the prior."
    )
    return [Note(text)] if parts else []
