"""The commands that start or check a scenario, and compute nothing."""

from typing import Annotated

from typer import Option

import mse
from mse.cli import options

# `check` shows these only with --values.
YEARLY_TABLES = ["catch", "effort", "indices", "se", "lengths"]


def list_scenarios() -> None:
    """List the bundled scenarios."""
    for name, title in mse.list_scenarios().items():
        print(f"{name:10}{title}")


def init(name: str, directory: options.Directory) -> None:
    """Copy a bundled scenario into a folder, to edit."""
    print(mse.init(name, directory))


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
