"""The commands: a thin layer over the Python API. Heavy imports wait until they are needed."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import mse
from mse.cli import options, scenario_commands

app = typer.Typer(
    help="Management strategy evaluation for sharks. SCENARIO is a TOML file or a bundled name.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"shark-mse {mse.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the release.")
    ] = False,
    debug: Annotated[
        bool, Option("--debug", help="Show a traceback on failure. Allowed anywhere.")
    ] = False,
) -> None:
    """Options that come before any command."""


def _compute_and_show(compute: Callable[[], Any], folder: Path) -> None:
    """Run a command that saves a report, and print the main part of that."""
    from mse.reports.outputs import saved_pages

    with saved_pages() as pages:
        results = compute()
    _show(results, folder, *pages)


def _show(results: Any, folder: Path, page: Any = None) -> None:
    """Print the main part of the report. Fail if the results cannot be relied on."""
    from mse.cli import terminal
    from mse.common.blame import log_tracebacks
    from mse.reports.outputs import page_of
    from mse.results.performance.standing import require_tested

    terminal.show_page(page or page_of(results))
    terminal.say(f"\nReport: {folder / 'report.html'}")
    log_tracebacks(results.attrs)
    if results.attrs["command"] in ("run", "simtest"):
        require_tested(results)
    if not results.attrs.get("converged", True):
        raise typer.Exit(1)


@app.command()
def run(
    scenario: options.Scenario,
    out: options.Out = None,
    procedure: options.Names = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Evaluate every procedure on every operating model, in closed loop."""
    folder = options.output_folder(out, scenario, "run")
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _compute_and_show(
        lambda: mse.run(scenario, procedures=procedure, replicates=replicates, **common), folder
    )


