"""Which length samples are due: `[observation.lengths]`, and the real series that go on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Fraction, NonNegative, Positive, Settings, Year
from operating_models.dynamics.history import History
from operating_models.fishery.length_gear import LengthGear
from operating_models.fishery.lengths import LengthSeries, Part, Sexes

SIZE_YEARS = 5  # A series goes on with its mean sample size in this many last sampled years.
MOST_BINS = 1000
MOST_IN_END_BIN = 0.99  # With more of the captures in an end bin, the bins are in another unit.
MOST_OVERHANG = 4  # And so they are if they reach this many times the length of the oldest fish.


class LengthSampling(Settings):
    """How one fleet's or index's lengths are sampled. Its real lengths give the defaults."""

    sample_size: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """Independent fish in each year's sample, which is also the size that the assessor is told.
    Default: the mean of the last five years with real samples."""
    theta: Positive | None = None
    """Makes the samples Dirichlet-multinomial, so that n fish are worth only
    (1 + theta n) / (1 + theta). Default: multinomial."""
    bins: Annotated[list[NonNegative], Field(min_length=3, max_length=3)] | None = None
    """First lower edge, last lower edge, and width. The end bins take all fish beyond them."""
    edges: Annotated[list[NonNegative], Field(min_length=2, max_length=MOST_BINS)] | None = None
    """Every bin's lower edge, in place of `bins`."""
    sexes: Sexes | None = None
    """`"pooled"` (the default with no real lengths), `"female"`, `"male"` or `"joint"`."""
    part: Part | None = None
    """`"all"` the captures (the default with no real lengths), `"retained"` or `"discarded"`."""
    timing: Fraction | None = None
    """Share of the year gone. With no real lengths: all year for a fleet, and an index's own."""
    first_year: Year | None = None
    """It may be in the past if there are no real lengths. Default: the first projection year."""
    last_year: Year | None = None
    """The year in which sampling ends. Default: never, or when an index does."""
    interval: Annotated[int, Field(ge=1, le=100)] = 1
    """Years from one sample to the next."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        self._require_one("bins", "edges", optional=True)
        if self.bins:
            first, last, width = self.bins
            steps = (last - first) / width if width else 0.0
            if not 1 <= steps < MOST_BINS or abs(steps - round(steps)) > 1e-6:
                raise ValueError(
                    "bins is [first lower edge, last lower edge, width], where the width goes "
                    f"evenly into the range and makes 2 to {MOST_BINS} bins"
                )
        if (np.diff(self.edges or []) <= 0).any():
            raise ValueError("edges must rise")
        if self.first_year and self.last_year and self.last_year < self.first_year:
            raise ValueError("last_year is before first_year")
        return self

    @property
    def lower_edges(self) -> Array | None:
        """From `bins` or `edges`, if either is given."""
        if self.bins:
            first, last, width = self.bins
            return np.linspace(first, last, round((last - first) / width) + 1)
        return None if self.edges is None else np.array(self.edges, dtype=float)


def _kind(value: Any) -> str:
    return {bool: "<switch>", list: "<several>"}.get(type(value), "<table>")


_SWITCH = Annotated[bool, Tag("<switch>")]
_OfSource = Annotated[
    _SWITCH
    | Annotated[LengthSampling, Tag("<table>")]
    | Annotated[list[LengthSampling], Tag("<several>")],
    Discriminator(_kind),
]
LengthsBySource = Annotated[
    _SWITCH | Annotated[dict[str, _OfSource], Tag("<table>")],
    Discriminator(lambda value: "<switch>" if isinstance(value, bool) else "<table>"),
]


def sampling_tables(given: LengthsBySource) -> dict[str, list[LengthSampling]]:
    """The tables of each source that is named. One that is switched off has none."""
    tables = {}
    for source, own in given.items() if isinstance(given, dict) else ():
        if isinstance(own, bool):
            tables[source] = [LengthSampling()] if own else []
        else:
            tables[source] = own if isinstance(own, list) else [own]
    return tables


@dataclass(frozen=True, eq=False)
class LengthPlan:
    """A series with all its samples, real and due. Those due hold an unfished stock's shares."""

    series: LengthSeries
    is_real: Array  # (sample,)
    theta: float | None = None

    @property
    def due_years(self) -> Array:
        """The year of each sample that is to be simulated."""
        return self.series.years[~self.is_real]


