"""The curves that can be estimated, and their derivatives. `stock.curves` has them in NumPy.

Each function fills one row of `Gear.curves` into its shape or, going `back`, carries the
derivatives in that shape to the slots.
"""

import math

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Gear, Work
from estimators.age_model.kernels.maths_kernel import TINY, add, expit
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    expm1,
    if_less,
    load,
    maximum,
    minimum,
    spread,
    store,
)

NARROWEST = 1e-6  # A logistic must rise, so a width below this is impossible.


@subroutine
def _exchange(
    curve: Array, n: int, mask: float, value: Lanes, back: bool, shape: Array, values: Array
) -> Lanes:
    """Write a form's value into a shape or, going back, return the derivative in that value.

    `shape` is the shape itself, or else the derivatives in it.
    """
    height, by_value = load(values, (at.VALUE, curve[at.HEIGHT])), spread(0.0)
    for copy in range(curve[at.COPIES]):
        place = curve[at.BEGIN] + copy * curve[at.COUNT] + n
        if back:
            by_value += mask * load(shape, place)
        else:
            store(shape, place, mask * height * value)
    if back:
        add(values, (at.BY_VALUE, curve[at.HEIGHT]), by_value * value)
    return by_value * height


@subroutine
def _logistic(
    curve: Array, positions: Array, mask: Array, back: bool, shape: Array, work: Work
) -> None:
    """small + (large - small) / (1 + exp(-log(19) (x - middle) / width))."""
    values, by_values = work.values[at.VALUE], work.values[at.BY_VALUE]
    middle, width = load(values, curve[at.MIDDLE]), load(values, curve[at.BREADTH])
    small, large = load(values, curve[at.SMALL]), load(values, curve[at.LARGE])
    lacking = maximum(NARROWEST - width, 0.0)
    if back:
        add(by_values, curve[at.BREADTH], -work.weights[at.SHORTFALL] * lacking)
    else:
        add(work.costs, at.SHORTFALL, 0.5 * lacking * lacking)
        add(work.totals, at.INFEASIBILITY, lacking)
    steepness = math.log(19) / (width + lacking)
    for n in range(curve[at.COUNT]):
        excess = (positions[n] - middle) * steepness
        rise = expit(excess)
        value = small + (large - small) * rise
        by_value = _exchange(curve, n, mask[n], value, back, shape, work.values)
        if back:
            by_middle = by_value * (small - large) * rise * (1.0 - rise) * steepness
            by_width = if_less(0.0, lacking, 0.0, by_middle * excess / math.log(19))
            add(by_values, curve[at.MIDDLE], by_middle)
            add(by_values, curve[at.BREADTH], by_width)
            add(by_values, curve[at.SMALL], by_value * (1.0 - rise))
            add(by_values, curve[at.LARGE], by_value * rise)


