"""The report of `condition`: each operating model's past, beside the assessment."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mse import plots
from mse.plots import operating_models as figures
from mse.reports.page import MOST_ROWS, Page, Text, text_table
from mse.reports.sections.conditioning import add_conditioning
from mse.reports.sections.notes import Note
from mse.reports.sections.pictures import MOST_PANELS, left_off, pictures
from mse.reports.sections.start import add_start, interval
from mse.results.cautions import past_cautions
from mse.results.start.comparison import WIDE, disagreements, has_assessment, quantity_name
from mse.results.start.scale import DOUBTFUL
from mse.results.stored_settings import settings_of

STATUS, PRIORS = "Status and productivity", "Prior and posterior"
FILE = "conditioning.nc"
SHOWN = ("sb_sbmsy", "h_hmsy", "msy", "hmsy")
BIOLOGY = ("length", "weight", "natural mortality", "maturity", "spawning output")
LENGTHS = ("share of the samples", "mean length")
LINES = (
    "There is a line for each operating model that differs, and a band where replicates do (95%)."
)


def build(results: xr.Dataset) -> Page:
    """The page and its tables."""
    robust, years = int(results.robustness.sum()), results.history_year.values
    page = Page(
        results.attrs["title"],
        f"Conditioning, {years[0]}-{years[-1]}. Operating models: {results.sizes['om'] - robust} "
        f"pooled, {robust} for robustness. Replicates of each: {results.sizes['replicate']}.",
    )
    page.add_cautions(results.attrs)
    page.alerts += [f"Caution: {line}." for line in past_cautions(results)]
    add_start(page, results)
    page.sections |= {STATUS: [], PRIORS: []}  # They come first, but read the table of the next.
    add_conditioning(page, results, "Fit to the data")
    _add_status(page, results)
    _add_priors(page, results)
    _add_curves(page, results)
    page.add_settings(results.attrs, settings_of(results).description)
    return page


def _numbered(results: xr.Dataset) -> list[str]:
    """The models' names, with the numbers that they have in the figures."""
    return [f"{n}. {name}" for n, name in enumerate(results.om.values, start=1)]


def _rows_height(results: xr.Dataset) -> float:
    return 0.9 + 0.16 * min(results.sizes["om"], figures.MOST_ROWS)


def _more(results: xr.Dataset, most: int, file: str = "conditioning.csv") -> str:
    count = results.sizes["om"]
    return f" The first {most} of {count:,} models; {file} has them all." * (count > most)


def _add_status(page: Page, results: xr.Dataset) -> None:
    own, compared = results.isel(om=slice(MOST_ROWS)), has_assessment(results)
    labels = {name: quantity_name(results, name) for name in SHOWN}
    table = pd.DataFrame(
        {"Model": _numbered(own)}
        | {
            label: [*map(interval, own.start_model.sel(start_quantity=name).values)]
            for name, label in labels.items()
        }
        | {"Scale": page.tables["conditioning"].scale[:MOST_ROWS]}
    )
    marked = pd.DataFrame(disagreements(own).values, columns=[labels[name] for name in WIDE])
    styles = marked.assign(Scale=table.Scale.isin(DOUBTFUL)).map(lambda flag: "fail" * flag)
    if compared:
        table.loc[-1] = [
            f"Assessment: {results.attrs['assessment']}",
            *map(interval, results.start_assessment.sel(start_quantity=list(SHOWN)).values),
            "",
        ]
    caption = (
        f"In {int(results.history_year[-1])}: medians and 90% intervals, from a hundred or more "
        "pasts of each model, however few replicates were asked for."
    )
    page.add(
        STATUS,
        text_table(
            table.sort_index(), caption + _more(results, MOST_ROWS), brief=True, styles=styles
        ),
        Text(
            "Any marked cells are doubtful."
            + " A production model's status is B/Bmsy, and its biomass is what the indices follow, "
            "so part of any gap from an age-structured model is one of definition." * compared
        ),
    )
    if (results.start_is_central > 0).any():
        note = (
            "Where each replicate draws its own biology or gear and then has a fit of its own, the "
            "row is from one fit at the priors' central values. The replicates vary more than that."
        )
        page.add(STATUS, Note(note))
    if results.start_model.sel(start_quantity="msy").isnull().any():
        note = (
            "An empty row could not be summarised, so neither its scale nor its status is judged."
        )
        page.add(STATUS, Note(note))
    beside = ", beside the assessment (orange, with its 90% interval)" * compared
    page.add(
        STATUS,
        *pictures(
            "status",
            f"Each operating model's median, 50% and 90% intervals{beside}."
            + _more(results, figures.MOST_ROWS),
            [partial(plots.plot_start, results, quantity=name) for name in (*SHOWN, "biomass")],
            columns=5,
            height=_rows_height(results),
        ),
        *pictures(
            "past",
            f"The median past of each operating model's replicates (blue){beside}. Deviations are "
            "those of recruitment, or a production model's process errors."
            + _more(results, figures.MOST_LINES, FILE),
            [partial(plots.plot_past, results, quantity=name) for name in figures.PASTS],
        ),
    )


