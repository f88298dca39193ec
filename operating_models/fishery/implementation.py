"""From advice to what the fleets do. Sharks are bycatch, so fishing may go on past a TAC."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from operating_models.common.correlation import Correlations, correlation_matrix
from operating_models.common.errors import InputError
from operating_models.common.settings import (
    NOT_PERCENT,
    Array,
    Fraction,
    LogSd,
    Multiple,
    NonNegative,
    Positive,
    Settings,
    YearRange,
    by_name,
    require_known,
)
from operating_models.dynamics.trajectory import (
    CEILING,
    CONTROL_COLUMNS,
    FLOOR,
    KEPT_SHARE,
    LETHALITY,
    TARGET,
)

Overshoot = Annotated[float, Field(ge=-1), NOT_PERCENT]
Trend = Annotated[float, Field(ge=-0.5, le=0.5)]


class ImplementationSettings(Settings):
    """How fleets respond to advice. A value by fleet is one number, or a table by fleet name."""

    tac_counts: Literal["reported", "actual"] = "reported"
    """Whether it is the `"reported"` catch that meets the TAC, or the `"actual"` catch, whatever
    is reported (the default in format 1)."""
    effort_control: Literal["implemented", "exact"] = "implemented"
    """Whether a ban or other advice on effort is `"implemented"` through the keys below, as a TAC
    is, or is `"exact"` for every fleet (the default in format 1)."""
    baseline_years: YearRange | None = None
    """Past years whose mean effort by fleet is the baseline, and whose catch gives the default
    shares. Default: `operating_model.reference_years`, or else the last ten."""
    effort_trend: Trend | dict[str, Trend] = 0.0
    """Yearly growth of the baseline effort after the last catch year, by fleet: 0.02 is 2%."""
    shares: dict[str, NonNegative] | None = None
    """Relative shares of the TAC; unnamed fleets get none. Default: the baseline years' catch."""
    outside_tac: list[str] = Field(default_factory=list)
    """Fleets that keep their baseline effort whatever the advice. Their share is not passed on."""
    overshoot: Overshoot | dict[str, Overshoot] = 0.0
    """Mean excess over the fleet's share or advised effort, by fleet: 0.2 is 20% over."""
    sd: LogSd = 0.0
    """Log SD of each fleet's yearly error in landings, or in effort if that is advised."""
    correlation: Correlations = 0.0
    """Correlation of those errors between fleets: one number, or pairs as `{ A = { B = 0.5 } }`."""
    effort_floor: Multiple | dict[str, Multiple] = 0.0
    """Least effort as a multiple of the baseline, by fleet. The excess catch is discarded."""
    effort_ceiling: Positive | dict[str, Positive] | None = None
    """Most effort as a multiple of the baseline, by fleet."""
    discard_rate: Fraction | dict[str, Fraction] = 0.0
    """Share of captures discarded even within the TAC, now and in the past, by fleet."""
    at_vessel_mortality: Fraction | dict[str, Fraction] | None = None
    """Share of discards that are dead when hauled, by fleet."""
    post_release_mortality: Fraction | dict[str, Fraction] | None = None
    """Share of live releases that die, by fleet."""

    def gives_discard_mortality(self, fleet: str) -> bool:
        """Whether either rate is given for a fleet."""
        given = (self.at_vessel_mortality, self.post_release_mortality)
        return any(fleet in own if isinstance(own, dict) else own is not None for own in given)

    def require_discard_mortality(self, reason: str, fleets: Iterable[str]) -> None:
        """Refuse to assume that a fleet's discards live, which would favour every procedure."""
        for fleet in fleets:
            if not self.gives_discard_mortality(fleet):
                raise InputError(
                    f"{reason} needs to know how many discards die in fleet '{fleet}': set "
                    "implementation.at_vessel_mortality and implementation.post_release_mortality"
                )


class Effort(NamedTuple):
    """Advice that sets the fleets' effort, in place of a TAC.

    `multiple` scales the recent (baseline) effort, or the effort that gives the true Fmsy, which
    only a yardstick can know. With `retain` false nothing is landed. The fleets respond as
    `[implementation]` says.
    """

    multiple: float
    reference: Literal["recent", "msy"] = "recent"
    retain: bool = True


