"""The report of an assessment. A fit that has not converged says so first."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mse import plots
from mse.analyses.assessment.tables import BOUNDS
from mse.plots.layout import single
from mse.reports.formatting import number, percent
from mse.reports.page import Page, Picture, text_table
from mse.reports.sections.diagnostic_verdict import diagnostic_verdict
from mse.reports.sections.diagnostics import (
    add_aspm_refits,
    add_index_fits,
    add_refits,
    upgraded_tables,
    with_headings,
)
from mse.reports.sections.failures import alert_of_failed_cells
from mse.reports.sections.integrated.fit import add_curves, add_length_fits, add_likelihood
from mse.reports.sections.integrated.refits import add_integrated_refits
from mse.reports.sections.integrated.verdict import integrated_findings
from mse.reports.sections.pictures import MOST_PANELS, left_off, pictures
from mse.results.fits import LABELS, fit_table, flat_draws, table_names
from mse.results.kobe import GREEN, quadrant
from mse.results.stored_settings import settings_of
from mse.results.variables import FISHING_VARIABLE


def build(fit: xr.DataTree) -> Page:
    """The page and its tables."""
    attributes = fit.attrs
    page = Page(
        attributes["title"],
        f"Assessment with {attributes['estimator']}, data to {attributes['last_year']}.",
    )
    page.tables = upgraded_tables({name: fit_table(fit, name) for name in table_names(fit)})
    if not attributes["converged"]:
        page.alerts.append(
            f"This fit has NOT converged: {attributes['problem']}. Do not use these results."
        )
    # The names of the two Kobe ratios, such as b_bmsy and h_hmsy.
    status = [attributes["stock_variable"], FISHING_VARIABLE[attributes["fishing_measure"]]]
    page.add_cautions(attributes)
    is_integrated = "likelihood" in page.tables
    peeled = ["sb" if is_integrated else "biomass", *status]
    _add_answer(page, fit, status)
    more = integrated_findings(page.tables, attributes["last_year"]) if is_integrated else []
    page.answer.append(diagnostic_verdict(page.tables, peeled, more))
    _add_estimates(page, fit)
    _add_status(page, fit, status)
    if "modes" in page.tables:
        _add_modes(page, fit, status)
    if "grid" in page.tables:
        _add_grid(page, fit, status)
    if "index_fit" in page.tables:
        add_index_fits(page, fit)
    if "length_fit" in page.tables:
        add_length_fits(page, fit)
    if is_integrated:
        add_curves(page, fit)
        add_likelihood(page)
    _add_prior_conflicts(page, fit)
    _add_parameters(page, fit, status)
    add_refits(page, fit, peeled)
    (add_integrated_refits if is_integrated else add_aspm_refits)(page, fit)
    page.add_settings(attributes, settings_of(fit).description)
    page.tables["summary"] = page.tables["summary"].drop(columns="geweke")
    return page


def _add_answer(page: Page, fit: xr.DataTree, status: list[str]) -> None:
    attributes, summary = fit.attrs, page.tables["summary"]
    rows = summary.set_index("quantity")

    def with_interval(name: str) -> str:
        return "{} is {} ({} to {})".format(LABELS[name], *map(number, rows.loc[name, BOUNDS]))

    stock, fishing = status
    quadrants = quadrant(np.ravel(fit["posterior"][stock]), np.ravel(fit["posterior"][fishing]))
    green = float((quadrants == GREEN).mean())
    page.answer.append(
        f"In {attributes['last_year']}, {with_interval(stock)} and {with_interval(fishing)}, "
        f"with 95% intervals. The probability of the green quadrant is {percent(green)}."
    )
    page.answer.append(f"{with_interval('msy')} {attributes['catch_unit']}.")
    if attributes.get("method") == "laplace":
        page.answer.append(
            f"The intervals come from {fit['posterior'].sizes['draw']:,} draws from a "
            'normal approximation about the mode (method = "laplace"), to which ESS and R-hat do '
            'not apply. For exact intervals, use method = "mcmc".'
        )
    elif attributes["converged"] and np.isfinite(attributes["ess"]):
        chains = (
            f", R-hat is at most {attributes['rhat']:.3f} and {attributes['divergent']:.2%} of "
            "transitions diverged"
            if np.isfinite(attributes["rhat"])
            else ""
        )
        page.answer.append(
            f"The {'MCMC ' * ('method' in attributes)}fit has converged: for scale and status, the "
            f"least effective sample size is {attributes['ess']:,.0f}{chains}."
        )


def _add_estimates(page: Page, fit: xr.DataTree) -> None:
    summary = page.tables["summary"]
    shown = summary.assign(
        rhat=summary.rhat.map("{:.3f}".format, na_action="ignore"),
        geweke=summary.geweke.map("{:.1f}".format, na_action="ignore"),
    )
    shown = with_headings(shown.dropna(axis=1, how="all"))
    caption = f"Status is in {fit.attrs['last_year']}"
    if "se" in summary:
        caption += ". SE is that of the mode, by the delta method"
    # There may be a hundred of these, which would push the rest out of the terminal.
    is_gear = summary.quantity.str.startswith(("selectivity.", "discards."))
    page.add("Estimates", text_table(shown[~is_gear], caption, brief=True))
    if is_gear.any():
        page.add("Estimates", text_table(shown[is_gear], "Selectivity and retention"))


def _add_status(page: Page, fit: xr.DataTree, status: list[str]) -> None:
    quantities = [
        name
        for name in (*status, "biomass", "sb", "recruits", "deviation")
        if name in set(page.tables["trajectory"].quantity)
    ]
    drawers = [partial(plots.plot_history, fit, quantity=name) for name in quantities]
    page.add(
        "Stock status",
        *pictures(
            "history",
            "Medians and 95% intervals. Stock size is at the start of the year.",
            drawers,
            columns=2,
        ),
    )
    page.add(
        "Stock status",
        Picture(
            "kobe",
            "The median path, and draws of the last year.",
            partial(single, partial(plots.plot_status, fit)),
        ),
    )


def _add_modes(page: Page, fit: xr.DataTree, status: list[str]) -> None:
    table, year = page.tables["modes"], fit.attrs["last_year"]
    shown = pd.DataFrame({"Mode": table["mode"], "Probability": table.probability.map(percent)})
    for name in (own for own in ("K", "r", "msy", *status) if own in table):
        bounds = table[[name, f"{name}_lower", f"{name}_upper"]].map(number)
        shown[LABELS.get(name, name)] = ["{} ({} to {})".format(*row) for row in bounds.values]
    shown["Green"] = table.p_green.map(percent)
    by_mode = shown.set_index("Mode").T.rename_axis(index="Quantity").reset_index()
    caption = "Each mode by itself: medians and 95% intervals."
    drawers = [partial(plots.plot_modes, fit, quantity=name) for name in status]
    page.add(
        "Rival answers",
        text_table(by_mode, f"{caption} Status is in {year}.", brief=True),
        *pictures("modes", caption, drawers, columns=2, height=2.6),
    )


def _add_grid(page: Page, fit: xr.DataTree, status: list[str]) -> None:
    table = page.tables["grid"]
    alert_of_failed_cells(page, table.problem.tolist(), fit.attrs)
    if table.weight.any():
        pooled = float((table.weight * table.p_green.fillna(0)).sum())
        page.answer.append(
            f"Pooled over {int((table.weight > 0).sum())} sensitivity runs, "
            f"the probability of green is {percent(pooled)}."
        )
        caption = "Draws pooled by weight, and each run's median."
        page.add(
            "Sensitivity runs",
            Picture(
                "kobe-pooled",
                caption,
                partial(single, partial(plots.plot_status, fit, pooled=True)),
            ),
        )
    columns = [
        name
        for name in (
            "cell",
            "weight",
            "K",
            "r",
            "r0",
            "msy",
            *status,
            "p_green",
            *["problem"] * any(table.problem),
        )
        if name in table
    ]
    page.add(
        "Sensitivity runs",
        text_table(
            table[columns].rename(columns=LABELS),
            "Medians of each run. grid.csv has their intervals.",
            brief=True,
        ),
    )


def _add_prior_conflicts(page: Page, fit: xr.DataTree) -> None:
    priors = flat_draws(fit["prior"].to_dataset()) if "prior" in fit.children else {}
    medians = page.tables["summary"].set_index("quantity")["median"]
    for name, draws in priors.items():
        varies = name in medians and np.ptp(draws) > 1e-9 * np.abs(draws).max()
        # A mode on its prior's limit is just beyond every draw, and has a caution of its own.
        on_limit = "se" in page.tables["summary"] and f" {name} (" in fit.attrs["cautions"]
        if varies and not on_limit and not draws.min() <= medians[name] <= draws.max():
            page.answer.append(
                f"The median of {name}, {number(medians[name])}, lies far outside its prior, whose "
                f"median is {number(np.median(draws))}. Check that prior and its unit."
            )


def _add_parameters(page: Page, fit: xr.DataTree, status: list[str]) -> None:
    draws = flat_draws(fit["posterior"].to_dataset())
    if "prior" in fit.children:
        priors = flat_draws(fit["prior"].to_dataset())
        names = [
            name for name, values in priors.items() if np.ptp(values) > 1e-9 * np.abs(values).max()
        ]
        drawers = [
            partial(plots.plot_prior_posterior, fit, parameter=name) for name in names[:MOST_PANELS]
        ]
        page.add(
            "Priors and chains",
            *left_off(len(names), "parameters", "summary.csv"),
            *pictures(
                "priors",
                "Posterior (filled) and prior (dashed).",
                drawers,
                columns=min(max(len(names), 2), 4),
                height=1.6,
            ),
        )
    if "priors" in page.tables:
        caption = "The priors that were used, from 4,000 draws. They leave out what the catch says."
        page.add("Priors and chains", text_table(with_headings(page.tables["priors"]), caption))
    if "life_history" in page.tables:
        page.add(
            "Priors and chains",
            text_table(with_headings(page.tables["life_history"]), "What the life history implies"),
        )
    if fit["posterior"].sizes["chain"] > 1:
        names = [name for name in ("K", "r", "r0", *status) if name in draws]
        page.add(
            "Priors and chains",
            *pictures(
                "traces",
                "Traces, a line for each chain.",
                [partial(plots.plot_trace, fit, parameter=name) for name in names],
                columns=2,
                height=1.3,
            ),
        )
