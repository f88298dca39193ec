"""The settings of a stock and its gear, in which a number may be a prior or change by year."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError, model_serializer, model_validator

from operating_models.common import variation
from operating_models.common.errors import InputError, suggest
from operating_models.common.links import has_links, with_links_followed
from operating_models.common.settings import Fraction, Positive, Settings
from operating_models.common.signed_priors import SignedPrior
from operating_models.common.variation import Place
from operating_models.stock.biology import Biology, Schedules
from operating_models.stock.discards import Discards
from operating_models.stock.recruitment import Recruitment, require_reproduction
from operating_models.stock.selectivity import NamedCurves

VARYING_TABLES = ("biology", "recruitment", "selectivity", "discards", "catchability", "indices")
AGES_AND_BINS = {
    "plus_age", "first_age", "last_age", "min_age", "max_age", "length_bins", "length_edges"
}  # fmt: skip
MID_YEAR = 0.5
CENTRAL_TRIES = 200  # Draws in which to seek possible values, if the priors' medians are not.


class IndexGear(Settings):
    """What part of the stock an index follows."""

    unit: Literal["numbers", "weight"]
    """Whether the index counts fish or weighs them."""
    selectivity: str | None = None
    """Name of its curve. Default: the curve with the index's name, or the only curve."""
    timing: Fraction | Literal["mean"] = 0.5
    """Share of the year gone when it is taken, or `mean` for the average over the year."""
    sizes_at: Fraction | None = None
    """Share of the year gone when the fish have the sizes that it samples. Default: `timing`."""
    retention: str | None = None
    """A fleet in `discards`, if the index counts only the fish that that fleet would keep."""
    catchability: Positive = 1.0
    """Multiplies the index. Only its changes by year matter."""

    @property
    def time_of_sizes(self) -> float:
        """`sizes_at`, or else its default."""
        timing = MID_YEAR if self.timing == "mean" else self.timing
        return timing if self.sizes_at is None else self.sizes_at


class StockSettings(Settings):
    """The biology and gear of an age-structured model.

    The fields hold plain numbers: base values, with each prior at its central value. `drawn` and
    `in_year` give the others.
    """

    biology: Biology
    """Life history."""
    recruitment: Recruitment
    """Stock-recruit curve."""
    selectivity: NamedCurves
    """Curves, by name."""
    fleets: dict[str, str] = Field(default_factory=dict)
    """Each fleet's curve. Default: the curve with the fleet's name, or the only curve."""
    catchability: dict[str, Positive] = Field(default_factory=dict)
    """Multiplies a fleet's curve. Its changes by year alter what a given effort catches."""
    discards: dict[str, Discards] = Field(default_factory=dict)
    """Retention and discard mortality by length and sex, for each fleet that has them."""
    indices: dict[str, IndexGear] = Field(default_factory=dict)
    """How each index samples the stock."""
    max_f: Annotated[float, Field(gt=0, le=20)] = 3.0
    """Cap on total F at any age."""

    # `VARYING_TABLES` as written, and the same with central values for priors. Empty if plain.
    _written: dict[str, Any] = PrivateAttr(default_factory=dict)
    _central: dict[str, Any] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _take_priors_and_changes(cls, table: Any, validate: Any) -> Any:
        if not isinstance(table, dict):
            return validate(table)
        written = {key: table[key] for key in VARYING_TABLES if key in table}
        priors, changes = variation.priors_in(written), variation.changes_in(written)
        if not priors and not changes and not has_links(written):
            return validate(table)
        _refuse_what_cannot_vary(priors, changes)
        central = _with_central_values(written, priors)
        settings = validate(table | variation.in_year(central, 0))
        _require_every_year(central, changes)
        settings._written, settings._central = written, central
        return settings

    @model_serializer(mode="wrap")
    def _as_written(self, serialize: Any) -> Any:
        tables = serialize(self)
        return tables | {key: table for key, table in self._written.items() if key in tables}

    @property
    def priors(self) -> dict[Place, SignedPrior]:
        """The priors on numbers of the biology and the gear."""
        return variation.priors_in(self._written)

    @property
    def changes(self) -> dict[Place, list[int]]:
        """The values that change by year, each with the years in which it does."""
        return variation.changes_in(self._written)

    @property
    def written_tables(self) -> dict[str, Any]:
        """The tables as written. Empty if nothing varies."""
        return self._written

    @property
    def central_tables(self) -> dict[str, Any]:
        """The tables as written, but with no priors. Empty if nothing varies."""
        return self._central

    def drawn(self, values: Mapping[Place, float]) -> Self:
        """These settings with a value in place of each prior; an `InputError` if impossible."""
        return self._with_tables(variation.with_values(self._written, values))

    def in_year(self, year: int) -> Self:
        """These settings with the values in force in a year, and priors at central values."""
        return self._with_tables(variation.in_year(self._central, year)) if self._central else self

    def _with_tables(self, tables: dict[str, Any]) -> Self:
        try:
            stock = StockSettings.model_validate(tables)
        except ValidationError as error:
            raise InputError(_first_problem(error, tables)) from None
        copy = self.model_copy(update={key: getattr(stock, key) for key in tables})
        copy._written, copy._central = stock._written, stock._central
        return copy

    def curve_name(self, owner: str, named: str | None) -> str:
        """The curve that a fleet or index uses."""
        if named is None and len(self.selectivity) == 1:
            return next(iter(self.selectivity))
        name = named or owner
        if name not in self.selectivity:
            raise InputError(
                f"'{owner}' has no selectivity: there is no curve '{name}'. "
                f"{suggest(name, self.selectivity)}"
            )
        return name