def _add_priors(page: Page, results: xr.Dataset) -> None:
    prior, posterior = results.start_prior, results.start_model
    varies = prior.max("percentile") > prior.min("percentile") * (1 + 1e-9 * np.sign(prior[..., 0]))
    places = np.argwhere(varies.values)
    table = pd.DataFrame(
        {
            "om": results.om.values[places[:, 0]],
            "quantity": prior.start_quantity.values[places[:, 1]],
        }
        | {
            f"{name}{suffix}": own.sel(percentile=level).values[varies.values]
            for name, own in (("prior", prior), ("posterior", posterior))
            for level, suffix in ((50, ""), (5, "_5"), (95, "_95"))
        }
    )
    page.tables["priors"] = table
    if not len(table):
        page.add(PRIORS, Text("No model has a prior that could be drawn from and compared."))
        return
    names = table.quantity.unique().tolist()
    drawers = [partial(plots.plot_start, results, quantity=name) for name in names[:MOST_PANELS]]
    caption = (
        "The prior (grey), within any depletion range, and what conditioning leaves of it (blue): "
        "medians, 50% and 90% intervals. Orange is the assessment. In a model that is not fitted, "
        "the two differ only by chance and by the need to take the catch."
    )
    shown = pd.DataFrame(
        {
            "Model": np.array(_numbered(results))[places[:MOST_ROWS, 0]],
            "Quantity": [quantity_name(results, name) for name in table.quantity[:MOST_ROWS]],
            "Prior": [*map(interval, prior.values[varies.values][:MOST_ROWS])],
            "Posterior": [*map(interval, posterior.values[varies.values][:MOST_ROWS])],
        }
    )
    more = f" The first {MOST_ROWS} rows; priors.csv has them all." * (len(table) > MOST_ROWS)
    page.add(
        PRIORS,
        *pictures("priors", caption, drawers, height=_rows_height(results)),
        *left_off(len(names), "quantities", "priors.csv"),
        text_table(shown, f"Medians and 90% intervals.{more}"),
    )


def _add_curves(page: Page, results: xr.Dataset) -> None:
    if "has_curve" not in results:
        page.add("Biology and gear", Text("A production model has no growth, maturity or gear."))
        return
    keys = ("quantity", "name", "by")
    labels = pd.DataFrame({key: results[f"curve_{key}"].values for key in keys})
    counts = labels.groupby(list(keys), sort=False).size()
    curves = counts.index.to_frame(index=False)
    cut = f" Each panel has at most {figures.MOST_LINES} lines." * int(
        counts.max() > figures.MOST_LINES
    )
    is_biology, is_fit = curves.quantity.isin(BIOLOGY), curves.quantity.isin(LENGTHS)
    for heading, name, chosen, caption in (
        (
            "Fit to the data",
            "lengths",
            is_fit,
            "The real lengths (points) and what the true stock leads one to expect (lines), "
            "whether or not they were fitted: summed over the years, and as each year's mean.",
        ),
        ("Biology and gear", "biology", is_biology, "At the start of the last catch year."),
        ("Biology and gear", "gear", ~is_biology & ~is_fit, "The gear of the last catch year."),
    ):
        rows = curves[chosen].head(MOST_PANELS).to_dict("records")
        drawers = [partial(plots.plot_model_curve, results, **row) for row in rows]
        page.add(
            heading,
            *pictures(
                name, f"{caption} {LINES}{cut}", drawers, columns=4 if name != "biology" else 5
            ),
            *left_off(int(chosen.sum()), "curves", FILE),
        )
