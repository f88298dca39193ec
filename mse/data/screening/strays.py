"""Stray columns: those that the scenario does not name, and that hold something other than data.

A wrong guess either way changes the result. So a column is left out only when its heading and its
values agree that it is a stray. One that is merely suspect stays in. Both get a warning.
"""

import re
from collections.abc import Collection
from itertools import combinations, pairwise

import numpy as np

from mse.common.wording import quoted
from mse.data.screening.values import FEWEST_YEARS, Role, shared_values
from mse.data.sheets.cells import fold
from mse.data.sheets.headings import (
    ANYWHERE,
    FILLERS,
    LABEL_KINDS,
    Kind,
    hints_at_limit,
    is_only_total,
    kind_of,
    other_words,
    words,
)
from mse.data.sheets.remarks import doubt, remark
from mse.data.tables.series import Series
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

NEVER_DATA = {Kind.ERROR, Kind.LIMIT, Kind.QUOTA, Kind.SAMPLE, Kind.OTHER, Kind.NOTES, *LABEL_KINDS}
STRAY_KINDS: dict[Role, set[Kind]] = {
    "catch": NEVER_DATA | {Kind.INDEX, Kind.EFFORT, Kind.GEAR, Kind.BIOMASS, Kind.SHARE},
    "effort": NEVER_DATA | {Kind.CATCH, Kind.BIOMASS},
    "index": NEVER_DATA | {Kind.CATCH, Kind.EFFORT, Kind.GEAR},
}
ERROR_NAME = re.compile(r"(^|[_. ])(se|cv|sd)($|[_. ])")
CODE_WORDS = {"id", "recid", "code", "codigo"}
COMPASS = {"s", "e", "w", "ne", "nw", "sw"}
NEIGHBOURS = 8  # Limits under unknown headings are looked for within this many columns.
REMEDY = "Say which to read, with columns = [...]"


def without_strays(series: list[Series], role: Role, mentioned: Collection[str]) -> list[Series]:
    """The series that belong. `mentioned` has the folded names that the scenario uses elsewhere."""
    verb = "fitted as an index" if role == "index" else f"summed as {role}"
    limits = _interval_limits(series, role)
    strays: dict[str, str] = {}  # By name, what each looks like.
    suspect: dict[str, str] = {}  # By name, why.
    for own in series:
        others = [other for other in series if other is not own]
        kind = _stray_kind(own, others, role)
        is_confirmed = own.name in limits or (
            kind is not None and _is_confirmed(kind, own, others, role)
        )
        if is_confirmed and kind in (Kind.ERROR, Kind.INDEX):  # The user must say their role.
            keys = ", and name the errors with se_column or cv_column" * (role == "index")
            raise InputError(
                f"{own.place}: this looks like another kind of data ({kind}). {REMEDY}{keys}"
            )
        what: str | None = kind if is_confirmed else _kind_from_values(own, others)
        if own.name in limits:
            what = Kind.LIMIT
        if what and fold(own.name) in mentioned:  # The scenario counts on it.
            suspect[own.name] = f"it looks like {what}"
        elif what:
            strays[own.name] = what
        elif fold(own.name) in mentioned:
            continue
        elif kind and kind not in LABEL_KINDS and len(own.name) > 2:  # Not EE for Estonia.
            suspect[own.name] = f"its name suggests {kind}"
        elif reason := _why_suspect(own, others, role):
            suspect[own.name] = reason
    if len(strays) == len(series):
        strays, suspect = {}, {name: f"it looks like {what}" for name, what in strays.items()}
    kept = []
    for own in series:
        if own.name in strays:
            doubt(f"{own.place}: left out, since it looks like {strays[own.name]}. {REMEDY}")
        elif role != "index" and not own.values and fold(own.name) not in mentioned:
            remark(f"{own.place}: left out, since it is empty")
        else:
            kept.append(own)
            if own.name in suspect:
                doubt(f"{own.place}: this was {verb}, but {suspect[own.name]}. {REMEDY}")
    unknown = [own for own in kept if own.name not in suspect and fold(own.name) not in mentioned]
    _doubt_columns_beside_data(kept, unknown, role, verb)
    return kept or series


