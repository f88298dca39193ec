"""The estimator's table as it is built, and where in it each of the run's unknowns has gone."""

import math
from collections.abc import Mapping
from typing import Any

from mse.scenario.editing import Raw
from mse.stock_synthesis.fitting.priors import Link, is_exact, prior_of
from mse.stock_synthesis.reading.likelihoods import Likelihoods
from mse.stock_synthesis.reading.parameters import Block, Parameter, Parameters, is_close
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.variation import dotted

Keys = tuple[str, ...]
SAME, EXP = Link(), Link("exp")
CHANGES = {"add": "add", "delta": "add", "mult": "log_multiplier"}


class Unknowns:
    """`table` is `[estimators.integrated]`, and `values` the run's estimates by our names."""

    def __init__(self, run: SynthesisRun) -> None:
        self.run = run
        self.parameters, self.likelihoods = Parameters(run.report), Likelihoods(run.report)
        self.table: Raw = {}
        self.values: dict[str, float] = {}
        self.places: dict[str, Keys] = {}  # By the run's label.
        self.described: dict[str, str] = {}  # Plain words for some that we cannot estimate.
        self.inexact: list[str] = []  # The labels of those whose prior could not be kept.
        self.lacking: list[str] = []  # What the run fits and we do not, in words.

    def put(self, place: Keys, value: Any) -> None:
        """Write a value, and any tables above it."""
        table = self.table
        for key in place[:-1]:
            table = table.setdefault(key, {})
        table[place[-1]] = value

    def add(self, parameter: Parameter, place: Keys, link: Link = SAME, name: str = "") -> None:
        """Write a parameter: its prior if the run estimated it, or else its value."""
        self.put(place, self._entry(parameter, place, link, name))

    def _entry(self, parameter: Parameter, place: Keys, link: Link, name: str = "") -> Any:
        if not parameter.estimated:
            return float(f"{link(parameter.value):.6g}")
        if parameter.label in self.places:  # Two of our curves share it.
            return {"like": dotted(self.places[parameter.label])}
        self.places[parameter.label] = place
        self.values[name or dotted(place)] = link(parameter.value)
        if not is_exact(parameter, link):
            self.inexact.append(parameter.label)
        return prior_of(parameter, link)

    def add_by_year(
        self, base: Parameter, by_year: Mapping[int, float], place: Keys, link: Link = SAME
    ) -> bool:
        """Write a parameter with its time blocks, given its value in each year of the history.

        Nothing is written if all are fixed, or if blocks alone do not give those values.
        """
        blocks = self.parameters.blocks(base)
        periods = _periods(base, blocks, by_year)
        if not periods or not self.parameters.is_unknown(base):
            return False
        # The first period's value is also that of the equilibrium before it.
        keys = [("value",), *(("from", str(year)) for year in list(periods)[1:])]
        owners = dict(zip(keys if len(keys) > 1 else [()], periods.values(), strict=True))
        homes = {owner: key for key, owner in reversed(owners.items())}
        sources = {own: _source(own, blocks) for own in homes if own and own.form != "repl"}
        if sources and (link.function or not homes.keys() >= set(sources.values())):
            return False

        def like(owner: Block | None) -> Raw:
            return {"like": "base" if homes[owner] == ("value",) else int(homes[owner][-1])}

        for key, owner in owners.items():
            here = (*place, *key)
            if homes[owner] != key:
                self.put(here, like(owner))
            elif owner is None or owner.form == "repl":
                self.add(owner.parameter if owner else base, here, link)
            else:
                source, change = sources[owner], CHANGES[owner.form]
                full = {"like": dotted((*place, *homes[source]))}  # `value` has no short names.
                self.put(here, full if key == ("value",) else like(source))
                scale = Link(factor=link.factor if change == "add" else 1.0)
                self.add(owner.parameter, (*here, change), scale)
        return True

    def left_fixed(self) -> list[Parameter]:
        """What the run estimated and we do not."""
        return [p for p in self.parameters.all if p.estimated and p.label not in self.places]


def _source(block: Block, blocks: list[Block]) -> Block | None:
    """The block whose value this one changes; None for the base."""
    position = blocks.index(block)
    return blocks[position - 1] if block.form == "delta" and position else None


def _periods(
    base: Parameter, blocks: list[Block], by_year: Mapping[int, float]
) -> dict[int, Block | None]:
    """The block in force, or None for the base, from each year in which that changes.

    A report gives only the year in which a block begins, so its end is read from the values.
    """
    values: dict[Block | None, float] = {None: base.value}
    for block in blocks:
        own, before = block.parameter.value, values[_source(block, blocks)]
        changed = before * math.exp(min(own, 600)) if block.form == "mult" else before + own
        values[block] = own if block.form == "repl" else changed
    periods: dict[int, Block | None] = {}
    for year, value in sorted(by_year.items()):
        begun = [block for block in blocks if block.first_year <= year]
        latest = sorted(begun, key=lambda block: block.first_year)[-1:]
        fitting = [own for own in (*latest, None) if is_close(values[own], value)]
        if not fitting:
            return {}
        if not periods or fitting[0] != periods[max(periods)]:
            periods[year] = fitting[0]
    return periods
