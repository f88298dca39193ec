"""Each fleet's selectivity as parameters, or as tables where we lack its form."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from mse.scenario.column_references import with_columns_read
from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft, six_figures
from mse.stock_synthesis.fishery import forms
from mse.stock_synthesis.fishery.matching import CURVE_TOLERANCE, Matcher
from mse.stock_synthesis.fishery.yearly import Yearly, by_sex, filed, tables_by_sex, with_changes
from mse.stock_synthesis.reading.curves import MID_YEAR, Basis, Fate, Selected, in_force
from operating_models.common import variation
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.stock.biology import Biology, Schedules
from operating_models.stock.selectivity import Mirror, Selectivity

FLOOR = 1e-6  # Stock Synthesis gives this for none, in some patterns.
AT_AGE_TOLERANCE = 5e-4  # Of the largest value. Growth is rounded too.
NOTABLE_GAP = 0.005  # Between our curve and the run's in its forecast.
FACTORS = {"Size": "Lsel", "Age": "Asel"}
AXES = {"Size": "length", "Age": "age"}


class Part(NamedTuple):
    """A fleet's curve at length, or its curve at age."""

    source: int  # The fleet whose parameters these are.
    tables: Yearly
    notes: tuple[str, ...] = ()
    origin: forms.Origin | None = None  # None unless it is a form with parameters.


class NamedCurve(NamedTuple):
    """An entry for `selectivity`, not yet written."""

    name: str
    table: Raw
    notes: tuple[str, ...]
    fleet: int | None = None  # The fleet whose parts it is the product of, if it is.


def forecast_note(subject: str, gap: float) -> tuple[str, ...]:
    """What to say if no parameters give the curve of the run's forecast."""
    text = (
        f"In the run's forecast, {subject} is a mean of curves. Ours has the nearest parameters, "
        f"and differs by up to {gap:.2g}."
    )
    return (text,) if gap > NOTABLE_GAP else ()