def _refuse_what_cannot_vary(
    priors: Mapping[Place, object], changes: Mapping[Place, object]
) -> None:
    for place in priors:
        if AGES_AND_BINS.intersection(place[-2:]):
            message = "a whole age or a length bin cannot be a prior. Use a grid axis"
            raise variation.error_at(place, message)
    for place in changes:
        table, *below = place
        if not (
            (table in ("selectivity", "catchability") and below)
            or (table == "discards" and below[1:2] in (["retention"], ["mortality"]))
            or (table == "indices" and below[1:] == ["catchability"])
            or (table == "biology" and {"mortality", "mortality_multiplier"} & set(below))
        ):
            raise variation.error_at(
                place,
                "this cannot change by year. Only M, selectivity, retention, discard mortality "
                "and catchability can; for recruitment, see regime",
            )


def _first_problem(error: ValidationError, tables: Any) -> str:
    """The deepest of pydantic's complaints, at the keys that the user wrote."""
    problem = max(error.errors(), key=lambda own: not own["type"].endswith("_type"))
    place = []
    for part in problem["loc"]:
        if part in (range(len(tables)) if isinstance(tables, list) else tables):
            place.append(part)
            tables = tables[part] if isinstance(tables[part], dict | list) else {}
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{variation.dotted(tuple(place))}: {message}".lstrip(": ")


def _require_every_year(tables: dict[str, Any], changes: Mapping[Place, list[int]]) -> None:
    for year in sorted({year for years in changes.values() for year in years}):
        in_force = variation.in_year(tables, year)
        try:
            StockSettings.model_validate(in_force)
        except ValidationError as error:
            raise ValueError(f"from {year}, {_first_problem(error, in_force)}") from None


def _with_central_values(
    written: dict[str, Any], priors: Mapping[Place, SignedPrior]
) -> dict[str, Any]:
    """The tables with the priors' medians, or failing that the nearest values that are possible.

    If none is, the medians are returned, so that the usual checks say what is wrong with them.
    """

    def tables_at(levels: Any) -> dict[str, Any]:
        pairs = zip(priors.items(), levels, strict=True)
        values = {place: float(prior.quantile(level)) for (place, prior), level in pairs}
        return dict(with_links_followed(variation.with_values(written, values)))

    medians = tables_at([0.5] * len(priors))
    if not priors or _is_possible(medians):
        return medians
    return next(filter(_is_possible, map(tables_at, _levels_outwards(len(priors)))), medians)


def _levels_outwards(count: int) -> Iterator[Any]:
    """Levels of that many priors, the same in every run, in order of distance from the medians."""
    levels = np.random.default_rng(0).random((CENTRAL_TRIES, count))
    yield from levels[((levels - 0.5) ** 2).sum(axis=1).argsort()]


def _is_possible(tables: dict[str, Any]) -> bool:
    try:
        stock = StockSettings.model_validate(tables)
        require_reproduction(Schedules(stock.biology), stock.recruitment)
    except (ValidationError, InputError):
        return False
    return True
