"""Decorators for numba kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from operating_models.compiler.kernel_cache import KernelCache


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk."""
    dispatcher = numba.njit(error_model="numpy", nogil=True)(function)
    if function.__closure__ is None:  # The cache knows nothing of enclosed values.
        dispatcher._cache = KernelCache(function)  # Where `cache=True` puts numba's own.
        dispatcher.compile = partial(dispatcher._cache.in_turn, dispatcher.compile)
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call.

    It cannot allocate arrays, and in return pays for no reference counting.
    """
    return numba.njit(
        error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small subroutine into its callers."""
    return numba.njit(
        error_model="numpy",
        _nrt=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=True,
    )(function)
