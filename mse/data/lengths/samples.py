"""Gathering the rows of a table of lengths into samples."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mse.common.wording import quoted
from mse.data.lengths.labels import PARTS, SEXES, STOCK_SYNTHESIS, Bin, meaning_of, read_bin
from mse.data.lengths.roles import Roles
from mse.data.lengths.settings import LengthTable
from mse.data.sheets.cells import Cell, Row, fold, tidy
from mse.data.sheets.numbers import interpretations, is_missing
from mse.data.sheets.remarks import doubt, remark
from mse.data.sheets.years import MONTHS
from mse.data.tables.layout import Layout
from mse.data.tables.parsing import NumberParser
from mse.data.tables.rows import ChosenRows, is_match
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import as_list


class SampleKey(NamedTuple):
    """What the rows of one sample share."""

    source: str  # Blank if the table does not say.
    year: int
    part: str
    label: str
    timing: float | None
    sizes_at: float | None


@dataclass
class Sample:
    """The fish of one sample, by sex and then by bin. A blank cell has no entry."""

    key: SampleKey
    line: int  # Its first row.
    fish: dict[str, dict[Bin, float]] = field(default_factory=dict)
    sizes: dict[str, float] = field(default_factory=dict)  # By the sex that the rows state.

    @property
    def has_zero(self) -> bool:
        """Whether it lists a bin with no fish."""
        return any(0 in own.values() for own in self.fish.values())

    @property
    def bins(self) -> frozenset[Bin]:
        """The bins that have a number for any sex."""
        return frozenset().union(*self.fish.values())

    def total(self, sex: str | None = None) -> float:
        """The sum of the counts of one sex, or of all."""
        return sum(sum(own.values()) for name, own in self.fish.items() if sex in (name, None))

    def place(self, file: str) -> str:
        """The sample, for a message."""
        return f"{file}, row {self.line} ({f'{self.key.source} {self.key.year}'.strip()})"


class SampleReader:
    """Reads the chosen rows of a table."""

    def __init__(self, table: LengthTable, whole: Layout, chosen: ChosenRows, roles: Roles) -> None:
        self.table, self.roles, self.layout, self.years = table, roles, chosen.layout, chosen.years
        self._parser = NumberParser(table.table, whole, chosen.layout)
        self._numbers: dict[tuple[int, Cell], float | None] = {}
        self._meanings: dict[tuple[int, Cell], str] = {}
        self._spellings: dict[str, str] = {}
        self._first_rows: dict[object, Row] = {}
        self._fleet_codes = {fold(code): name for code, name in table.fleet_codes.items()}
        self._unused: list[int] = []  # Rows with fish under a sex that is not theirs.
        self._unmeasured: list[int] = []  # Rows of one fish that has no length.
        # The sample sizes of rows that are combined, summed for each bin of a sample and sex.
        self._summed_sizes: dict[tuple[SampleKey, str], dict[Bin | None, float]] = {}
        self.has_combined = False

    def read(self) -> list[Sample]:
        """The samples of the fleets and years to use, in the order of their first rows."""
        table, samples = self.table, dict[SampleKey, Sample]()
        first, last = table.years or (0, 9999)
        wanted = set(map(fold, table.fleets or ()))
        for row, year in zip(self.layout.rows, self.years, strict=True):
            source = self._source(row)
            if not first <= year <= last or (wanted and fold(source) not in wanted):
                continue
            if not self.roles.counts and self._is_blank(row.cells[self.roles.single["length"]]):
                self._unmeasured.append(row.line)
                continue
            sex, part = self._coded(row, "sex"), self._coded(row, "part") or "all"
            label = " ".join(fold(row.cells[n]) for n in self.roles.sample)
            # Where a row can say that it is joint, those of one sex are samples of their own.
            label += f" {sex}" if self._marks_joint else ""
            times = self._timing(row), self._share_of_year(row, "sizes_at")
            key = SampleKey(source, year, part, label, *times)
            self._add(samples.setdefault(key, Sample(key, row.line)), row, sex)
        for name in table.fleets or ():
            if fold(name) not in self._spellings:
                hint = suggest(name, self._spellings.values())
                raise InputError(f"{table.file}: fleets: no row has '{name}'. {hint}")
        if not samples:
            raise InputError(f"{table.file}: no row is of the years and fleets that are chosen")
        self._warn_of_rows()
        for (key, sex), sizes in self._summed_sizes.items():
            if max(sizes.values()) > min(sizes.values()) * (1 + 1e-9):
                raise InputError(
                    f"{samples[key].place(table.file)}: the rows that are combined do not all list "
                    "the same bins, so their sample sizes cannot be added up. Keep them apart with "
                    "sample_column in place of combine, or give the key sample_size"
                )
            samples[key].sizes[sex] = max(sizes.values())
        return list(samples.values())

    @property
    def counts(self) -> list[float]:
        """The different numbers that were read as counts, before any were combined."""
        positions = {own.position for own in self.roles.counts}
        return [own for (n, _), own in self._numbers.items() if n in positions and own is not None]

    def _warn_of_rows(self) -> None:
        file = self.table.file
        if self._unused:
            doubt(
                f"{file}, row {self._unused[0]}: fish in the columns of another sex than the "
                f"row's were left out ({len(set(self._unused))} rows in all). Check their sex"
            )
        if self._unmeasured:
            remark(
                f"{file}, row {self._unmeasured[0]}: fish with no length were left out "
                f"({len(self._unmeasured):,} in all)"
            )

    @cached_property
    def _marks_joint(self) -> bool:
        position = self.roles.single.get("sex")
        if position is None or not any(own.sex for own in self.roles.counts):
            return False
        codes = self.table.sex_codes or {}
        has_word = any(meaning_of(own, SEXES) == "joint" for own in self.layout.column(position))
        return isinstance(codes, str) or "joint" in codes.values() or has_word

    def _add(self, sample: Sample, row: Row, stated: str) -> None:
        own_bin = None if self.roles.is_wide else self._bin(row)
        if self.roles.counts:
            self._check_repeat((sample.key, stated, own_bin), row)
        if stated == "joint" and not any(own.sex for own in self.roles.counts):
            raise InputError(
                f"{self.layout.file}, row {row.line}: a joint sample needs columns for each sex, "
                "headed like f50 and m50. Or give it a row of females and a row of males"
            )
        cells = [(self._number(row, n), headed, label) for n, headed, label in self.roles.counts]
        for count, headed, column_bin in cells or [(1.0, "", None)]:
            sex, label = self._sex(stated, headed), column_bin or own_bin
            if sex is None:
                self._unused += [row.line] * bool(count)
            elif count is not None and label is not None:
                fish = sample.fish.setdefault(sex, {})
                fish[label] = fish.get(label, 0.0) + count
        self._add_size(sample, row, stated or "joint", own_bin)

    def _sex(self, stated: str, headed: str) -> str | None:
        """The sex of a cell, from its row's and its column's; None if they disagree."""
        if stated in ("", "joint") or headed in ("", stated):
            return headed or stated or "pooled"
        # Stock Synthesis keeps pooled fish in the females' columns, and skips the males'.
        is_skipped = headed == "male" and self.table.sex_codes == "stock-synthesis"
        return "pooled" if stated == "pooled" and not is_skipped else None

    def _add_size(self, sample: Sample, row: Row, sex: str, label: Bin | None) -> None:
        position = self.roles.single.get("sample_size")
        if position is None:
            return
        size = self._number(row, position)
        if self.table.combine and self.roles.counts:
            if size is None and any(self._number(row, own.position) for own in self.roles.counts):
                place = self.layout.place(position, row.line)
                raise InputError(f"{place}: the sample size is blank. Fill it in, in every row")
            sizes = self._summed_sizes.setdefault((sample.key, sex), {})
            sizes[label] = sizes.get(label, 0.0) + (size or 0.0)
        elif size is not None and sample.sizes.setdefault(sex, size) != size:
            raise InputError(
                f"{self.layout.place(position, row.line)}: the sample size is {size:g}, but "
                f"{sample.sizes[sex]:g} in an earlier row of the same sample, which starts in row "
                f"{sample.line}. Repeat one size on all its rows, or tell the samples apart with "
                "sample_column. If these are the fish in each bin, name them with count_column"
            )

    def _check_repeat(self, key: object, row: Row) -> None:
        first = self._first_rows.setdefault(key, row)
        if first is row:
            return
        if self.table.combine:
            self.has_combined = True
            return
        labels = [self.layout.year_column, *self.roles.others]
        differing = [self.layout.title(n) for n in labels if first.cells[n] != row.cells[n]]
        what = "sample" if self.roles.is_wide else "bin of the same sample"
        apart = f'sample_column = "{differing[0]}"' if differing else "a column headed sample"
        raise InputError(
            f"{self.layout.file}, row {row.line}: this is the same {what} as row {first.line}"
            + f", but for {quoted(differing, 4)}" * bool(differing)
            + f'. Remove one, tell them apart with {apart}, or add them up with combine = "sum"'
        )

    def _source(self, row: Row) -> str:
        position = self.roles.single.get("fleet")
        name = self.table.fleet or "" if position is None else tidy(row.cells[position])
        if position is not None and not name:
            place = self.layout.place(position, row.line)
            raise InputError(f"{place}: name the fleet or index, in every row")
        name = self._fleet_codes.get(fold(name), name)
        return self._spellings.setdefault(fold(name), name)

    def _coded(self, row: Row, role: str) -> str:
        """A row's sex or part; blank if the table does not say."""
        position = self.roles.single.get(role)
        if position is None:
            return getattr(self.table, role) or ""
        key = position, row.cells[position]
        if key not in self._meanings:
            self._meanings[key] = self._meaning(row, position, role)
        return self._meanings[key]

    def _meaning(self, row: Row, position: int, role: str) -> str:
        cell, given = row.cells[position], getattr(self.table, f"{role}_codes") or {}
        codes = STOCK_SYNTHESIS[role] if isinstance(given, str) else given
        for code, meaning in codes.items():
            if is_match(cell, code) or (code.isdecimal() and is_match(cell, int(code))):
                return meaning
        if found := meaning_of(cell, SEXES if role == "sex" else PARTS):
            return found
        place = self.layout.place(position, row.line)
        allowed = "female, male or pooled" if role == "sex" else "all, retained or discarded"
        example = f'{role}_codes = {{ "{tidy(cell)}" = "..." }}'
        if self._is_blank(cell):
            if all(map(self._is_blank, set(self.layout.column(position)))):
                return ""
            raise InputError(
                f"{place}: the {role} is blank. Write {allowed}, or say what a blank means, "
                f"with {example}"
            )
        if interpretations(cell):
            raise InputError(
                f"{place}: '{tidy(cell)}' is a code, and databases differ in what it means. Say "
                f'whether it is {allowed}, with {example}, or set {role}_codes = "stock-synthesis"'
            )
        raise InputError(f"{place}: '{tidy(cell)}' is not {allowed}. Correct it, or set {example}")

    def _bin(self, row: Row) -> Bin:
        position = self.roles.single["length"]
        cell = row.cells[position]
        if interpretations(cell) and not str(cell).startswith("+"):
            length = self._number(row, position)
            found = None if length is None else Bin(length)
        else:
            found = read_bin(tidy(cell), self.table.decimal)
        if found == Bin(0) and not self.roles.counts:
            place = self.layout.place(position, row.line)
            raise InputError(
                f"{place}: a fish has a length of 0. If none was taken, set missing = 0"
            )
        if found is None:
            raise InputError(
                f"{self.layout.place(position, row.line)}: '{tidy(cell)}' is not a length, such "
                "as 50, 50-55 or 300+. Correct it, or leave the row out with where_not"
            )
        return found

    def _timing(self, row: Row) -> float | None:
        position = self.roles.single.get("month")
        if position is None:
            return self._share_of_year(row, "timing")
        cell = row.cells[position]
        if self._is_blank(cell):
            return None
        if fold(cell)[:3] in MONTHS:
            return MONTHS.index(fold(cell)[:3]) / 12
        month = min(interpretations(cell).values(), default=0)
        if not 1 <= month < 13:
            raise InputError(
                f"{self.layout.place(position, row.line)}: '{tidy(cell)}' is not a month from 1 "
                f'to 12. Correct it, or set ignore = ["{self.layout.title(position)}"]'
            )
        return (month - 1) / 12

    def _share_of_year(self, row: Row, role: str) -> float | None:
        position = self.roles.single.get(role)
        if position is None or (share := self._number(row, position)) is None:
            return None
        if share > 1:
            raise InputError(
                f"{self.layout.place(position, row.line)}: {share:g} is not a share of the year, "
                "from 0 to 1. Correct it; months go in a column headed month"
            )
        return share

    def _is_blank(self, cell: Cell) -> bool:
        return is_missing(cell) or any(is_match(cell, own) for own in as_list(self.table.missing))

    def _number(self, row: Row, position: int) -> float | None:
        """A cell's number, which is not negative, or None if it is blank."""
        key = position, row.cells[position]
        if key not in self._numbers:
            cell = row.cells[position]
            place = self.layout.place(position, row.line)
            self._numbers[key] = (
                None if self._is_blank(cell) else self._parse(position, cell, place)
            )
        return self._numbers[key]

    def _parse(self, position: int, cell: Cell, place: str) -> float:
        readings = interpretations(cell)
        if not readings or (self.table.decimal and self.table.decimal not in readings):
            raise InputError(f"{place}: '{tidy(cell)}' is not a number. Correct it")
        value = self._parser.parse(position, cell, place)
        if not 0 <= value <= 1e30:
            raise InputError(
                f"{place}: {value:g} is {'negative' if value < 0 else 'too large'}. Correct it, "
                f"or if it stands for no value, set missing = {value:g}"
            )
        return value