class ExactEffort(Effort):
    """Effort that every fleet keeps to, whatever `[implementation]` says. It is an ideal."""

    __slots__ = ()


class QuotaBasis(NamedTuple):
    """What is needed to share a TAC among the fleets of one replicate."""

    recent_catch: Array  # (fleet,) as recorded; it sets the default shares
    tac_per_capture: Array  # (fleet,) how much of the TAC one unit of captures uses up
    tac_per_count: Array  # (fleet,) likewise, one unit of the deaths that the catch data count


@dataclass(frozen=True, kw_only=True, eq=False)
class ImplementationModel:
    """The implementation settings, as arrays by fleet."""

    counts_reported: bool  # Whether it is the reported catch that meets the TAC.
    exact_effort: bool
    warns_of_exact_effort: bool  # It is a default of format 1, and not the user's choice.
    shares: Array | None  # Of the TAC; None for those of the recent catch.
    outside: Array  # Whether the fleet ignores all advice.
    managed: Array  # Whether a TAC limits the fleet.
    overshoot: Array
    sd: float
    correlation: Array | None  # (fleet, fleet) of their errors; None if they are independent.
    baseline_years: list[int] | None
    trend: Array  # Of the baseline effort, each year.
    floor: Array  # The least effort, as a multiple of the baseline.
    ceiling: Array  # The most, likewise.
    kept: Array  # The share of captures kept while the TAC does not bind.
    lethality: Array  # The share of discards that die.
    lethality_is_given: Array
    at_vessel: Array  # Its two parts. This one is NaN where it is not given.
    post_release: Array

    @classmethod
    def build(
        cls,
        settings: ImplementationSettings,
        names: tuple[str, ...],
        control_chosen: bool,
        by_length: Collection[str] = (),
    ) -> Self:
        """Resolve the settings for the named fleets.

        Those that discard `by_length` have their retention and discard mortality in their curves
        at age, so here they keep everything and all their discards die.
        """

        def each(key: str, default: float = 0.0) -> Array:
            value = getattr(settings, key)
            return by_name(
                default if value is None else value, names, default, f"implementation.{key}"
            )

        require_known(settings.outside_tac, names, "implementation.outside_tac")
        has_curves = np.array([name in by_length for name in names])
        at_vessel = np.where(has_curves, 1.0, each("at_vessel_mortality"))
        kept = np.where(has_curves, 1.0, 1 - each("discard_rate"))
        outside = np.array([name in settings.outside_tac for name in names])
        fleets = cls(
            counts_reported=settings.tac_counts == "reported",
            exact_effort=settings.effort_control == "exact",
            warns_of_exact_effort=settings.effort_control == "exact" and not control_chosen,
            outside=outside,
            shares=None if settings.shares is None else each("shares"),
            managed=~outside & (kept > 0),  # A quota has no hold on a fleet that keeps nothing.
            overshoot=each("overshoot"),
            sd=settings.sd,
            correlation=correlation_matrix(
                settings.correlation, names, "implementation.correlation"
            ),
            baseline_years=settings.baseline_years,
            trend=each("effort_trend"),
            floor=each("effort_floor"),
            ceiling=each("effort_ceiling", np.inf),
            kept=kept,
            lethality=at_vessel + (1 - at_vessel) * each("post_release_mortality"),
            lethality_is_given=has_curves
            | [settings.gives_discard_mortality(own) for own in names],
            at_vessel=each("at_vessel_mortality", np.nan),
            post_release=each("post_release_mortality"),
        )
        discarding = compress(names, ((fleets.floor > 0) | (kept < 1)) & ~has_curves)
        settings.require_discard_mortality("an effort floor or a discard rate", discarding)
        if (fleets.floor > fleets.ceiling).any():
            raise InputError("implementation.effort_floor is above effort_ceiling")
        if not fleets.killed.all():
            raise InputError("a fleet that discards everything alive cannot explain its past catch")
        if fleets.shares is not None and not fleets.shares.any():
            raise InputError("implementation.shares are all zero")
        return fleets

    @property
    def killed(self) -> Array:
        """The share of captures that die while the TAC does not bind."""
        return self.kept + (1 - self.kept) * self.lethality

    @cached_property
    def follows_baseline(self) -> Array:
        """Whether a fleet's effort depends on its baseline even under a TAC."""
        return ~self.managed | (self.floor > 0) | np.isfinite(self.ceiling)

    def recorded(self, discards_reported: Array) -> Array:
        """The share of captures that enter the catch data while the TAC does not bind."""
        return self.kept + discards_reported * (self.killed - self.kept)

    def excess(self, scores: Array, sd: float) -> Array:
        """Actual over advised catch or effort (year, fleet), from standard normal scores."""
        return (1 + self.overshoot) * np.exp(sd * scores - sd**2 / 2)

    def tac_shares(self, quota: QuotaBasis) -> Array:
        """Each fleet's share of the TAC."""
        shares = quota.recent_catch if self.shares is None else self.shares
        return shares / (shares.sum() or 1.0)

    def per_unit_tac(self, effort: Array, quota: QuotaBasis, excess: Array) -> Array:
        """Controls (1, year, fleet, column) for a TAC of 1, given baseline `effort` (year, fleet).

        A TAC counts what the catch data count, since rules work from those data. Routine dead
        discards that are reported therefore come out of it, and unreported catch comes on top.
        """
        counted = np.maximum(quota.tac_per_capture, 1e-300)
        shares = self.tac_shares(quota) * self.kept / counted
        controls = np.empty((1, *excess.shape, CONTROL_COLUMNS))
        controls[..., TARGET] = shares * excess
        controls[..., FLOOR] = effort * np.where(self.managed, self.floor, 1.0)
        controls[..., CEILING] = np.where(self.managed, self._most(effort), effort)
        controls[..., KEPT_SHARE] = self.kept
        controls[..., LETHALITY] = self.lethality
        return controls

    def _most(self, effort: Array) -> Array:
        """The ceilings as rates. A fleet with none has none, even if its baseline is 0."""
        return np.where(np.isinf(self.ceiling), np.inf, np.minimum(self.ceiling, 1e300) * effort)

    def under_tac(self, controls: Array, tac: float) -> Array:
        """Some years of `per_unit_tac` controls, scaled to a TAC."""
        controls = controls.copy()
        target = controls[..., TARGET]
        target *= tac
        if len(self._unmanaged):
            target[..., self._unmanaged] = np.inf
        return controls

    @cached_property
    def _unmanaged(self) -> Array:
        return np.flatnonzero(~self.managed)

    def under_effort(
        self, controls: Array, effort: Array, advice: Effort, advised: Array, excess: Array
    ) -> Array:
        """`per_unit_tac` controls, set to the `advised` rates (year, fleet).

        `effort` (year, fleet) is the baseline.
        """
        controls, least = controls.copy(), self.floor * effort
        if self.exact_effort or isinstance(advice, ExactEffort):
            rates = advised if advice.retain else np.maximum(advised, least)
            controls[..., TARGET] = np.inf if advice.retain else 0.0
        else:
            intended = np.where(self.outside, effort, advised * excess)
            rates = np.where(self.outside, effort, np.clip(intended, least, self._most(effort)))
            controls[..., TARGET] = np.where(self.outside | advice.retain, np.inf, 0.0)
            # As under a TAC, what a floor catches beyond the advice is discarded.
            controls[..., KEPT_SHARE] *= np.minimum(intended, rates) / np.maximum(rates, 1e-300)
        controls[..., FLOOR] = controls[..., CEILING] = rates
        return controls

    def would_depart_from(self, multiple: Array | float, *, retain: bool) -> bool:
        """Whether these settings would change the advised effort, were control not exact."""
        is_open = np.any(multiple > 0)
        return bool(
            (self.outside.any() and (not retain or np.any(multiple != 1)))
            or (is_open and (self.sd or self.overshoot.any()))
            or np.any(multiple > self.ceiling)
            or (retain and np.any(multiple < self.floor))
        )