@subroutine
def _side(gap: Lanes, sharpness: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The drop 1 - exp(-gap^2 sharpness), and its slopes in the gap and in the log width."""
    power = gap * gap * sharpness
    drop = -expm1(-power)
    return drop, 2.0 * gap * sharpness * (1.0 - drop), power * (drop - 1.0)


@subroutine
def _joiner(gap: Lanes) -> tuple[Lanes, Lanes]:
    """Stock Synthesis's smooth step at a gap of 0, and its slope."""
    damping = 1.0 / (1.0 + maximum(gap, -gap))
    past = expit(20.0 * gap * damping)
    return past, 20.0 * past * (1.0 - past) * damping * damping


@subroutine
def _double_normal(
    curve: Array, positions: Array, mask: Array, step: float, back: bool, shape: Array, slots: Array
) -> None:
    """apex - left x rise x (1 - past the peak) - right x fall x past the peak x past the end.

    `rise` and `fall` are each side's drop. `left` and `right` make them meet `first` and `last`.
    """
    values, by_values, count = slots[at.VALUE], slots[at.BY_VALUE], curve[at.COUNT]
    peak, apex = load(values, curve[at.PEAK]), load(values, curve[at.APEX])
    top, room = expit(load(values, curve[at.TOP])), 0.99 * positions[count - 1] - peak - step
    end = peak + step + room * top
    rising, falling = (
        exp(-load(values, curve[at.ASCENDING])),
        exp(-load(values, curve[at.DESCENDING])),
    )
    first_rise, first_by_gap, first_by_width = _side(positions[0] - peak, rising)
    last_fall, last_by_gap, last_by_width = _side(positions[count - 1] - end, falling)
    first_rise, last_fall = maximum(first_rise, TINY), maximum(last_fall, TINY)
    left = right = first = last = apex
    last_height = apex if curve[at.APEX_SCALES_LAST] else spread(1.0)
    if curve[at.FIRST] != at.NONE:
        first = expit(load(values, curve[at.FIRST]))
        left = (apex - first) / first_rise
    if curve[at.LAST] != at.NONE:
        last = expit(load(values, curve[at.LAST]))
        right = (apex - last_height * last) / last_fall

    by_peak = by_end = by_ascending = by_descending = by_left = by_right = by_apex = spread(0.0)
    for n in range(count):
        rise, rise_by_gap, rise_by_width = _side(positions[n] - peak, rising)
        fall, fall_by_gap, fall_by_width = _side(positions[n] - end, falling)
        past_peak, peak_slope = _joiner(positions[n] - peak)
        past_end, end_slope = _joiner(positions[n] - end)
        raw = apex - left * rise * (1.0 - past_peak) - right * fall * past_peak * past_end
        value = minimum(maximum(raw, 0.0), maximum(apex, 1.0))
        by_value = _exchange(curve, n, mask[n], value, back, shape, slots)
        if back:
            by_apex += if_less(1e-9, raw - value, if_less(1.0, apex, by_value, 0.0), 0.0)
            by_value = if_less(1e-18, (raw - value) * (raw - value), 0.0, by_value)
            by_rise, by_fall = by_value * (past_peak - 1.0), -by_value * past_peak * past_end
            by_apex += by_value
            by_left += by_rise * rise
            by_right += by_fall * fall
            by_past_peak = by_value * (left * rise - right * fall * past_end)
            by_peak -= by_rise * left * rise_by_gap + by_past_peak * peak_slope
            by_end += right * (by_value * fall * past_peak * end_slope - by_fall * fall_by_gap)
            by_ascending += by_rise * left * rise_by_width
            by_descending += by_fall * right * fall_by_width
    if not back:
        return

    if curve[at.FIRST] != at.NONE:
        by_left /= first_rise
        by_peak += by_left * left * first_by_gap
        by_ascending -= by_left * left * first_by_width
        add(by_values, curve[at.FIRST], -by_left * first * (1.0 - first))
    if curve[at.LAST] != at.NONE:
        by_right /= last_fall
        by_end += by_right * right * last_by_gap
        by_descending -= by_right * right * last_by_width
        add(by_values, curve[at.LAST], -by_right * last_height * last * (1.0 - last))
        if curve[at.APEX_SCALES_LAST]:
            by_right *= 1.0 - last
    add(by_values, curve[at.APEX], by_apex + by_left + by_right)
    add(by_values, curve[at.PEAK], by_peak + by_end * (1.0 - top))
    add(by_values, curve[at.TOP], by_end * room * top * (1.0 - top))
    add(by_values, curve[at.ASCENDING], by_ascending)
    add(by_values, curve[at.DESCENDING], by_descending)


@subroutine
def run_curves(gear: Gear, back: bool, work: Work) -> None:
    """Fill every shape that depends on an unknown, or go back through them."""
    shapes = work.by_shapes if back else work.shapes
    for n in range(len(gear.curves)):
        curve, positions, mask = gear.curves[n], gear.positions[n], gear.masks[n]
        shape = shapes[curve[at.SHAPE]]
        if curve[at.FORM] == at.DOUBLE_NORMAL:
            _double_normal(curve, positions, mask, gear.steps[n], back, shape, work.values)
        elif curve[at.FORM] == at.LOGISTIC:
            _logistic(curve, positions, mask, back, shape, work)
        else:
            for point in range(curve[at.COUNT]):
                _exchange(curve, point, mask[point], spread(1.0), back, shape, work.values)
