"""A Stock Synthesis run as arrays by sex and age. Features that we cannot model are refused."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from mse.stock_synthesis.reading.curves import PrintedCurves
from mse.stock_synthesis.reading.fleets import CATCH_IN_NUMBERS, read_fleets
from mse.stock_synthesis.reading.refusals import BEVERTON_HOLT, LOW_FECUNDITY, refuse_unsupported
from mse.stock_synthesis.report_file import PRINT_TOLERANCE, ReportFile, numbers
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

__all__ = ["BEVERTON_HOLT", "LOW_FECUNDITY", "PRINT_TOLERANCE", "SynthesisRun"]


class SynthesisRun:
    """The estimates in one Report.sso."""

    def __init__(self, report: ReportFile) -> None:
        self.report = report
        self.series = report.table("TIME_SERIES", "era")
        self.history = self.series[self.series.era == "TIME"]
        self.biology = report.table(r"Biology_at_age\S*", "mat*fecund")
        self.biology = self.biology[np.isfinite(numbers(self.biology.seas))]
        parameters = report.table("PARAMETERS", "label")
        self.parameters = dict(zip(parameters.label, numbers(parameters.value), strict=True))
        self.curve_code = report.setting(r"(\d+)\s+#\s*SR_Function") or report.setting(
            r"SPAWN_RECRUIT.*Function:\s*(\d+)"
        )
        self.years = numbers(self.history.yr).astype(int)
        self.fleets = [
            int(name.split("_")[-1]) for name in self.series if name.startswith("dead(b)")
        ]
        refuse_unsupported(report, self.biology, self.curve_code)
        self.definitions = read_fleets(report)
        self.sexes = sorted(set(self.biology.sex))
        self.ages = [str(age) for age in range(len(self.biology) // len(self.sexes))]

    def by_fleet(self, quantity: str, fleet: int, era: str = "TIME") -> Array:
        """A fleet's column of the time series. The `era` is VIRG, INIT or TIME (the history)."""
        return numbers(self.series[self.series.era == era][f"{quantity}:_{fleet}"])

    def at_age(self, column: str) -> Array:
        """A column of the biology table, as (sex, age)."""
        return numbers(self.biology[column]).reshape(len(self.sexes), -1)

    def parameter(self, pattern: str, default: float | None = None) -> float:
        """The first parameter whose whole label matches."""
        value = next(
            (
                value
                for name, value in self.parameters.items()
                if re.fullmatch(pattern, name, re.IGNORECASE)
            ),
            default,
        )
        if value is None:
            raise InputError(f"{self.report.path}: there is no parameter {pattern}")
        return float(value)

    def numbers_at_age(self, era: str) -> Array:
        """Numbers (sex, age) at the start of an era's first year."""
        table = self.report.table("NUMBERS_AT_AGE", "era")
        rows = table[(table.era == era) & (table["beg/mid"] == "B")]
        return numbers(rows[rows.yr == rows.yr.iloc[0]][self.ages])

    @cached_property
    def indices(self) -> pd.DataFrame:
        """The index values that were fitted."""
        table = self.report.table("INDEX_2", "obs", required=False)
        return (
            table[(numbers(table.use) > 0) & np.isin(numbers(table.yr), self.years)]
            if len(table)
            else table
        )

    @cached_property
    def recruitment(self) -> pd.DataFrame:
        """The SPAWN_RECRUIT table, by its first column: Virg, Init and the years."""
        start = self.report.find(r"(Yr|year)\s+\S+\s+exp_recr\s")
        if start is None:
            return self.report.table("SPAWN_RECRUIT", "exp_recr").set_index("yr")
        return self.report.table_at(start).drop_duplicates("yr").set_index("yr")

    @property
    def r0(self) -> float:
        """Unfished recruitment. Some releases print 0 for it in the time series."""
        return float(self.recruitment.pred_recr["Virg"])

    def name(self, fleet: int) -> str:
        """A fleet's or survey's name."""
        return self.definitions[fleet].name

    def reports_numbers(self, fleet: int) -> bool:
        """Whether a fleet's catch is in numbers, and not in weight."""
        return self.definitions[fleet].catch_units == CATCH_IN_NUMBERS

    @cached_property
    def curves(self) -> PrintedCurves:
        """Selectivity, retention and discard mortality, and their parameters."""
        return PrintedCurves(self.report, self.biology, self.years)
