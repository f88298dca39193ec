"""Which part of `[data]` a sheet's title or a column's heading plainly stands for."""

from mse.data.sheets.headings import (
    ALONE,
    PER,
    YEAR_WORDS,
    Kind,
    is_only_total,
    kind_of,
    letters,
    words,
)

SE_WORDS = {"se", "sd", "stderr", "sterr", "stderror", "logse", "selog", "logsd", "sdlog"}
LENGTH_WORDS = {"length", "lengths", "lencomp", "lf", "lfd", "size", "sizes", "talla", "tallas"}
RATE_WORDS = PER | {"rate", "rates"}
OTHER = "other"  # Plainly something that no key reads, such as a quota or the CV of the catch.


def role_of(heading: str) -> str | None:
    """`catch`, `indices`, `se`, `cv` or `other`; None for a name such as a fleet's.

    >>> [role_of(own) for own in ("Landings (t)", "JPN CPUE", "JPN_cv", "cv_catch", "TAC", "JPN")]
    ['catch', 'indices', 'cv', 'other', 'other', None]
    """
    kind, own = kind_of(heading), words(heading)
    is_of_catch = bool(own & ALONE[Kind.CATCH])
    is_rate = bool(own & RATE_WORDS) or "/" in heading
    if kind is Kind.ERROR:
        is_se = own & SE_WORDS or letters(heading) in ("standarderror", "standarderrors")
        if is_of_catch and not is_rate:
            return OTHER
        return "cv" if "cv" in own else "se" if is_se else OTHER
    if kind is Kind.INDEX or (kind is None and letters(heading).startswith("cpue")):
        return OTHER if holds_years(heading) else "indices"
    if kind is Kind.CATCH or (kind is None and is_of_catch) or is_only_total(heading):
        return "indices" if is_rate and own & RATE_WORDS and not own & YEAR_WORDS else "catch"
    if kind is Kind.BIOMASS or own == {"survey"}:
        return None
    return OTHER if kind else None


def holds_years(heading: str) -> bool:
    """Whether a column has the years of another, as `year.index1` has."""
    return bool(words(heading) & YEAR_WORDS) and kind_of(heading) is Kind.INDEX


def may_be_a_name(heading: str) -> bool:
    """Whether only its values can tell a column from a fleet or a survey, as with ID or Hooks."""
    is_plain = role_of(heading) not in (None, OTHER)
    return not (is_plain or kind_of(heading) is Kind.ERROR or holds_years(heading))


def role_of_sheet(title: str) -> str | None:
    """As `role_of`, or `lengths`."""
    own = words(title)
    if own & LENGTH_WORDS:
        return "lengths"
    role = role_of(title)
    return "indices" if role is None and own & {"survey", "surveys"} else role
