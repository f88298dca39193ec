"""The sections on an integrated model's refits: hindcasts, profile, jitters and the ASPM."""

from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.analyses.assessment.tables import BOUNDS
from mse.plots.layout import single
from mse.reports.formatting import number
from mse.reports.page import MOST_ROWS, Page, Picture, text_table
from mse.reports.sections.diagnostic_verdict import fails_mase
from mse.reports.sections.diagnostics import HINDCASTS, PROFILE, fail_styles, with_headings
from mse.reports.sections.integrated.verdict import (
    DATA_COMPONENTS,
    PROFILE_LIMIT,
    aspm_comparison,
    profile_pulls,
)
from mse.reports.sections.pictures import MOST_PANELS, pictures
from mse.results.fits import LABELS


def add_integrated_refits(page: Page, fit: xr.DataTree) -> None:
    """Those of them that were made."""
    if "length_hindcast" in page.tables:
        _add_length_hindcasts(page, fit)
    if "profile" in page.tables:
        _add_profile(page, fit)
    if "jitter" in page.tables:
        caption = "Where each jittered start ended. Below the line is better than the fit."
        draw = partial(single, partial(plots.plot_jitter, fit), height=2.6)
        page.add(PROFILE, Picture("jitter", caption, draw))
    if "aspm" in page.tables:
        _add_aspm(page, fit)


def _add_length_hindcasts(page: Page, fit: xr.DataTree) -> None:
    table = page.tables["length_mase"]
    page.add(
        HINDCASTS,
        *pictures(
            "length-hindcast",
            "Observed mean lengths, and each one-year-ahead prediction (diamonds).",
            [
                partial(plots.plot_length_hindcast, fit, series=n)
                for n in table.series[:MOST_PANELS]
            ],
        ),
        text_table(
            with_headings(table.drop(columns="joint_mase")),
            f"MASE of mean length. Over all series it is {number(table.joint_mase[0])}.",
            brief=True,
            styles=fail_styles({"mase": fails_mase(table)}),
        ),
    )


def _add_profile(page: Page, fit: xr.DataTree) -> None:
    profile = page.tables["profile"]
    captions: dict[str | None, str] = {None: "Each component above its least, with R0 held."}
    for component in DATA_COMPONENTS:
        if profile.source[profile.component == component].nunique() > 2:
            captions[component] = f"The {component} component, by source."
    for own, caption in captions.items():
        draw = partial(single, partial(plots.plot_profile, fit, component=own), height=3.4)
        page.add(PROFILE, Picture(f"profile-{own}" if own else "profile", caption, draw))
    pulls = profile_pulls(profile).head(MOST_ROWS)
    shown = pulls[["component", "source", "r0", "loss"]].replace({"source": {"": "all together"}})
    page.add(
        PROFILE,
        text_table(
            with_headings(shown.rename(columns={"r0": "best_r0"})),
            "The R0 within the profile that suits each set of data best, and the log likelihood "
            f"that it loses at the best R0 for all. Marked: more than {PROFILE_LIMIT}.",
            styles=fail_styles({"loss": pulls.conflict}),
        ),
    )
    sums = profile[profile.source == ""].pivot_table("change", "r0", "component")
    without_priors = sums.total - sums.get("priors", 0.0)
    if without_priors.iloc[-1] - without_priors.min() < PROFILE_LIMIT:
        page.answer.append(
            f"The data by themselves do not rule out an R0 of {number(sums.index[-1])}, the "
            "largest in the profile, so the stock may be larger than its interval suggests."
        )


def _add_aspm(page: Page, fit: xr.DataTree) -> None:
    year = fit.attrs["last_year"]
    table = aspm_comparison(page.tables, year)

    def intervals(prefix: str) -> list[str]:
        bounds = table[[prefix + name for name in BOUNDS]].map(number)
        return ["{} ({} to {})".format(*row) for row in bounds.to_numpy()]

    shown = pd.DataFrame(
        {"Quantity": table.index.map(LABELS), "Full fit": intervals(""), "ASPM": intervals("aspm_")}
    )
    indices = page.tables["aspm_index_fit"]["index"].unique()[:MOST_PANELS]
    page.add(
        "The ASPM beside the full fit",
        *pictures(
            "aspm",
            "The full fit (blue) and the ASPM (red, dashed), with 95% intervals. The ASPM has no "
            "lengths and no recruitment deviations, and holds biology and gear at the fit's mode.",
            [partial(plots.plot_aspm, fit, quantity=name) for name in table.index],
            columns=2,
        ),
        text_table(
            shown,
            f"Medians and 95% intervals in {year}. Marked: each median is outside the other's "
            "interval, so the lengths or the deviations, and not the indices, set the answer.",
            styles=pd.DataFrame({"ASPM": ["fail" * own for own in table.disagree]}),
        ),
        *pictures(
            "aspm-indices",
            "The ASPM's fit to each index (red, dashed), beside the full fit.",
            [partial(plots.plot_aspm, fit, index=name) for name in indices],
            columns=2 if len(indices) < 3 else 3,
        ),
    )
