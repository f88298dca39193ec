"""Run the experiments, and print the tables of each scenario's SOURCES.md.

Usage: python -m benchmarks.drivers [SCENARIO ...] [--figure docs/np-mako.png]
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

import mse
from benchmarks.drivers.experiments import EXPERIMENTS, WRONG_STEEPNESS, Changes, Series
from mse.plots import layout, plot_quadrants
from mse.results.performance.statistics import annual_values

AS_BUNDLED = "As bundled"
HEADINGS = ("PGK", "Difference", "Landings", "Dead discards", "Final SB/SBmsy", "MSY bias")
PANELS = (  # Procedure, experiment and title.
    ("spm-f", AS_BUNDLED, "SPM, as bundled"),
    ("spm-f", "K prior doubled", "SPM, prior on size doubled"),
    ("spm-f", "r prior tripled, at the same MSY", "SPM, assumed growth rate tripled"),
    ("aspm-f", AS_BUNDLED, "ASPM, as bundled"),
    ("aspm-f", "R0 prior doubled", "ASPM, prior on size doubled"),
    ("aspm-f", WRONG_STEEPNESS, "ASPM, assumed growth rate tripled"),
)
Runs = dict[tuple[str, str], xr.Dataset]


def run(scenario: mse.Scenario, series: Series, changes: Changes) -> xr.Dataset:
    """The base operating model keeps its name, and so its random numbers, under any change."""
    # An ASPM assumes the operating model as written, and must not learn of a change to the truth.
    model = scenario.raw["operating_model"]
    assumed = {f"estimators.aspm.{key}": model[key] for key in ("biology", "recruitment")}
    changes_truth = any(key.startswith("operating_model.") for key in changes)
    variant = scenario.changed({"grid": None} | (assumed if changes_truth else {})).changed(changes)
    return mse.run(variant, procedures=series.procedure, replicates=series.replicates, workers=1)


def green(results: xr.Dataset) -> np.ndarray:
    """Each replicate's share of green in years 11 to 30, which the objectives judge."""
    return annual_values(results, "green")[0, 0, :, 10:].mean(axis=1)


def cells(results: xr.Dataset, baseline: xr.Dataset) -> Iterator[str]:
    """A row of the table, under HEADINGS."""
    change = green(results) - green(baseline)
    error = change.std(ddof=1) / np.sqrt(len(change))
    yield f"{green(results).mean():.2f}"
    yield "" if results is baseline else f"{change.mean():+z.2f} ± {error:.2f}"
    for name in ("landings", "dead_discards"):
        yield f"{round(results[name].mean('year').median().item(), -1):,.0f}"
    yield f"{results.sb_sbmsy.isel(year=-1).median().item():.2f}"
    bias = (results.estimate / results.truth - 1).sel(quantity="msy").isel(cycle=0)
    yield f"{bias.median().item():+z.0%}" if bias.notnull().any() else ""


def experiment(name: str) -> Runs:
    """Run one scenario's experiments, printing each row as it comes."""
    scenario, runs = mse.load_scenario(name), {}
    for series in EXPERIMENTS[name](scenario):
        print(f"\n| {name}, `{series.procedure}` | {' | '.join(HEADINGS)} |")
        print("|---|" + "--:|" * len(HEADINGS))
        for label, changes in ({AS_BUNDLED: {}} | series.changes).items():
            results = runs[series.procedure, label] = run(scenario, series, changes)
            row = cells(results, runs[series.procedure, AS_BUNDLED])
            print(f"| {label} | {' | '.join(row)} |", flush=True)
    return runs


def draw(runs: Runs, path: str) -> None:
    """The README's figure: both mako estimators, under the same mistakes."""
    drawers = [
        partial(plot_quadrants, runs[name, label].assign_coords(procedure=[title]))
        for name, label, title in PANELS
    ]
    layout.panels(drawers, 3, 1.9, True).savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=[*EXPERIMENTS], metavar="SCENARIO")
    parser.add_argument("--figure", help="where to save the figure of np-mako")
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(EXPERIMENTS):
        parser.error(
            f"no experiments on {', '.join(unknown)}; choose from {', '.join(EXPERIMENTS)}"
        )
    if options.figure and "np-mako" not in options.scenarios:
        parser.error("--figure needs np-mako")
    for scenario_name in options.scenarios:
        found = experiment(scenario_name)
        if options.figure and scenario_name == "np-mako":
            draw(found, options.figure)
