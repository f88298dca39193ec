"""Finding each table's sheet and columns, where the user named only a file.

A choice is made only where the headings leave one plain reading, and each is added to `choices`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mse.analyses.starting.headings import holds_years, may_be_a_name, role_of, role_of_sheet
from mse.common.wording import quoted
from mse.data.files import Files
from mse.data.screening.strays import without_strays
from mse.data.screening.values import Role, shared_values
from mse.data.sheets.cells import fold
from mse.data.sheets.headings import ANYWHERE, Kind, other_words
from mse.data.sheets.remarks import recording
from mse.data.sheets.workbooks import SheetNotNamedError, is_workbook, read_workbook
from mse.data.tables.reader import TableReader
from mse.data.tables.series import Series
from mse.scenario.editing import Raw
from mse.scenario.messages import validate
from operating_models.common.errors import InputError
from operating_models.common.table_settings import Table, as_list

ROLES: dict[str, Role] = {"catch": "catch", "indices": "index"}
ERRORS = ("se", "cv")
LEAST_FLEET_SHARE = 0.02


def questions_a_column(doubts: Iterable[str]) -> bool:
    """Whether any of the reader's doubts is about a column that it went on to use."""
    return any("left out" not in text for text in doubts)


@dataclass
class Finder:
    """Completes the keys of `[data]` in place."""

    data: Raw
    files: Files
    choices: list[str] = field(default_factory=list)

    def complete(self) -> None:
        """Name the sheets, and then the columns of any table that holds several things."""
        self._choose_sheets()
        if "indices" not in self.data and self._catch_table_has_an_index():
            self.data["indices"] = self._rows_of("catch")
        if "indices" not in self.data:
            return
        if self._share_a_table("catch", "indices"):
            # A decimal mark or a choice of stock that was given for the catch holds for both.
            self.data["indices"] = self._rows_of("catch") | self.data["indices"]
            self._divide_shared_table()
        self._find_errors_beside_indices()

    def _reader(self, key: str, **changes: object) -> TableReader:
        return self.files.reader(validate(Table, self.data[key] | changes, "data", key))

    def _rows_of(self, key: str) -> Raw:
        """The keys of a table that say where its rows are, and not what to take from them."""
        own = ("columns", "value_column", "se_column", "cv_column", "combine")
        return {name: value for name, value in self.data[key].items() if name not in own}

    def _share_a_table(self, *keys: str) -> bool:
        tables = [self.data.get(key) for key in keys]
        if not all(isinstance(own, dict) for own in tables):
            return False
        one, other = (self.data[key] for key in keys)
        return (
            one["file"] == other["file"]
            and fold(one.get("sheet")) == fold(other.get("sheet"))
            and other.get("where") in (None, one.get("where"))
        )

    def _titles(self, table: Raw) -> list[str]:
        """The sheets of a workbook that has several, if the table names none."""
        content = self.files.content(table["file"])
        try:
            if "sheet" not in table and is_workbook(content):
                read_workbook(table["file"], content, None)
        except SheetNotNamedError as error:
            return error.titles
        return []

    def _choose_sheets(self) -> None:
        passed_over: dict[str, list[str]] = {}
        for key in ("catch", "indices", *ERRORS, "lengths"):
            for table in as_list(self.data.get(key)):
                if not isinstance(table, dict) or not (titles := self._titles(table)):
                    continue
                table["sheet"] = self._sheet_for(key, table["file"], titles)
                unused = passed_over.setdefault(table["file"], titles)
                unused[:] = [own for own in unused if own != table["sheet"]]
                # One workbook may hold everything, and then need be named only once.
                for more in {"catch": ("indices",), "indices": ERRORS}.get(key, ()):
                    given = ERRORS if more in ERRORS else (more,)
                    if self.data.keys().isdisjoint(given) and more in map(role_of_sheet, titles):
                        self.data[more] = {"file": table["file"]}
        for file, titles in passed_over.items():
            tables = [own for value in self.data.values() for own in as_list(value)]
            read = {fold(own.get("sheet")) for own in tables if isinstance(own, dict)}
            if unused := [own for own in titles if fold(own) not in read]:
                self.choices.append(f"{file}: these sheets are not read: {quoted(unused)}.")

    def _sheet_for(self, key: str, file: str, titles: list[str]) -> str:
        found = [own for own in titles if role_of_sheet(own) == key]
        if len(found) != 1:
            raise InputError(
                f"{file}: say which sheet holds the {key}, with {key}.sheet. "
                f"Choose from: {quoted(titles, 30)}"
            )
        self.choices.append(f"{file}: sheet '{found[0]}' is taken as the {key}, by its title.")
        return found[0]

    def _headings(self, key: str) -> list[str]:
        """The columns of numbers in a table, whatever part they play."""
        layout = self._reader(key).layout
        return [layout.title(n) for n in layout.value_columns if layout.has_numbers(n)]

    def _catch_table_has_an_index(self) -> bool:
        if self.data["catch"].keys() & {"columns", "value_column"}:
            return False
        reader = self._reader("catch")
        names = [*self._headings("catch"), *(reader.names if reader.roles.series else ())]
        roles = set(map(role_of, names))
        is_from_cmsy = {"ct", "bt"} <= set(map(fold, names))
        return is_from_cmsy or ("indices" in roles and bool(roles & {"catch", None}))

    def _divide_shared_table(self) -> None:
        catch, indices = self.data["catch"], self.data["indices"]
        if all(own.keys() & {"columns", "value_column"} for own in (catch, indices)):
            return
        reader = self._reader("catch", columns=None, value_column=None)
        headings = self._headings("catch")
        if reader.roles.series and "indices" in map(role_of, headings):
            self._divide_long_table(headings)
            return
        names = reader.numeric_names
        self._require_same_years(names)
        found = {
            key: as_list(own.get("columns") or own.get("value_column"))
            or [name for name in names if role_of(name) == key]
            for key, own in (("catch", catch), ("indices", indices))
        }
        claimed = {fold(name) for own in (*found.values(), self._error_columns()) for name in own}
        rest = [name for name in names if may_be_a_name(name) and fold(name) not in claimed]
        unknown = [name for name in rest if role_of(name) is None]
        empty = [key for key, own in found.items() if not own]
        if len(empty) != bool(unknown) or (
            empty == ["indices"] and self._could_be_fleets(unknown, found["catch"])
        ):
            raise self._cannot_divide(names)
        for key in ROLES:
            if not self.data[key].keys() & {"columns", "value_column"}:
                self.data[key]["columns"] = self._screened(key, found[key] or rest, names)
                self.choices.append(
                    f"{catch['file']}: taken as the {key}, by the headings: "
                    f"{quoted(self.data[key]['columns'])}."
                )

    def _error_columns(self) -> list[str]:
        """The columns that the user has named as the indices' errors."""
        named = [self.data["indices"].get(f"{kind}_column") for kind in ERRORS]
        for kind in ERRORS:
            if self._share_a_table("indices", kind):
                named += self.data[kind].get("columns", [])
        return [name for name in named if name]

    def _divide_long_table(self, headings: list[str]) -> None:
        """A row for each fleet and year, with its catch and its index side by side."""
        for key in ROLES:
            if "value_column" not in self.data[key]:
                found = [own for own in headings if role_of(own) == key]
                if len(found) != 1:
                    raise self._cannot_divide(headings, "value_column")
                self.data[key]["value_column"] = found[0]
                self.choices.append(
                    f"{self.data[key]['file']}: column '{found[0]}' is taken as the {key}."
                )

    def _cannot_divide(self, names: list[str], key: str = "columns") -> InputError:
        return InputError(
            f"{self.data['catch']['file']}: the headings do not say which of {quoted(names, 30)} "
            f"are catch and which are indices. Name them, with catch.{key} and indices.{key}"
        )

    def _series(self, key: str, names: list[str]) -> list[Series]:
        return self._reader(key, columns=names).read()

    def _require_same_years(self, names: list[str]) -> None:
        dated = list(filter(holds_years, names))
        for own in self._series("indices", dated) if dated else ():
            if off := [year for year, value in own.values.items() if not 0 <= value - year < 1]:
                raise InputError(
                    f"{own.where(off[0])}: this is not the row's year, {off[0]}. Give the index a "
                    "table of its own, or move its values to the rows of their years"
                )

    def _could_be_fleets(self, unknown: list[str], catch: list[str]) -> bool:
        """Whether a column that is left for an index is of the size of a part of the catch."""
        if "value_column" in self.data["catch"]:
            return False
        totals = self._series("catch", catch)
        for own in self._series("indices", unknown):
            for part, whole in (shared_values(own, total) for total in totals):
                if part.sum() > LEAST_FLEET_SHARE * whole.sum() > 0 and np.all(part <= whole):
                    return True
        return False

    def _screened(self, key: str, names: list[str], among: list[str]) -> list[str]:
        """Those of `names` that the reader would keep. It does not judge columns that are named."""
        series = self._series(key, names)
        with recording() as remarks:
            kept = [own.name for own in without_strays(series, ROLES[key], ())]
        doubts = [text for text, is_doubt in remarks.items() if is_doubt]
        # An SE under a heading that the reader does not know, such as "ses" beside "summer".
        has_errors = len(kept) > 1 and any(re.fullmatch("(se|cv|sd).?", fold(n)) for n in kept)
        if questions_a_column(doubts) or (key == "indices" and has_errors):
            raise InputError(
                f"{self.data[key]['file']}: it is not plain which of {quoted(among, 30)} are the "
                f"{key}. Name them with {key}.columns"
                + ", and any errors with se.columns or cv.columns"
                * (key == "indices")
            )
        return kept

    def _find_errors_beside_indices(self) -> None:
        """Name the SEs or CVs that are in the indices' own table."""
        indices = self.data["indices"]
        given = next((kind for kind in ERRORS if kind in self.data), None)
        reader, headings = self._reader("indices"), self._headings("indices")
        errors = [own for own in headings if role_of(own) in ERRORS]
        if not reader.roles.is_long and "columns" not in indices:
            self._name_indices([*errors, *self._error_columns()])
        if given and not self._share_a_table("indices", given):
            return
        if given and self.data[given].keys() & {"columns", "value_column", f"{given}_column"}:
            self.data[given] = self._rows_of("indices") | self.data[given]
            return
        errors = [own for own in errors if given in (None, role_of(own))]
        if not errors or (reader.own_errors and given in (None, reader.own_errors)):
            return  # There are none, or the reader finds them.
        names = [""] if reader.roles.is_long else indices["columns"]
        paired = _paired(names, errors, headings)
        kinds = set(map(role_of, paired))
        if len(kinds) != 1:
            raise InputError(
                f"{indices['file']}: it is not plain which of {quoted(errors, 30)} goes with each "
                "index. Give this file as se or cv too, and list one for each index, in order, in "
                "se.columns or cv.columns. Or give one number as se"
            )
        (kind,) = kinds
        if given:
            del self.data[given]
        if len(paired) == 1:
            indices[f"{kind}_column"] = paired[0]
        else:
            self.data[str(kind)] = self._rows_of("indices") | {"columns": paired}
        self.choices.append(
            f"{indices['file']}: taken as {str(kind).upper()}s: "
            + ", ".join(
                f"'{own}'" + f" for '{name}'" * bool(name)
                for name, own in zip(names, paired, strict=True)
            )
            + "."
        )

    def _name_indices(self, errors: list[str]) -> None:
        if not errors:
            return
        names = self._reader("indices").numeric_names
        rest = [own for own in names if fold(own) not in map(fold, errors)]
        if wanted := [own for own in rest if role_of(own) == "indices" or may_be_a_name(own)]:
            self.data["indices"]["columns"] = self._screened("indices", wanted, names)
        else:
            raise InputError(
                f"{self.data['indices']['file']}: none of {quoted(names, 30)} looks like an index. "
                "Name it with indices.columns"
            )


def _paired(indices: list[str], errors: list[str], headings: list[str]) -> list[str]:
    """Each index's column of errors; none unless all are plain.

    The headings must share a name, as "JPN CPUE" and "JPN_se" do. Or the errors have a heading
    that names nothing, and stand just after their index or are the only ones of the only index.
    """

    def name(heading: str) -> frozenset[str]:
        return other_words(heading, Kind.ERROR) - ANYWHERE[Kind.INDEX]

    def belongs(index: str, error: str) -> bool:
        if name(error):
            return name(error) == name(index)
        before = [fold(own) for own in headings[: headings.index(error)]]
        others = [own for own in headings if role_of(own) in ("indices", None)]
        stands_after_catch = bool(before) and role_of(before[-1]) == "catch"
        is_alone = (len(others) <= 1 or not index) and not stands_after_catch
        return is_alone or before[-1:] == [fold(index)]

    found = [[own for own in errors if belongs(index, own)] for index in indices]
    paired = [own[0] for own in found if len(own) == 1]
    return paired if len(set(paired)) == len(indices) else []
