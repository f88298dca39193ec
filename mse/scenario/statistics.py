"""Performance statistics and objectives, defined as data."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Settings, Year, YearRange

Variable = Literal[
    "sb_sbmsy", "sb_sb0", "sb_dynamic_sb0", "f_fmsy", "h_hmsy", "intensity_ratio", "fishing_ratio",
    "sb", "biomass", "catch", "landings", "dead_discards", "reported_catch", "shortfall", "tac",
    "captures", "effort", "measures_in_force",
    "catch_msy", "green", "tac_step", "tac_change", "failed",
]  # fmt: skip
STATUS_VARIABLES = (
    "sb_sbmsy", "sb_sb0", "sb_dynamic_sb0", "f_fmsy", "h_hmsy", "intensity_ratio", "fishing_ratio",
    "sb", "biomass", "green",
)  # fmt: skip
FIRST_CALENDAR_YEAR = 1000  # As in tables of data. A smaller year is counted from 1.


class Period(NamedTuple):
    """Calendar years, with both ends included."""

    first: int
    last: int


class Successor(NamedTuple):
    """The statistic that reports show in place of one that is easily misread."""

    name: str
    reason: str  # What is wrong with the other, for a message.


SUPERSEDED = {
    "tac_change": Successor("tac_step", "leaves out the first change, from the TAC in force"),
    "years_to_rebuild": Successor(
        "rebuilding_time", "counts 0 for replicates that do not start overfished"
    ),
}


class Statistic(Settings):
    """A variable, optionally turned into yes or no, summarised over years and then replicates."""

    variable: Variable
    """What is measured. `tac_step` is each cycle's change; `tac_change` omits the first."""
    below: float | None = None
    """Count 1 where the variable is below this, else 0."""
    at_most: float | None = None
    """Likewise, at or below."""
    at_least: float | None = None
    """Likewise, at or above."""
    above: float | None = None
    """Likewise, above."""
    over_years: Literal["mean", "min", "max", "sum", "first", "last", "wait", "worst-year"] = "mean"
    """`wait` counts the years before the first 1. `worst-year` takes the mean of the worst year."""
    over_replicates: Literal["mean", "median"] = "mean"
    """Both are weighted by operating model."""
    among: Literal["overfished"] | None = None
    """Count only replicates with SB below SBmsy in the period's first year. Default: all."""
    better: Literal["higher", "lower"] = "higher"
    """Which way is good."""
    label: Annotated[str, Field(max_length=200)] = ""
    """Its name in reports."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._require_one("below", "at_most", "at_least", "above", optional=True)
        if self.over_years == "worst-year" and self.over_replicates != "mean":
            raise ValueError('worst-year needs over_replicates = "mean"')
        return self

    @property
    def is_share(self) -> bool:
        """Whether it always lies between 0 and 1."""
        cuts = (self.below, self.at_most, self.at_least, self.above)
        is_event = self.variable in ("green", "failed") or any(cut is not None for cut in cuts)
        return is_event and self.over_years not in ("sum", "wait")

    @property
    def is_status_probability(self) -> bool:
        """Whether, over one year, it is the probability of a state of the stock in that year."""
        is_plain = (self.over_years, self.over_replicates, self.among) == ("mean", "mean", None)
        return self.is_share and is_plain and self.variable in STATUS_VARIABLES

    def thresholded(self, values: Array) -> Array:
        """Values of its variable, turned into 1 or 0 if it has a threshold."""
        tests = {
            "below": np.less,
            "at_most": np.less_equal,
            "at_least": np.greater_equal,
            "above": np.greater,
        }
        for key, test in tests.items():
            if (level := getattr(self, key)) is not None:
                if self.variable == "tac":  # Effort control has no TAC to limit it.
                    values = np.nan_to_num(values, nan=np.inf)
                return np.where(np.isnan(values), np.nan, test(values, level))
        return values


class Objective(Settings):
    """A level that a statistic must reach."""

    statistic: str
    """Name of a built-in statistic or of one in `[statistics]`."""
    at_least: float | None = None
    """Passes at or above this."""
    at_most: float | None = None
    """Passes at or below this."""
    years: YearRange | None = None
    """First and last year: calendar years, or counted from 1. Default: all."""
    by: Year | None = None
    """In place of `years`, makes it a rebuilding objective: the probability in this calendar year
    alone. `project` and `tune` give the total mortality that meets it."""

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        self._require_one("at_least", "at_most")
        return self

    @model_validator(mode="after")
    def _by_is_a_period_of_one_year(self) -> Self:
        """Fills in `years`, so that whatever judges objectives need not know of `by`."""
        if self.by is not None:
            if self.years not in (None, [self.by, self.by]):
                raise ValueError("give only one of years and by")
            if self.by < FIRST_CALENDAR_YEAR:
                raise ValueError(f"by is a calendar year, such as 2070, and not {self.by}")
            object.__setattr__(self, "years", [self.by, self.by])
        return self

    def as_table(self) -> dict[str, Any]:
        """The objective as a scenario file has it."""
        return self.model_dump(exclude_none=True, exclude={"years"} if self.by else None)

    def in_words(self) -> str:
        """Such as "pgk at least 0.6 by 2070"."""
        side = "at most" if self.at_least is None else "at least"
        return f"{self.statistic} {side} {self.level:g}" + f" by {self.by}" * bool(self.by)

    @property
    def level(self) -> float:
        """The level itself."""
        return self.at_most or 0.0 if self.at_least is None else self.at_least

    def is_met(self, value: float) -> bool:
        """Whether a value passes, allowing for rounding in weighted means."""
        slack = 1e-12 * max(abs(self.level), 1)
        return value <= self.level + slack if self.at_least is None else value >= self.level - slack


def built_in_statistics(limit: float) -> dict[str, Statistic]:
    """The statistics of every run, given the limit reference point as a multiple of SBmsy."""
    return first_release_statistics(limit) | {
        "tac_step": Statistic(variable="tac_step", better="lower", label="Mean TAC change"),
        "largest_tac_step": Statistic(
            variable="tac_step", over_years="max", better="lower", label="Mean largest TAC change"
        ),
        "overfished_at_start": Statistic(
            variable="sb_sbmsy",
            below=1,
            over_years="first",
            better="lower",
            label="Share that start overfished",
        ),
        "rebuilding_time": Statistic(
            variable="sb_sbmsy",
            at_least=1,
            over_years="wait",
            among="overfished",
            better="lower",
            label="Mean years to rebuild if overfished, with the whole period for never",
        ),
        "never_rebuilt": Statistic(
            variable="sb_sbmsy",
            below=1,
            over_years="min",
            among="overfished",
            better="lower",
            label="Share of the overfished that never rebuild",
        ),
    }


def first_release_statistics(limit: float) -> dict[str, Statistic]:
    """The statistics of release 1.0.0. Results that it stored are reported with only these."""
    return {
        "pgk": Statistic(variable="green", label="Probability of green"),
        "p_not_overfishing": Statistic(
            variable="fishing_ratio", at_most=1, label="Probability of no overfishing"
        ),
        "p_not_overfished": Statistic(
            variable="sb_sbmsy", at_least=1, label="Probability of not being overfished"
        ),
        "limit_risk": Statistic(
            variable="sb_sbmsy",
            below=limit,
            over_years="max",
            better="lower",
            label=f"Risk of ever falling below {limit:g} SBmsy",
        ),
        "limit_risk_worst_year": Statistic(
            variable="sb_sbmsy",
            below=limit,
            over_years="worst-year",
            better="lower",
            label=f"Risk of being below {limit:g} SBmsy, worst year",
        ),
        "landings": Statistic(
            variable="landings", over_replicates="median", label="Median yearly landings"
        ),
        "dead_discards": Statistic(
            variable="dead_discards",
            over_replicates="median",
            better="lower",
            label="Median yearly dead discards",
        ),
        "tac_change": Statistic(
            variable="tac_change", better="lower", label="Mean TAC change, without the first"
        ),
        "closed": Statistic(
            variable="tac", at_most=0, better="lower", label="Share of years closed"
        ),
        "years_to_rebuild": Statistic(
            variable="sb_sbmsy",
            at_least=1,
            over_years="wait",
            better="lower",
            label="Mean years until SB reaches SBmsy, with 0 if it starts there",
        ),
        "shortfall": Statistic(
            variable="shortfall", above=0, better="lower", label="Share of years with TAC not taken"
        ),
        "failed_fits": Statistic(
            variable="failed", better="lower", label="Share of cycles that fell back"
        ),
    }


def period_years(span: list[int] | None, first: int, last: int) -> Period:
    """`span` as calendar years, within a projection from `first` to `last`; all of it if None.

    `span` holds calendar years, or years counted from 1. It is an error if it runs past the end.
    """
    if span is None:
        return Period(first, last)
    start, end = span if first <= span[0] <= last else (first - 1 + span[0], first - 1 + span[1])
    if end > last and span[0] == span[1] >= FIRST_CALENDAR_YEAR:
        remedy = f"Raise simulation.years to {span[0] - first + 1}, or choose an earlier year"
        raise InputError(
            f"{span[0]} lies outside the projection, which is {first} to {last}. "
            + (remedy if span[0] > last else "Choose a later year")
        )
    if end > last:
        raise InputError(
            f"years {span} lie outside the projection, "
            f"which is 1 to {last - first + 1} or {first} to {last}"
        )
    return Period(start, end)
