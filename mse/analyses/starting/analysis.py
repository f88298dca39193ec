"""From a user's tables to the files of a scenario that has been checked."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.analyses.checking.contents import checked_contents
from mse.analyses.starting import guesses
from mse.analyses.starting.copies import TABLES, with_copies
from mse.analyses.starting.tables import ROLES, Finder, questions_a_column
from mse.analyses.starting.text import render
from mse.analyses.starting.units import FISH, stated_unit, unit_in
from mse.assembly.plugins import Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.common.wording import quoted
from mse.data.files import Files
from mse.data.sheets.cells import fold
from mse.scenario.bundled import FILE_NAME
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from mse.scenario.schema import FORMAT
from mse.scenario.toml_text import parse_toml
from operating_models.common.errors import InputError, warn

SOURCE = "the new scenario"


class Start(NamedTuple):
    """A new scenario, and what its user should be told."""

    files: dict[str, bytes]  # By name, with the scenario last.
    read: list[str]
    guessed: list[str]


def start(name: str, given: Mapping[str, Any]) -> Start:
    """A scenario for some keys of `[data]`, whose tables are paths or DataFrames."""
    files = Files(Path.cwd(), quiet=True)
    finder = Finder(with_copies(given, files), files)
    finder.complete()
    scenario, unconfirmed = _with_columns_named(finder.data, files)
    data, settings = scenario.data, scenario.settings.data
    assert settings is not None and settings.catch is not None
    if settings.indices and np.isfinite(data.indices).sum(axis=0).max() < 2:
        raise InputError(
            f"{settings.indices.file}: no index has two values in the years of the catch, so none "
            "shows a trend. Start without indices"
        )

    weighed = [own for own, counts in zip(data.fleets, data.in_numbers, strict=True) if not counts]
    stated = stated_unit(files.reader(settings.catch), weighed)
    unit = scenario.raw["data"].get("catch_unit") or stated
    if stated and unit_in(f"({unit})") not in (stated, None):
        warn(f"the catch is headed {stated}, but catch_unit is {unit}. Nothing was converted")
    se_is_guess = bool(
        settings.indices
        and settings.errors is None
        and not files.reader(settings.indices).own_errors
    )
    g = guesses.guess(data)
    read = [f"catch for {data.years[0]} to {data.years[-1]}."]
    read += scenario.table_notes["tables_read"].split("\n")
    assumed = [*finder.choices, *_assumptions(scenario, finder.data)]
    if "catch" in unconfirmed:
        assumed.append(
            "A column of the catch is in doubt, and the prior on K is scaled to their sum. "
            "If it does not belong, start again with catch.columns."
        )
    sampled = list(dict.fromkeys(own.source for own in data.lengths))
    shared_curve = "all"
    while shared_curve in map(fold, (*data.fleets, *data.index_names)):
        shared_curve += "-others"
    is_shared = not {*data.fleets, *data.index_names} <= {*sampled}
    text = render(
        name=name,
        notes=[*(f"Read {own}" for own in read), *(f"GUESS: {own}" for own in assumed)],
        unit=unit or "t",
        unit_is_guess=unit is None,
        is_counted=(unit_in(f"({unit})") or "").endswith(FISH),
        se=guesses.SE,
        se_is_guess=se_is_guess,
        **_sections(scenario.raw["data"]),
        unconfirmed={f"[data.{key}]": names for key, names in unconfirmed.items()},
        has_newer=bool(scenario.data_notes.get("left_out")),
        first_year=data.years[0],
        last_year=data.years[data.is_recorded][-1],
        fleets=data.fleets,
        indices={own: _index_unit(own) for own in data.index_names},
        sampled=sampled,
        shared_curve=shared_curve,
        curves=[shared_curve] * is_shared + sampled,
        g=g,
    )
    written = Scenario(parse_toml(text, SOURCE), SOURCE, files)
    checked_contents(written, ProcedureBuilder(Plugins.load(())))

    assumed += ["The catch is in tonnes. If not, set catch_unit."] * (unit is None)
    assumed += [f"Every index value has an SE of {guesses.SE}."] * se_is_guess
    assumed += [f"{quoted(g.continuing)} will resume, as no index is up to date."] * bool(
        g.continuing
    )
    assumed.append(
        f"r is near {g.r}, and K near {g.unfished_biomass:,.12g} {unit or 't'}. "
        f"The stock was {'already' if g.was_fished else 'hardly'} fished in {data.years[0]}."
    )
    if sampled:
        read.append("the lengths for the age-structured models, which are not yet switched on.")
    if not data.index_names:
        assumed.append("B/K is now near 0.5. With no index, guesses decide the stock's status.")
    return Start(files.contents | {FILE_NAME: text.encode(errors="replace")}, read, assumed)


def _with_columns_named(data: Raw, files: Files) -> tuple[Scenario, dict[str, list[str]]]:
    """The tables as read, with the columns listed; and by key, any lists that were held back.

    A list overrules the reader's doubts, so only the user may write one that holds a suspect.
    """

    def doubts(scenario: Scenario) -> set[str]:
        return set(scenario.table_notes.get("table_doubts", "").splitlines())

    scenario = Scenario({"format": FORMAT, "data": data}, SOURCE, files)
    unconfirmed = {}
    for key, names in zip(ROLES, (scenario.data.fleets, scenario.data.index_names), strict=True):
        if names and "columns" not in data[key]:
            named = scenario.changed({f"data.{key}.columns": list(names)})
            if questions_a_column(doubts(scenario) - doubts(named)):
                unconfirmed[key] = list(names)
            else:
                scenario = named
    return scenario, unconfirmed


def _assumptions(scenario: Scenario, given: Raw) -> Iterator[str]:
    """What no table can show, and the reader takes for granted."""
    data = scenario.data
    if len(data.fleets) > 1:
        yield (
            f"The {len(data.fleets)} series of catch are fleets, to be added up"
            + ", all in weight" * (not data.in_numbers.any())
            + ". If any are rival estimates of one catch, keep only one in data.catch.columns."
        )
    if data.in_numbers.any():
        share = (data.catch * data.mean_weight)[:, data.in_numbers].sum() / data.total_catch.sum()
        yield (
            "Numbers times mean_weight are in the catch's unit, as thousands of fish times kg are "
            f"tonnes. That makes the fleets in numbers {share:.1%} of all the catch."
        )
    if isinstance(given.get("se"), dict) and "se_scale" not in given:
        yield 'The SEs are of the log index. If not, set data.se_scale = "natural".'


def _index_unit(name: str) -> str:
    """Catch rates of sharks are mostly in numbers."""
    unit = unit_in(name)
    return "weight" if (unit and not unit.endswith(FISH)) or "biomass" in fold(name) else "numbers"


def _sections(data: Raw) -> dict[str, Any]:
    """The keys of `[data]` itself, and each table under its header."""
    tables, settings = [], {}
    for key, value in data.items():
        if key in TABLES and isinstance(value, dict):
            tables.append((f"[data.{key}]", value))
        elif key == "lengths":
            tables += [("[[data.lengths]]", own) for own in value]
        elif key != "catch_unit":
            settings[key] = value
    return {"tables": tables, "settings": settings}
