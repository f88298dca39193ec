"""A Stock Synthesis run as arrays by sex and age. Features that we cannot model are refused."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mse.stock_synthesis.reading.fleets import CATCH_IN_NUMBERS, read_fleets
from mse.stock_synthesis.reading.refusals import BEVERTON_HOLT, LOW_FECUNDITY, refuse_unsupported
from mse.stock_synthesis.report_file import PRINT_TOLERANCE, ReportFile, numbers
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

__all__ = ["BEVERTON_HOLT", "LOW_FECUNDITY", "PRINT_TOLERANCE", "SynthesisRun"]


class FleetSelectivity(NamedTuple):
    """What a fleet or survey catches."""

    values: Array  # (sex, age)
    weight: Array  # (sex, age): the mean weight of the fish selected.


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
        self.age_curves = report.table("AGE_SELEX", "factor")

    def _selex_rows(
        self, factor: str, fleet: int | None = None, table: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """One factor's rows in the history's years, from AGE_SELEX unless `table` is given."""
        table = self.age_curves if table is None else table
        rows = table[(table.factor == factor) & ((table.fleet == str(fleet)) | (fleet is None))]
        return rows[np.isin(numbers(rows.yr), self.years)]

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
    def _length_curves(self) -> pd.DataFrame:
        return self.report.table("LEN_SELEX", "factor")

    def selectivity_varies(self, fleet: int) -> bool:
        """Whether a fleet's curve changes within the years of the history."""
        groups = [(self._selex_rows(factor, fleet), self.ages) for factor in ("Asel2", "Asel")]
        lengths = self._length_curves
        groups.append(
            (
                self._selex_rows("Lsel", fleet, lengths),
                lengths.columns[lengths.columns.get_loc("label") + 1 :],
            )
        )
        return any(
            _varies(numbers(own[columns]))
            for rows, columns in groups
            for _, own in rows.groupby("sex")
        )

    def selectivity(self, fleet: int) -> FleetSelectivity:
        """A fleet's selectivity at age, in the first year that it is printed for."""

        def first(factor: str) -> Array:
            return numbers(self._selex_rows(factor, fleet).groupby("sex").head(1)[self.ages])

        curve, weight = first("Asel2"), first("bodywt")
        if not len(curve):  # Version 3.24 does not print this for surveys.
            curve = first("Asel") * self._length_selectivity(fleet)
        return FleetSelectivity(curve, weight if len(weight) else self.at_age(f"selwt:_{fleet}"))

    def _length_selectivity(self, fleet: int) -> Array:
        """Selectivity at length, averaged over the normal spread of mid-year length: (sex, age)."""
        rows = self._selex_rows("Lsel", fleet, self._length_curves).groupby("sex").head(1)
        curve = numbers(rows.iloc[:, rows.columns.get_loc("label") + 1 :])
        edges = numbers(
            self.report.table("BIOLOGY", "bin")
            .iloc[: curve.shape[1], :]
            .filter(regex="^(low|len_lo)$")
        )[1:, 0]
        below = special.ndtr(
            (edges - self.at_age("len_mid")[..., None]) / self.at_age("sd_mid")[..., None]
        )
        return np.asarray(np.einsum("sal,sl->sa", np.diff(below, prepend=0.0, append=1.0), curve))


def _varies(values: Array) -> bool:
    return bool(len(values)) and not np.allclose(
        values, values[0], rtol=PRINT_TOLERANCE, atol=1e-7, equal_nan=True
    )
