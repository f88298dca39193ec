"""The selectivity and retention that a run printed, and their parameters, by year."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from mse.stock_synthesis.reading.inputs import length_key_tolerance
from mse.stock_synthesis.report_file import ReportFile, as_numbers, numbers
from operating_models.common.settings import Array

T = TypeVar("T")
MID_YEAR = 0.5
ROUNDING = 2e-5  # Of a product of printed values.
LEAST_WHOLE = 0.05  # Of the catch. A ratio to less than this is lost in rounding.
Basis = Literal["Size", "Age"]
# The factors of LEN_SELEX that are selectivity times a share: all, those kept, and those killed.
Fate = Literal["Lsel", "Keep", "Dead"]


class Selected(NamedTuple):
    """What a gear takes at each sex and age."""

    values: Array  # (sex, age)
    weight: Array  # (sex, age): the mean weight of the fish taken.


class PrintedCurves:
    """LEN_SELEX, AGE_SELEX and selparm_By_Year. `years` are those of the history."""

    def __init__(self, report: ReportFile, biology: pd.DataFrame, years: Array) -> None:
        self._report, self._biology, self._years = report, biology, years
        self._sexes = biology.sex.nunique()
        self._curves: dict[tuple[str, int], dict[int, Array]] = {}
        self.lengths = self._read("LEN_SELEX", ("Lsel", "Ret", "Mort", "Keep", "Dead"))
        self.ages = self._read("AGE_SELEX", ("Asel", "Asel2", "bodywt", "Aret"))
        self._bins = report.table("BIOLOGY", "bin")[: len(self.lengths)]
        self.edges = numbers(self._bins.filter(regex="^(low|len_lo)$"))[:, 0]  # The lower ones.

    def _read(self, section: str, factors: tuple[str, ...]) -> Array:
        """Keep a section's curves from the first year on, and return its lengths or ages."""
        table = self._report.table(section, "factor")
        table = table[table.factor.isin(factors)].drop_duplicates(["factor", "fleet", "yr", "sex"])
        table = table[numbers(table.yr) >= self._years[0]]
        cells = table.iloc[:, table.columns.get_loc("label") + 1 :]
        # The joins of a double normal can leave it a little below 0.
        values = np.nan_to_num(numbers(cells), posinf=0.0).clip(0.0)
        for (factor, fleet, year), rows in table.groupby(["factor", "fleet", "yr"]).indices.items():
            by_sex = np.broadcast_to(values[rows], (self._sexes, values.shape[1]))
            self._curves.setdefault((factor, int(fleet)), {})[int(year)] = by_sex
        return np.array(cells.columns, dtype=float)

    def by_year(self, factor: str, fleet: int) -> dict[int, Array]:
        """A factor (sex, length or age) in the years that it is printed for, in order.

        Most are printed only when they change. A run with no forecast prints zeros for it.
        """
        printed = self._curves.get((factor, fleet), {})
        history = {year: printed[year] for year in sorted(printed) if year <= self._years[-1]}
        if factor in ("Ret", "Mort") and history:
            return history | {year: own[factor] for year, own in self._forecast_shares(fleet)}
        # A fleet may truly keep nothing in the forecast, so its selectivity is the witness.
        witness = self._curves.get(("Lsel", fleet), {}) if factor in ("Keep", "Dead") else printed
        return history | {
            year: printed[year]
            for year in sorted(printed)
            if year > self._years[-1] and np.any(witness.get(year, 0))
        }

    def _forecast_shares(self, fleet: int) -> Iterator[tuple[int, dict[str, Array]]]:
        """Ret and Mort in the forecast's years. Some releases print placeholders for these."""
        caught, kept, dead = (self.by_year(factor, fleet) for factor in ("Lsel", "Keep", "Dead"))
        last = int(self._years[-1])
        for year in sorted(own for own in caught.keys() & kept.keys() & dead.keys() if own > last):
            wholes = {"Ret": caught[year], "Mort": caught[year] - kept[year]}
            parts = {"Ret": kept[year], "Mort": dead[year] - kept[year]}
            shares = {}
            for factor, whole in wholes.items():
                printed = self._curves[factor, fleet]
                candidates = [in_force(printed, last), in_force(printed, year)]
                shares[factor] = _share(parts[factor], whole, caught[year], candidates)
            yield year, shares

    def parameters(self, basis: Basis, fleet: int) -> dict[int, Array]:
        """A fleet's parameters as they were in each year, after any blocks or deviations."""
        return self._parameters.get((basis, fleet), {})

    @cached_property
    def _parameters(self) -> dict[tuple[str, int], dict[int, Array]]:
        found: dict[tuple[str, int], dict[int, Array]] = {}
        for basis in ("Size", "Age"):
            start = self._report.find(rf"selparm\({basis}\)_By_Year")
            if start is None:
                continue
            first = 3 if "Change?" in self._report.lines[start + 1] else 2
            for words in map(str.split, self._report.lines[start + 2 :]):
                if len(words) < first or not words[0].isdecimal():
                    break
                values = as_numbers(words[first:])
                # Zeros mark a year in which they were not worked out.
                if values.any() and np.isfinite(values).all():
                    year = int(words[1]) + self._report.year_shift
                    found.setdefault((basis, int(words[0])), {})[year] = values
        return found

    @cached_property
    def first_data_length(self) -> float | None:
        """The lower edge of the first bin of length data, if the report gives it."""
        printed = self._report.setting(r"(?:area seas )?Fleet N_obs len_bins\s+(\S+)")
        return float(printed) if printed else None

    @cached_property
    def forecast_mean_years(self) -> range:
        """The years over which selectivity is averaged for the forecast, if it is."""
        span = self._report.setting(r"COMBINED_ALK.*With_MeanSel_From:\s*(\d+ - \d+)")
        first, last = map(int, (span or "1 - 0").split(" - "))
        return range(first + self._report.year_shift, last + self._report.year_shift + 1)

    @cached_property
    def key_tolerance(self) -> float:
        """The share of each age's lengths below which the run may have cut off the tails."""
        return length_key_tolerance(self._report)

    def trims_key(self, fleet: int) -> bool:
        """Whether a fleet's printed selectivity at age leaves those tails out."""
        printed = self.by_year("Asel2", fleet)
        if not (self.key_tolerance and printed):
            return False
        year = min(printed)
        whole, trimmed = (
            in_force(self._from_lengths(fleet, "Lsel", MID_YEAR, trim), year).values
            for trim in (False, True)
        )
        return bool(np.abs(trimmed - printed[year]).sum() < np.abs(whole - printed[year]).sum())

    def selected(
        self, fleet: int, fate: Fate, sizes_at: float = MID_YEAR, trim: bool = False
    ) -> dict[int, Selected]:
        """What a fleet takes at age, by year, when fish have their sizes at 0 or `MID_YEAR`.

        With `trim`, fish in the tails that `key_tolerance` cuts off are not taken.
        """
        combined, weight = self.by_year("Asel2", fleet), self.by_year("bodywt", fleet)
        if (
            fate == "Lsel"
            and sizes_at == MID_YEAR
            and not trim
            and combined
            and combined.keys() == weight.keys()
        ):
            return {year: Selected(combined[year], weight[year]) for year in combined}
        return self._from_lengths(fleet, fate, sizes_at, trim)

    def _from_lengths(
        self, fleet: int, fate: Fate, sizes_at: float, trim: bool
    ) -> dict[int, Selected]:
        at_length, at_age = self.by_year(fate, fleet), self.by_year("Asel", fleet)
        when, found = "mid" if sizes_at else "beg", {}
        key = self._trimmed_key(when) if trim else self._length_key(when)
        for year in sorted({*at_length, *at_age}):
            curve = in_force(at_length, year)
            share = np.einsum("sal,sl->sa", key, curve)
            weighed = np.einsum("sal,sl->sa", key, curve * self._weight_at_length)
            mean_weight = weighed / np.maximum(share, 1e-300)
            found[year] = Selected(in_force(at_age, year) * share, mean_weight)
        return found

    @cached_property
    def _weight_at_length(self) -> Array:
        # A one-sex report may head a column for males that its rows lack, or name no sex.
        return numbers(self._bins.filter(regex="^wt(_len)?(_[fm])?$")).T[: self._sexes]

    def _sizes(self, column: str, when: str) -> Array:
        return numbers(self._biology[f"{column}_{when}"]).reshape(self._sexes, -1, 1)

    def _trimmed_key(self, when: str) -> Array:
        """Shares (sex, age, length) that sum to less than 1, as the run's do with a tolerance.

        It keeps the bins from one after the first lower edge that has the tolerance below it, to
        one after the first that has no more than that above it. The last also takes longer fish.
        """
        below = special.ndtr((self.edges - self._sizes("len", when)) / self._sizes("sd", when))
        bins = np.arange(len(self.edges))
        first, last = (
            np.minimum((below < share).sum(axis=-1, keepdims=True) + 1, bins[-1])
            for share in (self.key_tolerance, 1 - self.key_tolerance)
        )
        return np.asarray(np.diff(np.where(bins > last, 1.0, below), append=1.0) * (bins >= first))

    def _length_key(self, when: str) -> Array:
        """Shares (sex, age, length), normal or lognormal as the printed weights show."""
        mean, sd, weight = (self._sizes(column, when) for column in ("len", "sd", "wt"))
        inner = self.edges[1:]
        keys = [
            np.diff(special.ndtr(scores), prepend=0.0, append=1.0)
            for scores in ((inner - mean) / sd, np.log(inner / mean) / sd + sd / 2)
        ]
        return min(
            keys, key=lambda key: np.abs(key @ self._weight_at_length[..., None] - weight).sum()
        )


def _share(part: Array, whole: Array, caught: Array, candidates: list[Array]) -> Array:
    """The share (sex, length) that turns `whole` into `part`: a candidate, or else their ratio."""
    for candidate in candidates:
        if (np.abs(candidate * whole - part) <= ROUNDING * caught).all():
            return candidate
    shares, bins = candidates[0].copy(), np.arange(whole.shape[1])
    for sex, known in enumerate(whole > LEAST_WHOLE * caught):
        if known.any():
            shares[sex] = np.interp(bins, bins[known], part[sex, known] / whole[sex, known])
    return np.asarray(shares.clip(0.0, 1.0).round(6))


def in_force(by_year: dict[int, T], year: int) -> T:
    """The entry of the latest year up to `year`, or else the first."""
    return by_year[max((own for own in by_year if own <= year), default=min(by_year))]