def why_no_lengths(history: History) -> str:
    """What keeps an operating model from simulating lengths. Empty if nothing does."""
    if not isinstance(history, AgeHistory):
        return "a surplus production operating model has no lengths"
    biology = history.settings.biology
    if not all(sex.has_lengths for sex in (biology.female, biology.male) if sex):
        return "the operating model has no growth curve (linf, k and t0 for each sex)"
    return ""


def plan_lengths(
    given: LengthsBySource,
    real: tuple[LengthSeries, ...],
    history: History,
    years: Array,
    *,
    current_from: int,
    survey_ends: Mapping[str, int],
) -> tuple[LengthPlan, ...]:
    """The real series, and then any new ones, over all `years`.

    A real series with a sample in or after `current_from` goes on, unless `given` says otherwise.
    """
    tables = sampling_tables(given)
    plans = [LengthPlan(series, np.ones(len(series.years), dtype=bool)) for series in real]
    if reason := why_no_lengths(history):
        if any(tables.values()):
            raise InputError(
                f"observation.lengths: {reason}. Simulating them needs an age-structured "
                "operating model with growth"
            )
        return tuple(plans)
    if not (real or tables):
        return ()
    assert isinstance(history, AgeHistory)
    gear = LengthGear(history)
    for source in dict.fromkeys([*(series.source for series in real), *tables]):
        own = [series for series in real if series.source == source]
        current = [series for series in own if series.years[-1] >= current_from]
        by_default = [LengthSampling()] if current and given is not False else []
        try:
            gear.require_source(source)
            end = survey_ends.get(source) if gear.fleet(source) is None else None
            for table in tables.get(source, by_default):
                due = _due_years(table, bool(own), history, source, years, end)
                for pattern in _patterns(table, source, own, current):
                    if table.lower_edges is not None:
                        _require_same_unit(pattern, gear, int(years[-1]))
                    _add(plans, _repeated(pattern, due, gear), table.theta)
        except InputError as error:
            where = f"observation.lengths.{source}" if source in tables else "data.lengths"
            raise InputError(f"{where}: {error}") from None
    return tuple(plans)


def _due_years(
    table: LengthSampling,
    has_real: bool,
    history: History,
    source: str,
    years: Array,
    end: int | None,
) -> Array:
    for key in ("first_year", "last_year"):
        if (getattr(table, key) or years[0]) < years[0]:
            raise InputError(f"{key} is before the history starts in {years[0]}")
    first = table.first_year or int(history.years[-1]) + 1
    if has_real and first <= history.years[-1]:
        raise InputError(
            f"it has real lengths, so first_year must be after the last catch, {history.years[-1]}"
        )
    due = (years >= first) & (years <= (table.last_year or end or years[-1]))
    due &= (years - first) % table.interval == 0
    if source in history.fleets:
        due[: len(history.years)] &= history.removals[:, history.fleets.index(source)] > 0
    return years[due]


def _patterns(
    table: LengthSampling, source: str, real: list[LengthSeries], current: list[LengthSeries]
) -> Iterator[LengthSeries]:
    """One year's samples, for each series that a table asks for."""

    def latest(among: list[LengthSeries]) -> list[LengthSeries]:
        last = max((series.years[-1] for series in among), default=0)
        return [series for series in among if series.years[-1] == last]

    def alike(among: list[LengthSeries]) -> list[LengthSeries]:
        return [s for s in among if table.sexes in (None, s.sexes) and table.part in (None, s.part)]

    edges = table.lower_edges
    if not real:
        if edges is None or table.sample_size is None:
            raise InputError("it has no real lengths to go by, so give sample_size and bins")
        real = [LengthSeries.from_counts(source, edges=edges, years=[0], counts=edges * 0 + 1)]
    kinds = set()
    models = [own for own in alike(current) if not _is_superseded(own, alike(current))]
    for model in models or latest(alike(real)) or latest(real):
        pattern = replace(
            _usual_year(model),
            sexes=table.sexes or model.sexes,
            part=table.part or model.part,
            edges=model.edges if edges is None else edges,
        )
        if table.timing is not None:
            timing = np.full(len(pattern.years), table.timing)
            pattern = replace(pattern, timing=timing, sizes_at=timing * np.nan)
        if table.sample_size is not None:
            pattern = replace(
                pattern, sizes=pattern.sizes / pattern.sizes.sum() * table.sample_size
            )
        if _kind_of(pattern) not in kinds:
            kinds.add(_kind_of(pattern))
            yield pattern


