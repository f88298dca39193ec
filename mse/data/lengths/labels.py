"""Length bins, sexes and parts of the catch, as people write them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from mse.data.sheets.cells import Cell, fold
from mse.data.sheets.headings import letters
from mse.data.sheets.numbers import interpretations


def _meanings(**listed: str) -> dict[str, str]:
    return {letters(word): meaning for meaning, own in listed.items() for word in own.split()}


# "H" is left out: it is a female in Spanish, and a male or a hermaphrodite elsewhere.
SEXES = _meanings(
    female="f fem female females hembra hembras femelle femelles fêmea fêmeas 雌 メス",
    male="m mal male males macho machos 雄 オス",
    pooled="""pooled u unsexed unknown unk undetermined indeterminate indet i combined both all
        total mixed indeterminado indéterminé 不明""",
    joint="joint",
)
PARTS = _meanings(
    all="all whole total catch captured combined both",
    retained="retained retain ret r kept landed landings landing retenido retenu",
    discarded="discarded discard discards disc d released descartado descartes rejets",
)
STOCK_SYNTHESIS = {
    "sex": {"0": "pooled", "1": "female", "2": "male", "3": "joint"},
    "part": {"0": "all", "1": "discarded", "2": "retained"},
}

DIGITS = 6  # Lengths that agree to this many decimals are equal.
NUMBER = r"[0-9]+(?:[.,][0-9]+)?(?:e\+?[0-9]+)?"
UNIT = re.compile(r"(?<=[0-9+)\]])[ _]?[(\[]?[cm]m\b[)\]]?")
PREFIX = r"(?:(?:x|l|len|length|lbin|bin|size|fl|tl|pcl|lf|cm|mm)[ _.]*)?"
SEX_FIRST = re.compile(r"(?P<sex>f|m|u|females?|males?|unsexed)[ _.]*(?P<rest>.+)")
SEX_LAST = re.compile(r"(?P<rest>.+?)[ _.]*(?P<sex>f|females?|males?|unsexed|(?<=_)[mu])")
FORMS = [
    re.compile(PREFIX + pattern)
    for pattern in (
        rf"(?P<lower>{NUMBER})",
        rf"(?P<lower>{NUMBER}) ?(?:[-_~\u2013\u2014]|to|-? ?<) ?(?P<upper>{NUMBER})",
        rf"[(\[](?P<lower>{NUMBER}) ?[,;-] ?(?P<upper>{NUMBER})[)\]\[]",
        rf"(?P<plus>{NUMBER})[ _]?(?:\+|plus|\.|and over)",  # R turns "300+" into "X300.".
        rf"(?:>=?|≥|\+) ?(?P<plus>{NUMBER})",
        rf"[(\[](?P<plus>{NUMBER}), ?inf[)\]]",
        rf"(?:<=?|≤) ?(?P<under>{NUMBER})",
    )
]


class Bin(NamedTuple):
    """What the label of a bin says."""

    length: float
    upper: float | None = None  # If it is a range.
    end: Literal["", "plus", "under"] = ""  # As in "300+" and "<50".

    def __str__(self) -> str:
        upper = "" if self.upper is None else f"-{self.upper:g}"
        return f"{'<' * (self.end == 'under')}{self.length:g}{upper}{'+' * (self.end == 'plus')}"


@lru_cache(maxsize=4096)
def read_bin(label: str, decimal: str | None = None) -> Bin | None:
    """The bin that a label stands for, or None.

    >>> [read_bin(own).length for own in ("50", "L_52,5", "50-55 cm", "[50,55)", "300+")]
    [50.0, 52.5, 50.0, 50.0, 300.0]
    """
    text = UNIT.sub("", fold(label))
    for form in FORMS:
        if found := form.fullmatch(text):
            readings = {key: interpretations(own) for key, own in found.groupdict().items()}
            if not all(readings.values()):
                return None
            values = {
                key: own.get(decimal or ".", max(own.values())) for key, own in readings.items()
            }
            if "lower" in values:
                return Bin(values["lower"], values.get("upper"))
            if "plus" in values:
                return Bin(values["plus"], end="plus")
            return Bin(values["under"], end="under")
    return None


def read_heading(heading: str, decimal: str | None = None) -> tuple[str, Bin] | None:
    """The sex, which may be blank, and the bin of a wide table's column.

    >>> [read_heading(own)[0] for own in ("f50", "50_male", "FL50")]
    ['female', 'male', '']
    """
    if found := read_bin(heading, decimal):
        return "", found
    for form in (SEX_FIRST, SEX_LAST):
        if (parts := form.fullmatch(fold(heading))) and (found := read_bin(parts["rest"], decimal)):
            return SEXES[parts["sex"]], found
    return None


def with_ranges_restored(header: list[str]) -> list[str]:
    """Undo R's change of the headings "50-55" and "55-60" into "X50.55" and "X55.60"."""
    pattern = re.compile(r"(\D+)([0-9]+)\.([0-9]+)")
    found = [own for own in map(pattern.fullmatch, header) if own]
    steps = [int(b[2]) - int(a[3]) for a, b in pairwise(found) if a[1] == b[1]]
    if steps and set(steps) <= {0, 1} and all(int(own[3]) > int(own[2]) for own in found):
        return [re.sub(rf"^{pattern.pattern}$", r"\1\2-\3", heading) for heading in header]
    return header


def meaning_of(cell: Cell, known: dict[str, str]) -> str | None:
    """The sex or part that a word stands for."""
    text = fold(cell)
    return known.get(letters({"♀": "f", "♂": "m"}.get(text, text)))


def widths_between(lengths: Iterable[float]) -> set[float]:
    """The distances from each length to the next."""
    return {round(b - a, DIGITS) for a, b in pairwise(sorted(set(lengths)))}


def common_step(lengths: Iterable[float]) -> float:
    """The widest spacing of an even grid that holds all the lengths; 0 if there is only one.

    >>> common_step([50, 60, 75])
    5.0
    """
    whole = (round(own * 10**DIGITS) for own in widths_between(lengths))
    return float(math.gcd(*whole) / 10**DIGITS)