class Curves:
    """Translates the curves of a draft's run, given the biology that the draft has."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._run, self._printed = draft, draft.run, draft.run.curves
        self._sexes = range(len(draft.run.sexes))
        self._parts: dict[tuple[Basis, int], Part] = {}
        self._adapter: TypeAdapter[Any] = TypeAdapter(Selectivity)

    @cached_property
    def life(self) -> Schedules:
        """The draft's life history."""
        biology = with_columns_read(self._draft.model["biology"], self._draft.files, "biology")
        return Schedules(Biology.model_validate(variation.in_year(biology, 0)))

    def from_parts(self, fleet: int) -> NamedCurve | None:
        """The curve that lets growth matter. None if it does not give the run's values at age."""
        tables, parts = (
            self._product(fleet),
            [self._part(basis, fleet) for basis in ("Size", "Age")],
        )
        if not self._gives(tables, self._printed.selected(fleet, "Lsel")):
            return None
        table, notes = with_changes(tables), parts[0].notes + parts[1].notes
        sources = sorted({part.source for part in parts} - {0, fleet}, reverse=True)
        for source in sources if fleet not in (part.source for part in parts) else ():
            if with_changes(self._product(source)) == table and (shared := self.from_parts(source)):
                return shared
        name = self._run.name(fleet)
        if mirror := self._mirror(fleet, table, parts[0].source):
            return NamedCurve(name, mirror, parts[1].notes, fleet)
        notes += tuple(
            f"{name} mirrors only part of the selectivity of {self._run.name(source)}, so it has "
            "a copy of those parameters. Change both together."
            for source in sources
        )
        return NamedCurve(name, table, notes, fleet)

    def origins(self, fleet: int) -> tuple[forms.Origin | None, forms.Origin | None]:
        """The parameters behind a fleet's curve at length, and behind its curve at age."""
        return self._part("Size", fleet).origin, self._part("Age", fleet).origin

    def _mirror(self, fleet: int, table: Raw, source: int) -> Raw | None:
        """`table` as a mirror, if it is a fishing fleet's curve at length with other limits."""
        if source == fleet or source not in self._draft.fleets:
            return None
        name, theirs = self._run.name(source), with_changes(self._product(source))
        if self._draft.model["selectivity"].get(name) != filed(self._draft, name, theirs):
            return None  # That fleet's curve was written in some other way.
        own = {key: value for key, value in table.items() if theirs.get(key) != value}
        if theirs.keys() - table.keys() or own.keys() - Mirror.model_fields.keys():
            return None
        return {"type": "mirror", "curve": name} | own

    def at_age(
        self, fleet: int, fate: Fate, sizes_at: float = MID_YEAR, trim: bool = False
    ) -> NamedCurve:
        """The run's own values at age, for when nothing else gives them."""
        tables = {
            year: by_sex(
                [
                    {"type": "at-age", "values": six_figures(values), "weight": six_figures(weight)}
                    for values, weight in zip(*selected, strict=True)
                ]
            )
            for year, selected in self._printed.selected(fleet, fate, sizes_at, trim).items()
        }
        name = self._run.name(fleet)
        note = (
            f"The selectivity of {name} is a table at age, as no curve of ours gives the run's "
            "values. It does not follow changes to growth."
        )
        notes = [note]
        if trim or self._printed.trims_key(fleet):
            notes.append(
                f"The run's ALK tolerance of {self._printed.key_tolerance:g} hides the shortest "
                "fish of each age from its gear, which no curve of ours does. For curves in place "
                "of those tables, set it to 0 in the starter file and run Stock Synthesis again."
            )
        return NamedCurve(name, with_changes(tables), tuple(notes))

    def _gives(self, tables: Yearly, printed: dict[int, Selected]) -> bool:
        """Whether tables give the printed numbers and weight at age throughout the history."""
        table, ours = None, np.empty(0)
        for year in self._run.years.tolist():
            if in_force(tables, year) != table:
                table = in_force(tables, year)
                curve = self._adapter.validate_python(table)
                try:
                    by_sexes = [curve.vulnerability(self.life, s, MID_YEAR) for s in self._sexes]
                except InputError:  # The biology has no lengths.
                    return False
                ours = np.swapaxes(by_sexes, 0, 1)
            values, weight = in_force(printed, year)
            for own, theirs in zip(ours, (values, values * weight), strict=True):
                if not np.abs(own - theirs).max() <= AT_AGE_TOLERANCE * theirs.max():
                    return False
        return True

    def _product(self, fleet: int) -> Yearly:
        """The tables of the curve at length times the curve at age."""
        lengths, ages = self._part("Size", fleet).tables, self._part("Age", fleet).tables
        years = sorted({*lengths, *ages})
        return {year: _times(in_force(lengths, year), in_force(ages, year)) for year in years}

    def _part(self, basis: Basis, fleet: int) -> Part:
        if (basis, fleet) not in self._parts:
            printed = self._printed.by_year(FACTORS[basis], fleet)
            self._parts[basis, fleet] = (
                self._level(basis, printed)
                or self._parametric(basis, fleet, printed)
                or self._mirrored(basis, fleet, printed)
                or self._tabled(basis, fleet, printed)
            )
        return self._parts[basis, fleet]

    def _limits(self, basis: Basis, printed: dict[int, Array]) -> tuple[Array, Raw]:
        """Which lengths or ages lie from the first to the last selected, and the keys for that."""
        selected = np.flatnonzero(np.max(list(printed.values()), axis=(0, 1)) > FLOOR)
        size = len(self._printed.lengths if basis == "Size" else self._printed.ages)
        first, last = (int(selected[0]), int(selected[-1])) if len(selected) else (0, size - 1)
        keys: Raw = {}
        if first > 0:
            keys[f"min_{AXES[basis]}"] = self._printed.edges[first] if basis == "Size" else first
        if last < size - 1:
            keys[f"max_{AXES[basis]}"] = self._printed.edges[last + 1] if basis == "Size" else last
        return (np.arange(size) >= first) & (np.arange(size) <= last), keys

    def _level(self, basis: Basis, printed: dict[int, Array]) -> Part | None:
        """A curve that is 1 throughout, or within a range of ages. It belongs to no fleet."""
        inside, limits = self._limits(basis, printed)
        if (basis == "Size" and limits) or any((own != inside).any() for own in printed.values()):
            return None
        return Part(0, {min(printed): {"type": "flat"} | limits})

    def _parametric(self, basis: Basis, fleet: int, printed: dict[int, Array]) -> Part | None:
        parameters, sexes = self._printed.parameters(basis, fleet), len(self._sexes)
        count = min(map(len, parameters.values()), default=0)

        def evaluate(table: Raw) -> Array:
            curve = self._adapter.validate_python(table)
            if basis == "Age":
                return np.array([curve.at_age(self._printed.ages, sex) for sex in self._sexes])
            scales, lengths = (curve.female_scale, curve.male_scale), self._printed.lengths
            return np.array([scales[sex] * curve.at_length(lengths, sex) for sex in self._sexes])

        last_year, mean_years = int(self._run.years[-1]), self._printed.forecast_mean_years
        match = Matcher(printed, parameters, evaluate, last_year, mean_years).best(
            forms.length_forms(self._printed, count, sexes)
            if basis == "Size"
            else forms.age_forms(count, sexes, self._limits(basis, printed)[1])
        )
        if match is None:
            return None
        subject = f"the selectivity of {self._run.name(fleet)}"
        origin = forms.Origin(basis, fleet, match.form)
        return Part(fleet, match.tables, forecast_note(subject, match.forecast_gap), origin)

    def _mirrored(self, basis: Basis, fleet: int, printed: dict[int, Array]) -> Part | None:
        """The curve of an earlier fleet, whole if possible, or else over a range."""
        history = {year: own for year, own in printed.items() if year <= self._run.years[-1]}
        for inside, limits in ((np.array(True), {}), self._limits(basis, printed)):
            for other in range(1, fleet):
                theirs = self._printed.by_year(FACTORS[basis], other)
                if theirs and all(
                    np.abs(inside * in_force(theirs, year) - own).max() <= FLOOR
                    for year, own in history.items()
                ):
                    part = self._part(basis, other)
                    if part.source:
                        tables = {y: _on_each_sex(own, limits) for y, own in part.tables.items()}
                        return part._replace(tables=tables)
        return None

    def _tabled(self, basis: Basis, fleet: int, printed: dict[int, Array]) -> Part:
        shared: Raw = {"type": f"at-{AXES[basis]}"}
        if basis == "Size":
            shared["lengths"] = self._printed.lengths.tolist()
        note = (
            f"The selectivity at {AXES[basis]} of {self._run.name(fleet)} is a table, as no form "
            f"of ours gives it to within {CURVE_TOLERANCE:g}."
        )
        return Part(fleet, tables_by_sex(printed, shared), (note,))


def _of_sex(table: Raw, sex: str) -> Raw:
    own: Raw = table[sex] if table["type"] == "by-sex" else table
    return own


def _on_each_sex(table: Raw, keys: Raw) -> Raw:
    if table["type"] == "by-sex":
        return by_sex([table[sex] | keys for sex in SEXES])
    return table | keys


def _times(at_length: Raw, at_age: Raw) -> Raw:
    if at_length["type"] == "flat":
        return at_age
    if at_age["type"] == "flat":
        return _on_each_sex(at_length, {key: at_age[key] for key in at_age if key != "type"})
    if at_age["type"] == "by-sex":
        return by_sex([_of_sex(at_length, sex) | {"by_age": at_age[sex]} for sex in SEXES])
    return _on_each_sex(at_length, {"by_age": at_age})
