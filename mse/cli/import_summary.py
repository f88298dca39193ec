"""What `mse import-ss` prints: how well the import agrees with its runs, and its notes."""

from pathlib import Path

import pandas as pd

from mse.cli import terminal
from mse.stock_synthesis.fitting.likelihood import AGREEMENT

MOST_NOTES = 12  # Of an ensemble, whose runs may each have several.
MOST_RUNS = 30


def show_import(comparison: pd.DataFrame, folder: Path) -> None:
    """From what `mse.import_ss` returned."""
    references = pd.DataFrame(comparison.attrs["references"])
    references["difference"] = references.ours / references.stock_synthesis - 1
    notes = shown = comparison.attrs["notes"]
    if "run" in comparison:
        _show_runs(comparison, references)
        shown = notes[:MOST_NOTES]
    else:
        figures = {own: references[own].map(_six_figures) for own in ("stock_synthesis", "ours")}
        table = references.assign(**figures, difference=references.difference.map(_percent))
        terminal.show_tables({"Reference points": table})
    for note in shown:
        terminal.say(f"\nNote: {note}")
    if len(shown) < len(notes):
        terminal.say(f"\n{len(notes) - len(shown)} more notes are at the top of the scenario.")
    terminal.say(
        f"\nLargest difference: {comparison.difference.abs().max():.4%} in spawning output, "
        f"{comparison.year.min()} to {comparison.year.max()}. comparison.csv has each year"
        f"{_verdict(pd.DataFrame(comparison.attrs['likelihood']))}"
        f"\nScenario: {folder / 'scenario.toml'}"
    )


def _verdict(likelihood: pd.DataFrame) -> str:
    """A line on the integrated estimator's objective at the run's estimates, if it has one."""
    if likelihood.empty:
        return ""
    gaps = likelihood.difference.abs().dropna()
    lacking = (likelihood.ours.isna() & (likelihood.stock_synthesis.abs() > AGREEMENT)).sum()
    apart = (gaps > AGREEMENT).sum()
    found = f"{apart} of {len(gaps)} components are over {AGREEMENT} from the run's"
    if not apart:
        found = f"all {len(gaps)} components are within {gaps.max():.2g} of the run's"
    found += f", and it lacks {lacking} more" if lacking else ""
    return f"\nIntegrated estimator: {found}. likelihood.csv has each"


def _show_runs(comparison: pd.DataFrame, references: pd.DataFrame) -> None:
    table = pd.DataFrame({"weight": comparison.attrs["weights"]}).rename_axis("run")
    replay = comparison.difference.abs().groupby(comparison.run).max()
    table["spawning output"] = replay.map("{:.4%}".format)
    for quantity, rows in references.groupby("quantity", sort=False):
        table[quantity] = rows.set_index("run").difference.map(_percent)
    caption = "Each run, and how far ours differ from its own. references.csv has the values"
    if len(table) > MOST_RUNS:
        worst = references.difference.abs().groupby(references.run).max().fillna(0)
        caption += f". These are the {MOST_RUNS} of {len(table)} whose reference points differ most"
        table = table[table.index.isin(worst.nlargest(MOST_RUNS).index)]
    terminal.show_tables({caption: table.reset_index()})


def _six_figures(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.6g}"


def _percent(share: float) -> str:
    return "" if pd.isna(share) else f"{round(share, 4) + 0.0:+.2%}"
