"""A run's parameters, with their bounds and priors, and which of them it estimated."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.stock_synthesis.reading.inputs import texts
from mse.stock_synthesis.report_file import ReportFile, as_numbers, numbers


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
        self.were_fitted = any(own.estimated for own in self.all)
        if not self.were_fitted:  # The report then gives every parameter a negative phase.
            self.all = list(_as_in_control_file(self.all, next(texts(report, "control"), "")))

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

    def is_unknown(self, base: Parameter) -> bool:
        """Whether the run estimated a parameter, or any of its time blocks."""
        return base.estimated or any(own.parameter.estimated for own in self.blocks(base))

    def of_gear(self, fleet: int, count: int, at_age: bool) -> list[Parameter]:
        """A fleet's `count` parameters at length, retention's among them, or else those at age."""
        # Version 3.30 ends a label with the fleet's number, and 3.24 has it after the first word.
        own = self.bases(rf"{_GEAR}(.*\({fleet}\)|[a-z]*_{fleet}(P_|Male|Fem|_).*)")
        return [] if len(own) < count else own[len(own) - count :] if at_age else own[:count]


_COLUMNS = ["value", "min", "max", "prior", "pr_sd", "pr_like"]
_GEAR = r"(Size|SzSel|Sel|Age(?!Key)|minage|maxage|Retain|DiscMort)"
_VARIES = re.compile(r"_(BLK\d|ENV|DEV|Trend)|_dev_(se|autocorr)")


def _as_in_control_file(parameters: list[Parameter], text: str) -> Iterator[Parameter]:
    """The parameters, with R0 and those that have a phase in the file marked as estimated."""
    words = [line.split() for line in re.sub(r"#.*", "", text).splitlines()]
    lines = [as_numbers(own).tolist() for own in words if own]
    phases, start = _deviation_phases(parameters, [own for line in lines for own in line]), 0
    rows = [line for line in lines if len(line) in (7, 14)]  # Bounds first, and the phase seventh.
    for own in parameters:
        phase = phases.get(own.label.split("_")[0], -1.0)
        if not re.search("Recr(Dev|_)|InitAge|Impl_err", own.label):
            # Both list them in one order. The report may have values from a .par file.
            for row in range(start, len(rows)):
                if is_close(rows[row][0], own.low) and is_close(rows[row][1], own.high):
                    phase, start = rows[row][6], row + 1
                    break
        yield own._replace(estimated=phase > 0 or own.label == "SR_LN(R0)")


def _deviation_phases(parameters: list[Parameter], values: list[float]) -> dict[str, float]:
    """By era. They follow the first and last years of the main deviations."""
    years = [int(own.label[13:]) for own in parameters if own.label.startswith("Main_RecrDev_")]
    for at in range(len(values) - 7) if years else ():
        if values[at] in (1, 2, 3, 4) and values[at + 1 : at + 3] == [years[0], years[-1]]:
            main, advanced, _, early, late = values[at + 3 : at + 8]
            if advanced == 1:  # A late phase of 0 stands for one after all the others.
                return {"Main": main, "Early": early, "Late": late or 1.0}
            return {"Main": main, "Late": 1.0}
    return {}


def is_close(ours: float, printed: float) -> bool:
    """Whether a value worked out from printed parameters is the printed one."""
    return bool(np.isclose(ours, printed, rtol=3e-5, atol=2e-5))
