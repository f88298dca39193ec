"""What a part of a fleet captures, keeps and kills at each length, under the measures it obeys.

For a captured fish, with r the fleet's usual retention, v and s its at-vessel and post-release
mortality, and a the share that is of legal size:

    m                  = v + (1 - v) s
    kept               = r a, or r a v if live fish must be released
    killed if released = m + r (1 - a) (the size limit's own mortality - m)
    killed             = killed if released + r a (1 - m), or no more if live fish are released
"""

from typing import NamedTuple

import numpy as np

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Settings
from operating_models.measures.parts import Part
from operating_models.measures.settings import RELEASING_ALL, GearChange, LiveRelease, SizeLimit
from operating_models.stock.biology import Schedules
from operating_models.stock.discards import LogisticShare, Share, ShareBySex

Values = Array | float  # One for each length bin, or one for all.


class Habits(NamedTuple):
    """How a fleet treats its captures when no measure is in force. None is what is not given."""

    retention: Share
    mortality: Share | None  # At the vessel and after release together.
    at_vessel: Share | None
    post_release: Share | None  # Where it is None, it follows from the two above.
    at_vessel_key: str  # Where a scenario gives `at_vessel`, for messages.


class Handling(NamedTuple):
    """For one sex, shares of what the fleet's selectivity alone would capture."""

    captured: Values
    kept: Values  # While its quota lasts.
    killed_if_released: Values  # Once it is used up.
    killed: Values  # While its quota lasts.


def _at_length(share: Share, life: Schedules | None, sex: int) -> Values:
    if not isinstance(share, Settings):
        return share
    life = _with_lengths(life, "a curve at length")
    if isinstance(share, ShareBySex) or (isinstance(share, LogisticShare) and share.male_shift):
        require_two_sexes(life)
    return share.at_length(life, sex)


def _with_lengths(life: Schedules | None, what: str) -> Schedules:
    if life is None or not all(sex.has_lengths for sex in life.sexes):
        raise InputError(f"{what} needs an age-structured operating model with growth")
    return life


def require_two_sexes(life: Schedules) -> None:
    """Refuse to give the females' value to both sexes without a word."""
    if len(life.sexes) == 1:
        raise InputError(
            "it differs by sex, but the operating model has one sex. Give biology.male, or one "
            "value for both"
        )


def _legal_share(limits: list[SizeLimit], life: Schedules | None, sex: int) -> Array:
    """The share of each length bin that may be kept. A bin that holds a limit is split by width."""
    life = _with_lengths(life, "a size limit")
    if any(own.legal_range(0) != own.legal_range(1) for own in limits):
        require_two_sexes(life)
    least, most = zip(*(own.legal_range(sex) for own in limits), strict=True)
    lower = life.lower_edges
    upper = 2 * life.lengths - lower
    return np.maximum(np.minimum(upper, min(most)) - np.maximum(lower, max(least)), 0) / (
        upper - lower
    )


def _mortality(
    part: Part, habits: Habits, life: Schedules | None, sex: int
) -> tuple[Values | None, Values]:
    """The shares that are dead at the vessel, if that is known, and that die in all."""
    dying = _at_length(habits.mortality or 0.0, life, sex)
    at_vessel = None if habits.at_vessel is None else _at_length(habits.at_vessel, life, sex)
    changes = [own for own in part.obeys(GearChange) if own.changes_mortality]
    if at_vessel is not None and np.any(at_vessel > dying + 1e-12):
        raise InputError(f"{habits.at_vessel_key} is above the mortality that it is a part of")
    if not changes:
        return at_vessel, dying
    after: Values | None = None
    if habits.post_release is not None:
        after = _at_length(habits.post_release, life, sex)
    elif at_vessel is not None:
        after = (dying - at_vessel) / np.maximum(1 - at_vessel, 1e-12)
    for change in changes:
        if change.at_vessel_mortality is not None:
            at_vessel = _at_length(change.at_vessel_mortality, life, sex)
        if change.post_release_mortality is not None:
            after = _at_length(change.post_release_mortality, life, sex)
    if at_vessel is None or after is None:
        raise InputError(
            f"a change to one rate of mortality needs the other for fleet '{part.name}'. "
            f"Give both, or set {habits.at_vessel_key}"
        )
    return at_vessel, at_vessel + (1 - at_vessel) * after


def _require_discard_mortality(part: Part, habits: Habits) -> None:
    """Refuse to assume that released fish live, which would favour the measure."""
    for own in part.obeyed:
        has_own = isinstance(own, SizeLimit) and own.discard_mortality is not None
        releases = isinstance(own, (*RELEASING_ALL, SizeLimit))
        if releases and not has_own and habits.mortality is None:
            raise InputError(
                f"it needs to know how many discards die in fleet '{part.name}': set "
                "implementation.at_vessel_mortality and implementation.post_release_mortality"
            )


def handling(part: Part, habits: Habits, life: Schedules | None, sex: int) -> Handling:
    """The shares for females (0) or males (1). `life` is None in a production model."""
    _require_discard_mortality(part, habits)
    captured: Values = 1.0
    for change in part.obeys(GearChange):
        captured = captured * _at_length(change.catchability, life, sex)
    at_vessel, dying = _mortality(part, habits, life, sex)
    wanted = kept = _at_length(habits.retention, life, sex)
    if_released = dying
    limits = part.obeys(SizeLimit)
    is_freed_anyway = any(isinstance(own, RELEASING_ALL) for own in part.obeyed)
    for count, limit in enumerate(limits, start=1):  # Each frees what those before it had not.
        before, kept = kept, wanted * _legal_share(limits[:count], life, sex)
        if limit.discard_mortality is not None and not is_freed_anyway:
            own = _at_length(limit.discard_mortality, life, sex)
            if_released = if_released + (before - kept) * (own - dying)
    killed = if_released + kept * (1 - dying)
    if part.obeys(LiveRelease):
        if at_vessel is None:
            raise InputError(
                f"it needs to know how many are dead when fleet '{part.name}' hauls them: "
                f"set {habits.at_vessel_key}"
            )
        kept, killed = kept * at_vessel, if_released
    return Handling(captured, captured * kept, captured * if_released, captured * killed)
