"""The commands: a thin layer over the Python API. Heavy imports wait until they are needed."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mse

app = typer.Typer(
    help="Management strategy evaluation for sharks. SCENARIO is a TOML file or a bundled name.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
option = typer.Option
Scenario = Annotated[
    str,
    typer.Argument(help="A scenario file, or a bundled name such as np-mako.", metavar="SCENARIO"),
]
Directory = Annotated[Path, typer.Argument(metavar="DIR")]
Out = Annotated[
    Path | None, option(help="Output folder. [default: results/SCENARIO-COMMAND]", metavar="DIR")
]
Overwrite = Annotated[
    bool, option("--overwrite", help="Replace other results in the output folder.")
]
Seed = Annotated[int | None, option(help="Random seed. [default: the scenario's]")]
Replicates = Annotated[int | None, option(help="Replicates for each operating model.")]
Workers = Annotated[int | None, option(help="Local processes. [default: up to one for each core]")]
Scheduler = Annotated[
    str | None, option(help="Address of an existing dask scheduler.", metavar="ADDRESS")
]
Plugins = Annotated[
    list[Path] | None,
    option("--plugin", help="A Python file of estimators or rules. Repeatable.", metavar="FILE"),
]
Estimator = Annotated[str | None, option(help="Estimator. [default: the first]", metavar="NAME")]
Procedure = Annotated[str | None, option(help="Procedure. [default: the first]", metavar="NAME")]
Names = Annotated[
    list[str] | None, option(help="Only this one. Repeatable. [default: all]", metavar="NAME")
]
Quiet = Annotated[
    bool, option("--quiet", help="No progress bars. Results and warnings still show.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"shark-mse {mse.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, option("--version", callback=_version, help="Show the release.")
    ] = False,
    debug: Annotated[
        bool, option("--debug", help="Show a traceback on failure. Allowed anywhere.")
    ] = False,
) -> None:
    """Options that come before any command."""


def _folder(out: Path | None, source: str | Path, command: str, *chosen: str | None) -> Path:
    path = Path(source).absolute()
    name = (
        path.parent.name
        if path.name.lower() in ("scenario.toml", "report.sso")
        else path.name.removesuffix(".toml")
    )
    name = "-".join(part for part in (name, command, *chosen) if part)
    return out or Path("results") / "".join(c if c.isalnum() or c in "-_." else "_" for c in name)


def _show(results: Any, folder: Path) -> None:
    from mse.cli import terminal
    from mse.reports.outputs import page_of
    from mse.results.failures import log_tracebacks
    from mse.results.performance.standing import require_tested

    terminal.show_page(page_of(results))
    terminal.say(f"\nReport: {folder / 'report.html'}")
    log_tracebacks(results.attrs)
    if results.attrs["command"] in ("run", "simtest"):
        require_tested(results)
    if not results.attrs.get("converged", True):
        raise typer.Exit(1)


@app.command()
def run(
    scenario: Scenario,
    out: Out = None,
    procedure: Names = None,
    replicates: Replicates = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Evaluate every procedure on every operating model, in closed loop."""
    folder = _folder(out, scenario, "run")
    shared = _shared(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _show(mse.run(scenario, procedures=procedure, replicates=replicates, **shared), folder)


def _shared(
    folder: Path,
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    plugin: list[Path] | None,
    overwrite: bool,
    quiet: bool,
) -> dict[str, Any]:
    return {
        "out": folder,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
        "plugins": plugin or (),
        "overwrite": overwrite,
        "progress": not quiet,
    }


@app.command()
def assess(
    scenario: Scenario,
    out: Out = None,
    estimator: Estimator = None,
    diagnostics: Annotated[bool, option(help="Peels, hindcasts, profile and jitter.")] = True,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Fit an estimator to the real data, with diagnostics."""
    folder = _folder(out, scenario, "assess", estimator)
    shared = _shared(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _show(mse.assess(scenario, estimator=estimator, diagnostics=diagnostics, **shared), folder)


@app.command()
def project(
    scenario: Scenario,
    out: Out = None,
    estimator: Estimator = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make the Kobe II strategy matrix from that fit."""
    folder = _folder(out, scenario, "project", estimator)
    shared = _shared(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _show(mse.project(scenario, estimator=estimator, **shared), folder)


@app.command()
def simtest(
    scenario: Scenario,
    out: Out = None,
    estimator: Names = None,
    replicates: Replicates = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Measure how wrong each estimator is under each operating model."""
    folder = _folder(out, scenario, "simtest")
    shared = _shared(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    _show(mse.simtest(scenario, estimators=estimator, replicates=replicates, **shared), folder)


@app.command()
def tune(
    scenario: Scenario,
    out: Out = None,
    procedure: Procedure = None,
    parameter: Annotated[
        str | None, option(help="The key to solve for. [default: the rule's target or multiple]")
    ] = None,
    bounds: Annotated[
        tuple[float, float] | None, option(help="The range to search.", metavar="LOW HIGH")
    ] = None,
    objective: Annotated[
        str | None, option(help="An objective, or a statistic with --level. [default: the first]")
    ] = None,
    level: Annotated[float | None, option(help="The level to reach, such as 0.6.")] = None,
    years: Annotated[
        tuple[int, int] | None,
        option(help="The objective's years, such as 11 30.", metavar="FIRST LAST"),
    ] = None,
    constraint: Annotated[
        list[str] | None,
        option(help="Another objective that must be met too. Repeatable.", metavar="NAME"),
    ] = None,
    tolerance: Annotated[
        float | None, option(help="How near the level is near enough. [default: 0.01]")
    ] = None,
    precision: Annotated[
        float | None,
        option(help="The objective's largest standard error. [default: follows the tolerance]"),
    ] = None,
    replicates: Annotated[
        int | None, option(help="The fewest replicates for each operating model.")
    ] = None,
    max_replicates: Annotated[
        int | None, option(help="The most for each. [default: 20,000 shared among them]")
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Solve a procedure's parameter for an objective."""
    from mse.cli import terminal

    folder = _folder(out, scenario, "tune", procedure)
    shared = _shared(folder, seed, workers, scheduler, plugin, overwrite, quiet)
    trials = mse.tune(
        scenario,
        procedure=procedure,
        parameter=parameter,
        bounds=bounds,
        objective=objective,
        level=level,
        years=years,
        constraints=constraint or None,
        tolerance=tolerance,
        precision=precision,
        max_replicates=max_replicates,
        replicates=replicates,
        **shared,
    )
    for line in trials.attrs["summary"]:
        terminal.say(line)
    shown = trials[["stage", "replicates", "value", "achieved", "se"]]
    terminal.show_tables({"Trials": shown.assign(value=shown.value.map("{:g}".format))})
    terminal.say(f"\nScenario: {folder / 'tuned.toml'}")


@app.command()
def advise(
    scenario: Scenario,
    out: Out = None,
    procedure: Procedure = None,
    current_tac: Annotated[
        float | None, option(help="The TAC in force. [default: initial_tac or recent catch]")
    ] = None,
    year: Annotated[
        int | None, option(help="The TAC's first year. [default: the data's last + 1 + lag]")
    ] = None,
    results: Annotated[
        Path | None,
        option(
            help="Its earlier run: when it began, and the ranges expected of new data.",
            metavar="DIR",
        ),
    ] = None,
    false_alarm_rate: Annotated[
        float, option(help="Chance of flagging exceptional circumstances when nothing is wrong.")
    ] = 0.05,
    seed: Seed = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Give the next TAC from one procedure on the real data."""
    folder = _folder(out, scenario, "advise", procedure)
    _show(
        mse.advise(
            scenario,
            procedure=procedure,
            current_tac=current_tac,
            year=year,
            results=results,
            false_alarm_rate=false_alarm_rate,
            seed=seed,
            out=folder,
            overwrite=overwrite,
            plugins=plugin or (),
        ),
        folder,
    )


@app.command("import-ss")
def import_ss(
    directory: Directory, out: Out = None, overwrite: Overwrite = False, quiet: Quiet = False
) -> None:
    """Turn a Stock Synthesis run into a scenario."""
    from mse.cli import terminal

    folder = _folder(out, directory, "import")
    comparison = mse.import_ss(directory, out=folder, overwrite=overwrite)
    terminal.show_tables(
        {
            "Spawning output": comparison.assign(
                difference=comparison.difference.map("{:+.3%}".format)
            )
        }
    )
    terminal.say(
        f"\nLargest difference: {comparison.difference.abs().max():.3%}\nScenario: "
        f"{folder / 'scenario.toml'}"
    )


@app.command()
def report(
    directory: Directory,
    out: Annotated[Path | None, option(help="Output folder. [default: DIR]", metavar="DIR")] = None,
    formats: Annotated[
        list[str] | None,
        option("--format", help="Also save figures as png or svg, or tables as xlsx. Repeatable."),
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Rebuild tables and report from stored results."""
    mse.report(directory, out=out, formats=formats or (), overwrite=overwrite)
    _show(
        mse.open_results(directory), out or (directory if directory.is_dir() else directory.parent)
    )


@app.command("list")
def list_scenarios() -> None:
    """List the bundled scenarios."""
    for name, title in mse.list_scenarios().items():
        print(f"{name:10}{title}")


@app.command()
def init(name: str, directory: Directory) -> None:
    """Copy a bundled scenario into a folder, to edit."""
    print(mse.init(name, directory))


@app.command()
def check(
    scenario: Scenario,
    values: Annotated[bool, option("--values", help="Show every value that was read.")] = False,
    plugin: Plugins = None,
    quiet: Quiet = False,
) -> None:
    """Validate a scenario, and show what was read."""
    from mse.cli import terminal

    tables = mse.check(scenario, plugins=plugin or ())
    full: dict[str, Any] = {
        name: tables.pop(name) for name in ("catch", "effort", "indices", "se") if name in tables
    }
    terminal.show_tables(
        {name.replace("_", " ").capitalize(): table for name, table in tables.items()}
    )
    terminal.show_tables(full if values else {}, exact=True)
    terminal.say(
        "\nThe scenario is valid."
        + " Add --values to see every number." * bool(full and not values)
    )
