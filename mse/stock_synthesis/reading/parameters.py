"""A run's parameters, with their bounds and priors, and which of them it estimated."""

import re
from typing import NamedTuple

import numpy as np

from mse.stock_synthesis.report_file import ReportFile, numbers


class Parameter(NamedTuple):
    """A row of PARAMETERS. What a deviation or an older report lacks is NaN."""

    label: str
    value: float
    estimated: bool
    low: float
    high: float
    prior: str  # Stock Synthesis's name for it, in lower case.
    centre: float
    spread: float
    cost: float  # Of its prior, in the objective.


class Block(NamedTuple):
    """A parameter that changes another from some year on."""

    parameter: Parameter
    form: str  # repl, add, mult or delta.
    first_year: int


class Parameters:
    """All of them, in the report's order."""

    def __init__(self, report: ReportFile) -> None:
        table = report.table("PARAMETERS", "label")
        table = table[table.num.str.isdecimal()].rename(columns={"prior_like": "pr_like"})
        table = table.reindex(columns=[*_COLUMNS, "label", "active_cnt", "pr_type"], fill_value="")
        self._shift = report.year_shift
        self.all = [
            Parameter(label, value, count.isdecimal(), low, high, kind.lower(), *prior)
            for label, count, kind, (value, low, high, *prior) in zip(
                table.label,
                table.active_cnt,
                table.pr_type,
                numbers(table[_COLUMNS]).tolist(),
                strict=True,
            )
        ]

    def matching(self, pattern: str) -> list[Parameter]:
        """Those whose whole label matches, in either case."""
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        return [own for own in self.all if matches(own.label)]

    def first(self, pattern: str) -> Parameter | None:
        """The first of those."""
        return next(iter(self.matching(pattern)), None)

    def bases(self, pattern: str) -> list[Parameter]:
        """Those that match, less any that make another vary by year."""
        return [own for own in self.matching(pattern) if not _VARIES.search(own.label)]

    def blocks(self, base: Parameter) -> list[Block]:
        """A parameter's time blocks, in order."""
        pattern = re.compile(rf"{re.escape(base.label)}_BLK\d+(repl|add|mult|delta)_(-?\d+)")
        found = ((own, pattern.fullmatch(own.label)) for own in self.all)
        return [Block(own, match[1], int(match[2]) + self._shift) for own, match in found if match]

    def of_gear(self, fleet: int, count: int, at_age: bool) -> list[Parameter]:
        """A fleet's `count` parameters at length, retention's among them, or else those at age."""
        # Version 3.30 ends a label with the fleet's number, and 3.24 has it after the first word.
        own = self.bases(rf"{_GEAR}(.*\({fleet}\)|[a-z]*_{fleet}(P_|Male|Fem|_).*)")
        return [] if len(own) < count else own[len(own) - count :] if at_age else own[:count]


_COLUMNS = ["value", "min", "max", "prior", "pr_sd", "pr_like"]
_GEAR = r"(Size|SzSel|Sel|Age(?!Key)|minage|maxage|Retain|DiscMort)"
_VARIES = re.compile(r"_(BLK\d|ENV|DEV|Trend)|_dev_(se|autocorr)")


def is_close(ours: float, printed: float) -> bool:
    """Whether a value worked out from printed parameters is the printed one."""
    return bool(np.isclose(ours, printed, rtol=3e-5, atol=2e-5))