@app.command()
def condition(
    scenario: options.Scenario,
    out: options.Out = None,
    estimator: options.Estimator = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Build each operating model's past, and show it beside the assessment."""
    folder = options.output_folder(out, scenario, "condition", estimator)
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _compute_and_show(
        lambda: mse.condition(scenario, estimator=estimator, replicates=replicates, **common),
        folder,
    )


@app.command()
def assess(
    scenario: options.Scenario,
    out: options.Out = None,
    estimator: options.Estimator = None,
    diagnostics: Annotated[bool, Option(help="Peels, hindcasts, profile and jitter.")] = True,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit an estimator to the real data, with diagnostics."""
    folder = options.output_folder(out, scenario, "assess", estimator)
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _compute_and_show(
        lambda: mse.assess(scenario, estimator=estimator, diagnostics=diagnostics, **common), folder
    )


@app.command()
def project(
    scenario: options.Scenario,
    out: options.Out = None,
    estimator: options.Estimator = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Make the Kobe II strategy matrix from that fit."""
    folder = options.output_folder(out, scenario, "project", estimator)
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _compute_and_show(lambda: mse.project(scenario, estimator=estimator, **common), folder)


@app.command()
def simtest(
    scenario: options.Scenario,
    out: options.Out = None,
    estimator: options.Names = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Measure how wrong each estimator is under each operating model."""
    folder = options.output_folder(out, scenario, "simtest")
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _compute_and_show(
        lambda: mse.simtest(scenario, estimators=estimator, replicates=replicates, **common), folder
    )


@app.command()
def tune(
    scenario: options.Scenario,
    out: options.Out = None,
    procedure: options.Procedure = None,
    parameter: Annotated[
        str | None, Option(help="The key to solve for. [default: the rule's target or multiple]")
    ] = None,
    bounds: Annotated[
        tuple[float, float] | None, Option(help="The range to search.", metavar="LOW HIGH")
    ] = None,
    objective: Annotated[
        str | None, Option(help="An objective, or a statistic with --level. [default: the first]")
    ] = None,
    level: Annotated[float | None, Option(help="The level to reach, such as 0.6.")] = None,
    years: Annotated[
        tuple[int, int] | None,
        Option(help="The objective's years, such as 11 30.", metavar="FIRST LAST"),
    ] = None,
    by: Annotated[
        int | None, Option(help="Make it a rebuilding objective for this year.", metavar="YEAR")
    ] = None,
    constraint: Annotated[
        list[str] | None,
        Option(help="Another objective that must be met too. Repeatable.", metavar="NAME"),
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="How near the level is near enough. [default: 0.01]")
    ] = None,
    precision: Annotated[
        float | None,
        Option(help="The objective's largest standard error. [default: follows the tolerance]"),
    ] = None,
    replicates: Annotated[
        int | None, Option(help="The fewest replicates for each operating model.")
    ] = None,
    max_replicates: Annotated[
        int | None, Option(help="The most for each. [default: 20,000 shared among them]")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Solve a procedure's parameter for an objective."""
    from mse.cli import terminal

    folder = options.output_folder(out, scenario, "tune", procedure)
    common = options.common_keywords(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    trials = mse.tune(
        scenario,
        procedure=procedure,
        parameter=parameter,
        bounds=bounds,
        objective=objective,
        level=level,
        years=years,
        by=by,
        constraints=constraint or None,
        tolerance=tolerance,
        precision=precision,
        max_replicates=max_replicates,
        replicates=replicates,
        **common,
    )
    for line in trials.attrs["summary"]:
        terminal.say(line)
    shown = trials[["stage", "replicates", "value", "achieved", "se"]]
    terminal.show_tables({"Trials": shown.assign(value=shown.value.map("{:g}".format))})
    terminal.say(f"\nScenario: {folder / 'tuned.toml'}")


@app.command()
def advise(
    scenario: options.Scenario,
    out: options.Out = None,
    procedure: options.Procedure = None,
    current_tac: Annotated[
        float | None, Option(help="The TAC in force. [default: initial_tac or recent catch]")
    ] = None,
    in_force: Annotated[
        list[str] | None,
        Option(help="A measure that is in force now. Repeatable.", metavar="NAME"),
    ] = None,
    year: Annotated[
        int | None,
        Option(help="The TAC's first year. [default: after the interim, or the data and the lag]"),
    ] = None,
    results: Annotated[
        Path | None,
        Option(
            help="Its earlier run: when it began, and the ranges expected of new data.",
            metavar="DIR",
        ),
    ] = None,
    false_alarm_rate: Annotated[
        float, Option(help="Chance of flagging exceptional circumstances when nothing is wrong.")
    ] = 0.05,
    seed: options.Seed = None,
    plugin: options.Plugins = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Give the next TAC from one procedure on the real data."""
    folder = options.output_folder(out, scenario, "advise", procedure)
    advice = mse.advise(
        scenario,
        procedure=procedure,
        current_tac=current_tac,
        in_force=in_force or None,
        year=year,
        results=results,
        false_alarm_rate=false_alarm_rate,
        seed=seed,
        out=folder,
        overwrite=overwrite,
        plugins=plugin or (),
    )
    _show(advice, folder)


@app.command("import-ss")
def import_ss(
    directories: Annotated[
        list[Path] | None,
        Argument(help="A run's folder, several, or a folder of runs.", metavar="DIR"),
    ] = None,
    weights: Annotated[
        str | None,
        Option(help="The runs' weights in order, such as 1,2,1. [default: equal]", metavar="LIST"),
    ] = None,
    runs: Annotated[
        Path | None,
        Option(
            help="A table with a row for each run: its folder, its weight if wanted, and its label "
            "on each axis in other columns. With no DIR, it says which runs to import.",
            metavar="FILE",
        ),
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Turn a Stock Synthesis run, or an ensemble of them, into a scenario."""
    from mse.cli.import_summary import show_import

    paths = directories or []
    folder = options.output_folder(out, paths[0] if len(paths) == 1 else "ensemble", "import")
    comparison = mse.import_ss(
        paths[0] if len(paths) == 1 else paths,
        weights=None if weights is None else weights.split(","),
        runs=runs,
        out=folder,
        overwrite=overwrite,
        workers=workers,
        progress=not quiet,
    )
    show_import(comparison, folder)


@app.command()
def report(
    directory: options.Directory,
    out: Annotated[Path | None, Option(help="Output folder. [default: DIR]", metavar="DIR")] = None,
    formats: Annotated[
        list[str] | None,
        Option("--format", help="Also save figures as png or svg, or tables as xlsx. Repeatable."),
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Rebuild tables and report from stored results."""
    mse.report(directory, out=out, formats=formats or (), overwrite=overwrite)
    _show(
        mse.open_results(directory), out or (directory if directory.is_dir() else directory.parent)
    )


app.command("list")(scenario_commands.list_scenarios)
app.command()(scenario_commands.init)
app.command()(scenario_commands.check)
