"""The report of a projection."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.reports.formatting import number, percent
from mse.reports.page import Page, Text, text_table
from mse.reports.rebuilding_section import add_rebuilding
from mse.reports.sections.failures import alert_of_failed_cells
from mse.reports.sections.outcomes import add_matrices, add_outcomes, shaded_matrix
from mse.results.kobe import as_outcomes, kobe_table, model_weights, whole_percent
from mse.results.monte_carlo import weighted_quantile
from mse.results.stored_settings import settings_of


def build(results: xr.Dataset) -> Page:
    """The page and its tables."""
    attributes = results.attrs
    runs = int((results.weight > 0).sum())
    pooled = f", pooled over {runs} runs of the grid" * (runs > 1)
    page = Page(
        attributes["title"],
        f"Projections from {attributes['estimator']}{pooled}. "
        f"Strategies start in {attributes['first_year']}.",
    )
    if not attributes["converged"]:
        page.alerts.append(
            f"The fit has NOT converged: {attributes['problem']}. Do not use these results."
        )
    page.add_cautions(attributes)
    _add_failed_cells(page, results)
    if runs:
        _add_projections(page, results)
    else:
        page.answer.append("There is nothing to pool, so there is no strategy matrix.")
    page.add_settings(attributes, settings_of(results).description)
    return page


def _add_failed_cells(page: Page, results: xr.Dataset) -> None:
    problems = results.cell_problem.values.tolist() if "cell_problem" in results.coords else []
    alert_of_failed_cells(page, problems, results.attrs)
    if any(problems):
        table = pd.DataFrame({"Cell": results.cell.values, "Problem": problems})
        page.add(
            "Cells left out",
            text_table(table[table.Problem != ""], "Grid cells that have no weight", brief=True),
        )


def _add_projections(page: Page, results: xr.Dataset) -> None:
    last = int(results.year[-1])
    if "rebuilding_catch" in results:
        add_rebuilding(page, results)
    add_matrices(page, results, _rate_notes(results) + _process_error_notes(results))
    final = page.tables["kobe"].query("year == @last")
    passing = final.strategy[whole_percent(final.p_green.to_numpy()) >= 60].tolist()
    page.answer.append(
        f"Strategies with at least a 60% chance of the green quadrant in {last}: "
        f"{'; '.join(passing) or 'none'}."
    )
    if any(name.endswith(" x MSY rate") for name in passing):
        page.answer.append(
            'The "x MSY rate" strategies assume that the true MSY rate is known: '
            "see the note under the matrices."
        )
    page.add(
        "Kobe II strategy matrices",
        Text(
            "Stock size is at the start of each year, "
            "so a strategy first shows in it a year after it begins."
        ),
    )
    if "mode" in results.coords:
        _add_modes(page, results)
    add_outcomes(page, results)
    page.tables["projection"] = _medians(as_outcomes(results))


def _add_modes(page: Page, results: xr.Dataset) -> None:
    labels, tables = results["mode"].to_series(), []
    for label, count in labels[labels != ""].value_counts().items():
        table = kobe_table(results.isel(draw=(labels == label).to_numpy()))
        tables.append(table.assign(mode=label))
        managed = table[table.year >= results.attrs["first_year"]]
        caption = (
            f"Probability (%) of the green quadrant under one mode alone: {label}, "
            f"whose probability is {percent(count / len(labels))}"
        )
        page.add("Rival answers", shaded_matrix(managed, "p_green", caption))
    page.tables["kobe_by_mode"] = pd.concat(tables, ignore_index=True)


def _rate_notes(results: xr.Dataset) -> list[str]:
    notes = []
    if settings_of(results).projection.msy_multiples:
        notes.append(
            'In the "x MSY rate" rows, each draw is fished at a multiple of its own MSY rate, as '
            "if that were known exactly. So 1 x or less shows no overfishing with 100% by "
            "construction, and overstates the chance of green. For one rate that managers could "
            "set, use projection.median_msy_multiples."
        )
    if "median_msy_rate" in results.attrs:
        pooled = " of the pooled grid" * (results.sizes["cell"] > 1)
        notes.append(
            'In the "x median MSY rate" rows, every draw is fished at the same multiple of '
            f"{results.attrs['fishing_measure']} = {number(results.attrs['median_msy_rate'])}, "
            f"the median MSY rate{pooled}. The catch follows each draw's true stock size."
        )
    return notes


def _process_error_notes(results: xr.Dataset) -> list[str]:
    notes = [f"{results.attrs['not_applied']}."] if "not_applied" in results.attrs else []
    if "process_autocorrelation" not in results.coords:
        return notes

    def spread(name: str) -> str:
        values = results[name].values[(results.weight > 0) & results[name].notnull()]
        ends = (f"{end:.2f}" for end in (values.min(), values.max())) if len(values) else ()
        return " to ".join(dict.fromkeys(ends))

    if used := spread("process_autocorrelation"):
        text = (
            f"Process errors have a lag-1 correlation of {used}, and continue from the last "
            "deviation that the data inform."
        )
        if within := spread("autocorrelation_within_draws"):
            text += (
                " That is the correlation of the fit's median deviations, which noisy indices make "
                "smoother than the truth: it can exceed 0.5 where there is none. Within single "
                f"draws it is {within}, which the fit pulls towards 0. Try both."
            )
        notes.append(text)
    return notes


def _medians(results: xr.Dataset) -> pd.DataFrame:
    weights = np.repeat(model_weights(results), results.sizes["replicate"])
    rows = [
        (
            strategy,
            name,
            year,
            *weighted_quantile(
                values.values[:, s, :, y].ravel(), weights, np.array([0.5, 0.025, 0.975])
            ),
        )
        for s, strategy in enumerate(results.procedure.values)
        for name, values in results.data_vars.items()
        if values.ndim == 4
        for y, year in enumerate(results.year.values)
    ]
    return pd.DataFrame(rows, columns=["strategy", "quantity", "year", "median", "lower", "upper"])