def _stray_kind(own: Series, others: list[Series], role: Role) -> Kind | None:
    """The kind of stray that a column's heading suggests, if any."""
    name, beside = fold(own.name), {fold(other.name) for other in others}
    if name in ("ct", "bt") and not beside & {"ct", "bt"}:  # Chinese Taipei, or beam trawl.
        return None
    if name == "n" and beside & COMPASS:
        return None
    kind = Kind.ERROR if role == "index" and _is_error_of(own, others) else kind_of(own.name)
    siblings = [words(other.name) for other in others if words(own.name) < words(other.name)]
    if kind is Kind.QUOTA and any("non" in sibling for sibling in siblings):
        return None  # "Quota" beside "Non-quota" is a fleet.
    return kind if kind in STRAY_KINDS[role] else None


def _is_confirmed(kind: Kind, own: Series, others: list[Series], role: Role) -> bool:
    """Whether a column's values and the other headings confirm that it is of this kind."""
    values = list(own.values.values())
    are_whole = all(value.is_integer() for value in values)
    rest = other_words(own.name, kind)
    belongs = not rest or any(rest <= words(other.name) for other in others)  # "JPN effort".
    stands_beside_data = any(_is_headed_as(role, other) for other in others)
    if kind is Kind.ERROR:
        is_code = role != "index" and len(own.name) <= 3
        return (
            bool(ERROR_NAME.search(fold(own.name)))
            or _is_error_of(own, others)
            or (belongs and not is_code)
        )
    if kind is Kind.GEAR:  # "Hooks" beside "Nets" is a fleet.
        is_counted = bool(words(own.name) & FILLERS - {"t", "mt", "kg", "tonnes", "s"})
        return role == "index" or is_counted or stands_beside_data
    if kind in LABEL_KINDS:
        is_calendar = kind is Kind.PERIOD and max(values, default=0) <= 366
        says_code = words(own.name) & CODE_WORDS and len(own.name) > 2  # ID is Indonesia.
        is_code = (are_whole and (says_code or _has_few_values(own))) or len(set(values)) == 1
        labels_something = not all(map(_has_few_values, others))
        return bool(values and (is_code or is_calendar) and labels_something)
    if kind is Kind.SAMPLE:
        return are_whole
    # "Individual quota" may be a fleet, but none is called after its effort or its CPUE.
    is_no_fleet = role == "catch" and kind in (Kind.EFFORT, Kind.INDEX)
    return kind is not Kind.LIMIT and (belongs or stands_beside_data or is_no_fleet)


def _has_few_values(series: Series) -> bool:
    values = series.values.values()
    return len(set(values)) <= max(len(values) / 3, 1)


def _is_error_of(own: Series, others: list[Series]) -> bool:
    """Whether a heading is another one with se, cv or sd added, as "JPNCV" is "JPN"."""
    name = fold(own.name)
    return name[-2:] in ("se", "cv", "sd") and any(
        fold(other.name) == name[:-2] for other in others
    )


def _kind_from_values(own: Series, others: list[Series]) -> str:
    """What the values alone show a column to be, under any heading."""
    years = sorted(own.values)
    values = [own.values[year] for year in years]
    if len(years) < FEWEST_YEARS or not others:
        return ""
    if all(-10 < value - year < 2 for year, value in own.values.items()) and len(set(values)) > 1:
        return "a year"
    is_counter = all(later == earlier + 1 for earlier, later in pairwise(values))
    if is_counter and (values[0] in (0, 1) or kind_of(own.name) in LABEL_KINDS):
        return "a row number"
    for other in others if values == sorted(values) else ():
        mine, theirs = shared_values(own, other)
        is_varied = len(mine) == len(years) and np.count_nonzero(theirs) >= FEWEST_YEARS
        if is_varied and np.allclose(mine, theirs.cumsum(), rtol=1e-3):
            return f"the running total of '{other.name}'"
    return ""


