"""A run's length samples as they were given, from its data file.

CompReport.sso has them only after their tails are folded and a constant is added. The layout of
the data file differs between releases, so each part is found by its shape, and is then checked
against the samples that the report says were fitted.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mse.stock_synthesis.reading import inputs
from mse.stock_synthesis.report_file import ReportFile, as_numbers, numbers
from operating_models.common.settings import Array

END = -9999  # Closes a list in version 3.30.
NUMBERS = 2  # The unit of a size frequency that counts fish.
CENTIMETRES = {3: 1.0, 4: 2.54}  # By the scale of a size frequency. The others are weights.
MOST_METHODS = 30


class UnreadError(Exception):
    """The samples cannot be read. The message says why."""


class Controls(NamedTuple):
    """How a sample is fitted, in the order of the data file."""

    tail: float = -1.0
    constant: float = 1e-4
    unsexed_bins: float = 0
    top_bins: float = 0
    errors: float = 0  # 0 multinomial, 1 and 2 Dirichlet-multinomial, 3 Tweedie.
    theta_number: float = 0
    least_size: float = 1.0


class Sample(NamedTuple):
    """One row of the data file, in Stock Synthesis's codes."""

    kind: str  # `length`, or a method of size frequencies, as `sizefreq_1`.
    fleet: int
    year: int
    month: float  # Negative in a super-period, and over 1000 to give a fishery a time of year.
    sex: int
    part: int
    size: float
    edges: tuple[float, ...]
    counts: Array  # (sex, bin)
    controls: Controls


