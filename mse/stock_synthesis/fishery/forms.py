"""The ways in which a fleet's list of parameters may be read as our keys.

A report does not say which pattern a fleet has, and its labels differ between versions. So each
reading is tried, and the one that gives the printed curve is kept.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, six_figures
from mse.stock_synthesis.reading.curves import Basis, PrintedCurves
from operating_models.common.settings import Array

# From a fleet's parameters in one year to a table. The list holds the curve's own parameters, then
# those of retention and of discard mortality, and last those for a difference between the sexes.
Form = Callable[[Array], Raw]
UNUSED = -999  # An end of a double normal that is left free.
BIN_CODES = -1000  # Below this, the parameter of an end names a bin.


class Origin(NamedTuple):
    """Whose parameters give a curve, and how they are read."""

    basis: Basis
    fleet: int
    form: Form


def length_forms(printed: PrintedCurves, count: int, sexes: int) -> Iterator[Form]:
    """The readings of `count` parameters as a curve at length, simplest first."""
    shapes: list[tuple[int, Form]] = [(2, _logistic), (6, partial(_double_logistic, printed))]
    shapes += [(6, partial(_double_normal, printed, first)) for first in _first_lengths(printed)]
    yield from (shape for size, shape in shapes if size <= count)
    for sex in SEXES if sexes == 2 else ():
        if count >= 2 + 3:
            yield partial(_with_logistic_offset, sex)
        for size, shape in shapes:
            if count >= size + 4:
                for end in (printed.edges[-1], printed.lengths[-1]):
                    yield partial(_with_dogleg, shape, sex, printed.lengths[0], end)
        for first, scales in product(_first_lengths(printed), (True, False)):
            if count >= 6 + 5:
                yield partial(_with_offset, partial(_double_normal, printed, first), sex, scales)


def age_forms(count: int, sexes: int, limits: Raw) -> Iterator[Form]:
    """Likewise at age. `limits` are the first and last ages that the printed curve selects."""
    shapes: list[Form] = [_age_logistic] if count >= 2 else []
    shapes += [_age_double_normal] if count >= 6 else []
    if sexes == 2 and count >= 6 + 5:
        shapes += [partial(_with_offset, _age_double_normal, sex, False) for sex in SEXES]
    yield from shapes
    yield from (partial(_with_keys, shape, limits) for shape in shapes if limits)


def retention_forms(count: int) -> Iterator[Form]:
    """The readings of any four parameters in a row as retention. Up to 3.24 it had no logit."""
    for start, is_logit in product(range(count - 3), (True, False)):
        yield partial(_retention, start, is_logit)


def discard_mortality_forms(count: int) -> Iterator[Form]:
    """Likewise, as discard mortality."""
    return (partial(_discard_mortality, start) for start in range(count - 3))


def _first_lengths(printed: PrintedCurves) -> list[float]:
    """The lower edge of the bin from which a double normal starts, or all that it might be."""
    if printed.first_data_length is None:
        return list(printed.edges[: len(printed.edges) // 2])
    return [*printed.edges[printed.edges >= printed.first_data_length][:1], printed.edges[0]]


def _with_keys(shape: Form, keys: Raw, p: Array) -> Raw:
    return shape(p) | keys


def _logistic(p: Array) -> Raw:
    return {"type": "logistic", "length_50": p[0], "width": p[1]}


def _with_logistic_offset(sex: str, p: Array) -> Raw:
    offset = {"length_50": p[-3], "width": p[-2]}
    return _logistic(p) | {f"{sex}_offset": offset, f"{sex}_scale": p[-1]}


def _age_logistic(p: Array) -> Raw:
    return {"type": "age-logistic", "age_50": p[0], "width": p[1]}


def _double_logistic(printed: PrintedCurves, p: Array) -> Raw:
    first_bin = int(p[4]) - 1
    return {
        "type": "double-logistic",
        "rise_length": p[0],
        "rise_slope": p[1],
        "fall_length": p[2] + p[5] * p[0],  # The last parameter makes it an offset.
        "fall_slope": p[3],
    } | ({"min_length": printed.edges[first_bin]} if first_bin > 0 else {})


def _double_normal_shape(p: Array) -> Raw:
    shape = dict(zip(("peak", "top", "ascending", "descending"), p, strict=False))
    return shape | {key: end for key, end in (("first", p[4]), ("last", p[5])) if end > UNUSED}


def _double_normal(printed: PrintedCurves, first_length: float, p: Array) -> Raw:
    table = {"type": "double-normal"} | _double_normal_shape(p)
    if p[4] < BIN_CODES:
        table["min_length"] = printed.edges[BIN_CODES - int(p[4]) - 1]
    elif first_length > printed.edges[0]:
        table["first_length"] = first_length
    if p[5] < BIN_CODES and (last_bin := BIN_CODES - int(p[5])) < len(printed.edges):
        table["last_length"] = printed.edges[last_bin]
    return table


def _age_double_normal(p: Array) -> Raw:
    table = {"type": "age-double-normal"} | _double_normal_shape(p)
    if p[4] < BIN_CODES:
        table["min_age"] = BIN_CODES - int(p[4])
    if p[5] < BIN_CODES:
        table["last_age"] = BIN_CODES - int(p[5])
    return table


def _with_offset(shape: Form, sex: str, apex_scales_last: bool, p: Array) -> Raw:
    table = shape(p)
    offset: Raw = dict(
        zip(("peak", "ascending", "descending", "last", "apex"), p[-5:], strict=True)
    )
    if "last" not in table:
        del offset["last"]
    elif not apex_scales_last:
        offset["apex_scales_last"] = False
    return table | {f"{sex}_offset": offset}


def _with_dogleg(shape: Form, sex: str, start: float, end: float, p: Array) -> Raw:
    ratios = dict(zip(("at_start", "at_bend", "at_end"), p[-3:], strict=True))
    return shape(p) | {"dogleg": {"sex": sex, "start": start, "bend": p[-4], "end": end} | ratios}


def _retention(start: int, is_logit: bool, p: Array) -> Raw:
    most = p[start + 2]
    return _logistic_share(p[start:], 0.0, six_figures(special.expit(most)) if is_logit else most)


def _discard_mortality(start: int, p: Array) -> Raw:
    return _logistic_share(p[start:], 1.0, p[start + 2])


def _logistic_share(p: Array, small: float, large: float) -> Raw:
    if p[1] < 0:  # A negative width turns the curve round.
        small, large = large, small
    return {
        "type": "logistic",
        "length_50": p[0],
        "width": six_figures(np.log(19) * max(abs(p[1]), 1e-6)),  # 0 is a knife edge.
        "small": small,
        "large": large,
        "male_shift": p[3],
    }
