"""Calls from one kernel to another that is already compiled, by its address in memory.

A call by name makes numba compile all of the other kernel again, as a part of its caller. For the
age-structured density that takes half a minute, and saves next to nothing.
"""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic


def address_of(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """Where this process has a kernel that returns nothing, for arguments of just these types."""
    kinds = tuple(map(numba.typeof, arguments))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    assert compiled.signature.return_type == types.none
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` found, with the same tuple of arguments. Nothing can check that."""
    kinds = tuple(arguments)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, kinds)
        values = [builder.extract_value(given[1], n) for n in range(len(kinds))]
        status, _ = convention.call_function(
            builder, builder.inttoptr(given[0], kind.as_pointer()), types.none, kinds, values
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), generate