class Compositions:
    """Reads the samples that a run fitted. `sexes` and `fleets` are how many it has."""

    def __init__(self, report: ReportFile, sexes: int, fleets: int) -> None:
        self._report, self._sexes, self._fleets = report, sexes, fleets
        self._is_old = (report.version or "").startswith("3.24")
        self.notes: list[str] = []

    def lengths(self) -> list[Sample]:
        """The ordinary length compositions."""
        return self._checked("FIT_LEN_COMPS", self._length_readings)

    def size_frequencies(self) -> list[Sample]:
        """The generalised size frequencies that count fish by length."""
        samples = self._checked("FIT_SIZE_COMPS", self._size_readings)
        if any(not own.edges for own in samples):
            self.notes.append("size frequencies in or by weight")
        return [own for own in samples if own.edges]

    def _checked(
        self, section: str, readings: Callable[[Array], Iterator[list[Sample]]]
    ) -> list[Sample]:
        fitted = self._fitted(section)
        texts = list(inputs.texts(self._report, "data"))
        if not texts:
            raise UnreadError("neither the data file nor its echo is beside the report")
        for text in texts:
            for samples in readings(_numbers_in(text)):
                used = [own for own in samples if own.fleet > 0 and own.size > 0]
                used = [own for own in used if (own.fleet, own.year) in fitted]
                if used and Counter((own.fleet, own.year) for own in used) == fitted:
                    return [own for own in used if own.counts.any()]
        raise UnreadError(f"the data file does not hold the samples that {section} lists")

    def _fitted(self, section: str) -> Counter[tuple[int, int]]:
        """How many samples the run fitted, by fleet and year."""
        start, found = self._report.find(rf"{section}(\s|$)"), []
        if start is None:
            raise UnreadError(f"the {section} table is missing from the report")
        columns: list[str] = []
        for words in map(str.split, self._report.lines[start + 1 :]):
            if words and words[0] == "Fleet":  # A summary by fleet may follow the samples.
                columns = words if "Yr" in words else []
            elif words and words[0].isdecimal() and columns:
                if "skip" not in words and len(words) > columns.index("Yr"):
                    year = int(words[columns.index("Yr")]) + self._report.year_shift
                    found.append((int(words[0]), year))
            elif words and (words[0].isupper() or words[0].startswith("Length_Comp")):
                break
            elif words and section == "FIT_SIZE_COMPS" and not words[0].startswith("#"):
                columns = []  # A summary lies between one method's samples and the next's.
        return Counter(found)

    def _length_readings(self, values: Array) -> Iterator[list[Sample]]:
        """What follows each place where the file lists the report's bins."""
        printed = self._report.setting(r"(?:area seas )?Fleet N_obs len_bins\s+(.*)")
        if not printed:
            raise UnreadError("the OVERALL_COMPS table, which gives their bins, is missing")
        bins = as_numbers(printed.split())
        width = 6 + self._sexes * len(bins)
        for at in np.flatnonzero(values[: -len(bins) - 1] == len(bins)).tolist():
            start = at + 1 + len(bins)
            edges = values[at + 1 : start]
            if not np.allclose(edges, bins, rtol=1e-5):
                continue
            for controls in self._controls(values[:at]):
                if controls.keys() == {None}:  # As in 3.24, the rows are counted first.
                    rows = _rows(values, start + 1, values[start], width)
                else:
                    ends = np.flatnonzero(values[start::width] == END)
                    rows = _rows(values, start, ends[0] if len(ends) else 0, width)
                yield [
                    self._sample("length", row, edges, _for(controls, abs(row[2]), row[4]))
                    for row in rows
                ]

    def _controls(self, before: Array) -> Iterator[dict[tuple[int, int] | None, Controls]]:
        """The readings of the numbers before the bins, by fleet and part. None stands for all."""
        printed = self._report.table("Length_comp_error_controls", "partition", required=False)
        if len(printed):
            rows = numbers(printed.iloc[:, :9]).tolist()
            yield {(int(row[0]), int(row[1])): Controls(*row[2:]) for row in rows}
            return
        for width in () if self._is_old else (7, 6):
            size = width * self._fleets
            if len(before) > size and before[-size - 1] == 1:
                rows = before[-size:].reshape(-1, width).tolist()
                if all(0 <= row[1] < 1 and row[2] % 1 == 0 for row in rows):
                    yield {(fleet, 0): Controls(*row) for fleet, row in enumerate(rows, 1)}
        yield {None: Controls(*before[-3:].tolist())}

    def _size_readings(self, values: Array) -> Iterator[list[Sample]]:
        """What follows each place that could open the size frequencies."""
        for at in np.flatnonzero(np.isin(values, range(1, MOST_METHODS))).tolist():
            count = int(values[at])
            # Each method's bins, unit, scale, constant and samples; and lately, its errors.
            lines = 7 if values[at - 1] == -1 else 5
            top = _rows(values, at + 1, lines, count)
            if len(top) and _opens_size_frequencies(top):
                yield list(self._size_samples(values, at + 1 + top.size, top.T))

    def _size_samples(self, values: Array, at: int, methods: Array) -> Iterator[Sample]:
        ends = at + np.cumsum(methods[:, 0]).astype(int)
        at = int(ends[-1])
        for _ in range(int(methods[:, 4].sum())):
            if at >= len(values) or values[at] not in range(1, len(methods) + 1):
                return
            method = int(values[at])
            bins, unit, scale, constant, _, *errors = methods[method - 1].tolist()
            row = values[at + 1 : (at := at + 7 + self._sexes * int(bins))]
            if at > len(values):
                return
            edges = np.abs(values[ends[method - 1] - int(bins) : ends[method - 1]])
            controls = Controls(-1.0, constant, 0, 0, *errors)._replace(least_size=0.0)
            sample = self._sample(
                f"sizefreq_{method}", row, edges * CENTIMETRES.get(scale, 1.0), controls
            )
            yield sample if unit == NUMBERS and scale in CENTIMETRES else sample._replace(edges=())

    def _sample(self, kind: str, row: Array, edges: Array, controls: Controls) -> Sample:
        year, month, fleet, sex, part, size = row[:6].tolist()
        return Sample(
            kind=kind,
            fleet=int(fleet),
            year=int(year) + self._report.year_shift,
            month=month,
            sex=int(sex),
            part=int(part),
            size=size,
            edges=tuple(edges.round(6).tolist()),
            counts=row[6:].reshape(self._sexes, -1),
            controls=controls,
        )

    def old_timings(self) -> list[float]:
        """Version 3.24's share of the year for each fleet's samples; negative for all year."""
        text = next(inputs.texts(self._report, "data"))
        # They follow two years, the seasons and their months, four counts and the fleets' names.
        return _numbers_in(text)[9 : 9 + self._fleets].tolist()


def _numbers_in(text: str) -> Array:
    """Each word outside the comments, with NaN for a name."""
    return as_numbers(re.sub(r"#.*", "", text).split())


def _rows(values: Array, start: int, count: float, width: int) -> Array:
    """So many rows from a position; none if the numbers do not reach."""
    rows = values[start : start + int(count) * width] if count >= 1 else values[:0]
    is_whole = len(rows) == count * width and np.isfinite(rows).all()
    return (rows if is_whole else rows[:0]).reshape(-1, width)


def _for(controls: dict[tuple[int, int] | None, Controls], fleet: float, part: float) -> Controls:
    keys = ((int(fleet), int(part)), (int(fleet), 0), None)
    own = (value for key, value in controls.items() if key and key[0] == fleet)
    return next((controls[key] for key in keys if key in controls), next(own, Controls()))


def _opens_size_frequencies(top: Array) -> bool:
    bins, units, scales, constants, samples = top[:5]
    return bool(
        ((bins >= 2) & (bins % 1 == 0) & (samples >= 0) & (samples % 1 == 0)).all()
        and np.isin(units, (1, 2)).all()
        and np.isin(scales, (1, 2, 3, 4)).all()
        and ((constants >= 0) & (constants < 1)).all()
    )
