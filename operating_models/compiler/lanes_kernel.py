"""A numba type holding eight floats that are computed on together.

Kernels use it like a float. The sampler puts one chain in each lane, and the age-structured
dynamics one age class. It is a plain LLVM vector, which LLVM maps onto whatever SIMD the CPU has,
so nothing here names an instruction set. `exp` and `log` are polynomials because the C library's
cannot be vectorised; both are good to a few units in the last place.
"""

import math
import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from operating_models.compiler.decorators import inline

WIDTH = 8
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _FLOATS)


def _widen(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, with each scalar repeated in every lane."""
    widened = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        widened.append(value)
    return widened


def _define_arithmetic(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    @lower_builtin(operation, _LanesType, _LanesType)
    @lower_builtin(operation, _LanesType, types.Number)
    @lower_builtin(operation, types.Number, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _widen(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


@type_callable(operator.neg)
def _negation_type(context: Any) -> Any:
    return lambda value: _LANES if value == _LANES else None


@lower_builtin(operator.neg, _LanesType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(arguments[0])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True))
    else:
        given = [(arguments[1], index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    indices += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(indices))
    array = context.make_array(array_type)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight values from `array[index]` on. Indices left out are 0; bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_FLOATS)

    return (_LANES(array, index), generate) if _is_contiguous(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes where `load` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.none(array, index, _LANES), generate) if _is_contiguous(array) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(value), lambda *call: _widen(*call)[0]


@intrinsic
def lane(typing: Any, value: Any, position: Any) -> Any:
    """The number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.intp), generate


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, yes, no = _widen(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _LANES(left, right, then, otherwise), generate


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Square root."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(root, arguments)

    return _LANES(_LANES), generate


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


@intrinsic
def _power_of_two(typing: Any, rounded: Any) -> Any:
    """2^k, from a float whose lowest bits hold the integer k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.bitcast(arguments[0], _INTEGERS), _integers(_EXPONENT_BIAS))
        return builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), _FLOATS)

    return _LANES(_LANES), generate


@intrinsic
def _exponent_bits(typing: Any, value: Any) -> Any:
    """2^52 plus the biased binary exponent of a positive float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.lshr(builder.bitcast(arguments[0], _INTEGERS), _integers(_MANTISSA_BITS))
        two_to_52 = _integers((_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS)
        return builder.bitcast(builder.or_(bits, two_to_52), _FLOATS)

    return _LANES(_LANES), generate


_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest integer in a float's lowest bits.
_LN2 = math.log(2)
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32  # Exact when multiplied by an exponent.
_LN2_LOW = (_LN2 - _LN2_HIGH) + 2.3190468138462996e-17
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger value; NaN on the left passes through."""
    return if_less(left, right, right, left)


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller value; NaN on the left passes through."""
    return if_less(right, left, right, left)


@inline
def total(x: Lanes) -> float:
    """The sum over lanes."""
    even = (lane(x, 0) + lane(x, 4)) + (lane(x, 2) + lane(x, 6))
    return even + ((lane(x, 1) + lane(x, 5)) + (lane(x, 3) + lane(x, 7)))


@inline
def largest(x: Lanes) -> float:
    """The maximum over lanes."""
    even = max(max(lane(x, 0), lane(x, 4)), max(lane(x, 2), lane(x, 6)))
    return max(even, max(max(lane(x, 1), lane(x, 5)), max(lane(x, 3), lane(x, 7))))


@inline
def exp(x: Lanes) -> Lanes:
    """e^x, with x held to +-700 so that the result is never 0 or infinite.

    e^x = 2^k e^r, where k is the integer nearest x / log 2, and e^r is a Taylor series.
    """
    x = minimum(maximum(x, -700.0), 700.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    c = _TAYLOR  # Grouped in fours so that the CPU can work on the groups side by side.
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2 + c[12] * r4
    return (low + (middle + high * r4) * r4) * _power_of_two(rounded)


@inline
def _log_ratio(s: Lanes) -> Lanes:
    """log((1 + s) / (1 - s)) = 2 (s + s^3 / 3 + s^5 / 5 + ...), for |s| < 0.172."""
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2.0 + 2 / 3 * s2) + (2 / 5 + 2 / 7 * s2) * s4
    middle = (2 / 9 + 2 / 11 * s2) + (2 / 13 + 2 / 15 * s2) * s4
    return s * (low + (middle + (2 / 17 + 2 / 19 * s2) * s8) * s8)


@inline
def log(x: Lanes) -> Lanes:
    """Natural logarithm of a positive, normal float.

    log x = k log 2 + log y, where y = x / 2^k lies between 1 / sqrt(2) and sqrt(2).
    """
    k = _exponent_bits(x * math.sqrt(2.0)) - (2.0**52 + _EXPONENT_BIAS)
    near_one = x * _power_of_two(_ROUNDER - k)
    return k * _LN2 + _log_ratio((near_one - 1.0) / (near_one + 1.0))


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), accurate for small x."""
    return if_less(x * x, 0.04, _log_ratio(x / (2.0 + x)), log(1.0 + x))


@inline
def expm1(x: Lanes) -> Lanes:
    """e^x - 1, accurate for small x."""
    series = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    return if_less(x * x, 1e-5, series, exp(x) - 1.0)