def _why_suspect(own: Series, others: list[Series], role: Role) -> str:
    """A reason if a column hardly changes while others do, as a quota or code would; else empty."""

    def changes(series: Series) -> float:
        values = [value for _, value in sorted(series.values.items()) if value]
        is_long = len(values) >= FEWEST_YEARS
        return float(np.mean(np.diff(values) != 0)) if is_long else np.nan

    if not changes(own) <= 0.25 or not any(changes(other) > 0.5 for other in others):
        return ""
    if role == "index":
        return (
            "it hardly ever changes, as a code would. If it numbers the series, set series_column"
        )
    return "it hardly ever changes, as a quota or a code would"


def _interval_limits(series: list[Series], role: Role) -> set[str]:
    """The names of pairs of columns that look like the confidence limits of a third.

    They must enclose it, and either be headed as limits or lie evenly about it.
    """
    found: set[str] = set()
    for (n, first), (m, second) in combinations(enumerate(series), 2):
        are_named = all(
            hints_at_limit(own.name) if role == "index" else kind_of(own.name) is Kind.LIMIT
            for own in (first, second)
        )
        if not (are_named or (role == "index" and m - n <= NEIGHBOURS)):
            continue
        ends = np.array([first.at_year, second.at_year])
        seen = np.isfinite(ends).all(axis=0)
        if not seen.sum() == len(first.values) == len(second.values):
            continue
        low, high = np.sort(ends[:, seen], axis=0)
        for other in series if are_named else series[max(n - NEIGHBOURS, 0) : m + NEIGHBOURS]:
            middle = other.at_year[seen]
            is_third = other is not first and other is not second
            if (
                is_third
                and _enclose(low, middle, high)
                and (are_named or _lie_evenly(low, middle, high))
            ):
                found |= {first.name, second.name}
    return found


def _enclose(low: Array, middle: Array, high: Array) -> bool:
    """Limits lie on either side of a series, and rise and fall with it."""
    if not len(middle) or not ((low <= middle) & (middle <= high)).all():
        return False
    return bool(
        np.ptp(middle) and np.ptp(low + high) and np.corrcoef(middle, low + high)[0, 1] > 0.6
    )


def _lie_evenly(*values: Array) -> bool:
    """Whether the middle one is halfway in nearly every year, on the natural or the log scale."""
    low, _, high = values
    if len(low) < FEWEST_YEARS:
        return False
    # Surveys in different units lie much further apart than the limits of one.
    has_logs = low.min() > 0 and np.median(high / low) < 20
    return any(
        (np.abs((low + high) / 2 - middle) < 0.02 * (high - low)).mean() >= 0.9
        for low, middle, high in ([values, np.log(values)] if has_logs else [values])
    )


def _is_headed_as(role: Role, series: Series) -> bool:
    """Whether a heading is just the word for the data, such as "Catch" or "CPUE"."""
    own = words(series.name) - FILLERS
    if role == "index":
        return bool(own) and own <= ANYWHERE[Kind.INDEX]
    is_word = kind_of(series.name) is (Kind.CATCH if role == "catch" else Kind.EFFORT)
    is_word |= role == "catch" and own == {"nominal"}  # Beside it stand other estimates of it.
    return (is_word and series.name != "CT") or is_only_total(series.name)


def _doubt_columns_beside_data(
    kept: list[Series], unknown: list[Series], role: Role, verb: str
) -> None:
    """Warn of columns beside one headed just "Catch" or "CPUE": they are seldom more data."""
    main = [own for own in kept if _is_headed_as(role, own) and not is_only_total(own.name)]
    if not main:
        return
    subject = words(main[0].name) - FILLERS
    is_whole = bool(subject & {"catch", "catches"})  # Landings and discards are within it.
    rest = [
        own.name
        for own in unknown
        if own is not main[0]
        and (own not in main or is_whole or role == "index" or words(own.name) - FILLERS == subject)
        and not is_only_total(own.name)
    ]
    if rest:
        doubt(
            f"{main[0].file}: beside '{main[0].name}', {quoted(rest, 8)} "
            f"{'was' if len(rest) == 1 else 'were each'} also {verb}. Is that right? {REMEDY}"
        )