def _is_superseded(series: LengthSeries, others: list[LengthSeries]) -> bool:
    """Whether the same fish have since been measured in other bins, or sexed in another way."""
    return any(
        other.part == series.part
        and other.years[0] > series.years[-1]
        and {other.sexes, series.sexes} != {"female", "male"}
        for other in others
    )


def _usual_year(series: LengthSeries) -> LengthSeries:
    """A sample for each recent time of year, which together have the recent yearly size."""
    years = np.unique(series.years)[-SIZE_YEARS:]
    recent = series.select(series.years >= years[0])
    times = np.nan_to_num(np.column_stack([recent.timing, recent.sizes_at]), nan=-1.0)
    _, first, which = np.unique(times, axis=0, return_index=True, return_inverse=True)
    sizes = np.bincount(which.ravel(), recent.sizes) / len(years)
    return replace(recent.select(first), sizes=sizes)


def _repeated(pattern: LengthSeries, years: Array, gear: LengthGear) -> LengthSeries:
    """One year's samples in each of some years."""
    each = np.flatnonzero(pattern.sizes > 0)
    series, years = pattern.select(np.tile(each, len(years))), np.repeat(years, len(each))
    shape = len(years), 2 if series.sexes == "joint" else 1, len(series.edges)
    shares = np.reshape([gear.unfished(series, year) for year in years.tolist()], shape)
    if len(years) and not shares.any():
        raise InputError(f'its gear catches no fish of sexes = "{series.sexes}"')
    return replace(series, years=years, shares=shares).select(shares.sum(axis=(1, 2)) > 0)


def _require_same_unit(pattern: LengthSeries, gear: LengthGear, year: int) -> None:
    shares, edges = gear.unfished(pattern, year).sum(axis=0), pattern.edges
    if max(shares[0], shares[-1]) > MOST_IN_END_BIN or edges[-1] > MOST_OVERHANG * gear.longest:
        raise InputError(
            f"bins from {edges[0]:g} to {edges[-1]:g} do not suit the fish that it catches, of a "
            f"stock that grows to {gear.longest:.4g}. Give them in the unit of the growth curve"
        )


def _kind_of(series: LengthSeries) -> tuple[object, ...]:
    return series.source, series.sexes, series.part, tuple(series.edges.round(9).tolist())


def _add(plans: list[LengthPlan], due: LengthSeries, theta: float | None) -> None:
    """Put samples into the plan of their kind, or into a new one."""
    for place, plan in enumerate(plans):
        if _kind_of(plan.series) == _kind_of(due):
            if len(plan.due_years) and plan.theta != theta:
                raise InputError("tables with the same bins, sexes and part need the same theta")
            keys = ("years", "shares", "sizes", "timing", "sizes_at")
            both: dict[str, Any] = {
                k: np.concatenate([getattr(plan.series, k), getattr(due, k)]) for k in keys
            }
            order = np.argsort(both["years"], kind="stable")
            is_real = np.append(plan.is_real, np.zeros(len(due.years), dtype=bool))[order]
            plans[place] = LengthPlan(replace(plan.series, **both).select(order), is_real, theta)
            return
    if len(due.years):
        plans.append(LengthPlan(due, np.zeros(len(due.years), dtype=bool), theta))
