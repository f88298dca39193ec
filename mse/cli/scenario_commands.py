"""The commands that start or check a scenario, and compute nothing."""

import shlex
from typing import Annotated

from typer import Argument, Option

import mse
from mse.cli import options

# `check` shows these only with --values.
YEARLY_TABLES = ["catch", "effort", "indices", "se", "lengths"]
NEXT_STEPS = {
    "check --values": "every number that was read",
    "assess": "the stock's status",
    "condition": "the operating model, to look at before a run",
    "run": "the procedures compared",
}


def list_scenarios() -> None:
    """List the bundled scenarios."""
    for name, title in mse.list_scenarios().items():
        print(f"{name:10}{title}")


def init(
    places: Annotated[list[str], Argument(metavar="[NAME] DIR", show_default=False)],
    catch: Annotated[
        str | None, Option(help="Your catch. It may hold the indices too.", metavar="FILE")
    ] = None,
    indices: Annotated[str | None, Option(help="Your abundance indices.", metavar="FILE")] = None,
    se: Annotated[
        str | None, Option(help="The SDs of their logs, or one number.", metavar="FILE")
    ] = None,
    cv: Annotated[str | None, Option(help="Their CVs, likewise.", metavar="FILE")] = None,
    lengths: Annotated[str | None, Option(help="Your length samples.", metavar="FILE")] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            help="Any key of [data], such as catch_unit=kg, catch.sheet=Landings, "
            "indices.columns=JPN,USA, catch.where.Species=BSH or mean_weight.Sport=40. Repeatable.",
            metavar="KEY=VALUE",
        ),
    ] = None,
) -> None:
    """Copy the bundled scenario NAME into DIR, or start one there from your own tables."""
    from mse.cli import terminal
    from mse.cli.data_keys import HOW_TO_SET, data_keys, names_a_key

    if len(places) > 2:
        raise mse.InputError(f"'{places[2]}' is one argument too many. See mse init --help")
    files = {"catch": catch, "indices": indices, "se": se, "cv": cv, "lengths": lengths}
    data = data_keys(files, settings or [])
    try:
        file = mse.init(*places, **data)
    except mse.InputError as error:
        if data and names_a_key(str(error)):
            error.add_note(HOW_TO_SET)
        raise
    if not data:
        print(file)
        return
    terminal.say(f"Wrote {file}. Replace each value marked GUESS in it. Next:")
    path = shlex.quote(file.as_posix())
    for command, purpose in NEXT_STEPS.items():
        terminal.say(f"  mse {command} {path}  # {purpose}")


def check(
    scenario: options.Scenario,
    values: Annotated[bool, Option("--values", help="Show every value that was read.")] = False,
    plugin: options.Plugins = None,
    quiet: options.Quiet = False,
) -> None:
    """Validate a scenario, and show what was read."""
    from mse.cli import terminal

    tables = mse.check(scenario, plugins=plugin or ())
    every_value = {name: tables.pop(name) for name in YEARLY_TABLES if name in tables}
    terminal.show_tables(
        {name.replace("_", " ").capitalize(): table for name, table in tables.items()}
    )
    terminal.show_tables(every_value if values else {}, exact=True)
    terminal.say(
        "\nThe scenario is valid."
        + " Add --values to see every number." * bool(every_value and not values)
    )
