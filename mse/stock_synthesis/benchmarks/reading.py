"""Reading a run's benchmarks: their years, their mix of fleets and their values."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.common import limits
from mse.data.sheets.text import read_bytes
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.settings import Array

# Codes of the forecast file.
FIRST_YEAR, END_OF_LIST, YEARS_BY_FACTOR = -999, -9999, -12345
WITH_BLIMIT, ECONOMIC_YIELD, FORECAST_MIX, RELATIVE_F_FACTOR = 3, 5, 2, 11


class Years(NamedTuple):
    """A span of the history."""

    first: int
    last: int


class BenchmarkYears(NamedTuple):
    """The years that a run averages over for its reference points."""

    biology: Years
    selectivity: Years
    relative_f: Years


class Points(NamedTuple):
    """Three reference points, under the names that references.csv gives them."""

    MSY: float  # Dead catch.
    SBmsy: float
    SPRmsy: float


def derived_quantity(run: SynthesisRun, pattern: str) -> float:
    """A value of the DERIVED_QUANTITIES table, or NaN."""
    table = run.report.table("DERIVED_QUANTITIES", "label", required=False)
    rows = table[table.label.str.fullmatch(pattern, case=False)] if len(table) else table
    return float(numbers(rows.value)[0]) if len(rows) else np.nan


def printed_points(run: SynthesisRun) -> Points:
    """The run's own values. They are NaN if it has none."""
    labels = ("(Dead_Catch|TotYield)_MSY", "S[SP]B_MSY", "SPR_MSY")
    values = [derived_quantity(run, label) for label in labels]
    return Points(*(values if any(value > 0 for value in values) else [np.nan] * 3))


def _text(run: SynthesisRun, *names: str) -> str:
    """The first of some files that is beside the report, or nothing."""
    present = {file.name.lower(): file for file in run.report.path.parent.iterdir()}
    for name in names:
        if name in present and present[name].is_file() and present[name].stat().st_size:
            return read_bytes(present[name], limits.REPORT_FILE_BYTES).decode("latin-1")
    return ""


def _numbers_in(text: str) -> Iterator[float]:
    """The numbers with which a text starts, comments aside."""
    for word in re.sub(r"#.*", "", text).split():
        try:
            yield float(word)
        except ValueError:
            return


def _row_under(run: SynthesisRun, heading: str) -> list[float]:
    """The numbers on the line below a heading of Forecast-report.sso."""
    found = re.search(rf"(?m)^{heading}.*\n(.*)", _text(run, "forecast-report.sso"))
    return list(_numbers_in(found[1])) if found else []


def by_fleet(run: SynthesisRun, heading: str, fleets: list[int]) -> Array | None:
    """A row of Forecast-report.sso for some fleets, such as `Bmark_relF`, if it is there."""
    row = _row_under(run, heading)
    return np.array(row)[np.array(fleets) - 1] if len(row) >= max(fleets) else None


def benchmark_years(run: SynthesisRun) -> BenchmarkYears | None:
    """The years as the run echoed them, or else as its forecast file asks for them."""
    try:
        asked = _forecast_file(run)
    except StopIteration:  # The file is absent, or cut short.
        asked = None
    echoed = _row_under(run, "#_Bmark_years")
    if len(echoed) < 6:
        return asked.years if asked else None
    years = _spans(run, echoed)
    if asked and asked.uses_forecast_mix:
        return years._replace(relative_f=asked.years.relative_f)
    return years


class _Request(NamedTuple):
    years: BenchmarkYears
    uses_forecast_mix: bool


def _forecast_file(run: SynthesisRun) -> _Request | None:
    """What the forecast file asks for. It has no labels, so its numbers are taken in order."""
    given = _numbers_in(_text(run, "forecast.ss_new", "forecast.ss"))

    def take(count: int) -> list[float]:
        return [next(given) for _ in range(count)]

    def rows(width: int) -> list[list[float]]:
        found = []
        while (row := take(width))[0] != END_OF_LIST:
            found.append(row)
        return found

    benchmarks, method = take(2)
    if method == ECONOMIC_YIELD:
        take(1)
        rows(4)  # Costs and prices.
    take(3 if benchmarks == WITH_BLIMIT else 2)  # The targets.
    *codes, basis = take(7 if (run.report.version or "").startswith("3.24") else 11)
    if not benchmarks or basis not in (1, FORECAST_MIX) or any(code % 1 for code in codes):
        return None
    years = _spans(run, codes)
    if basis != FORECAST_MIX:
        return _Request(years, uses_forecast_mix=False)
    if take(1)[0] <= 0:  # With no forecast of its own, the run takes the last year's F.
        mix = [0.0, 0.0]
    elif take(3)[-1] == YEARS_BY_FACTOR:
        mix = next((row[2:] for row in rows(4) if row[0] == RELATIVE_F_FACTOR), [0.0, 0.0])
    else:
        mix = take(3)[1:]
    return _Request(years._replace(relative_f=_span(run, mix)), uses_forecast_mix=True)


def _spans(run: SynthesisRun, codes: list[float]) -> BenchmarkYears:
    return BenchmarkYears(*(_span(run, codes[start : start + 2]) for start in (0, 2, 4)))


def _span(run: SynthesisRun, codes: list[float]) -> Years:
    """Two codes as years: -999 is the first year, and 0 or less counts back from the last."""
    first, last = run.years[[0, -1]]
    years = [
        first if code == FIRST_YEAR else code + (last if code <= 0 else run.report.year_shift)
        for code in codes
    ]
    return Years(*sorted(int(np.clip(year, first, last)) for year in years))
