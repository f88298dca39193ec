"""Decorators for numba kernels, with a disk cache that cannot go stale.

Numba checks only the file that defines a cached function, not the files it calls into. Kernels
are therefore cached in a folder named by a digest of every source file they can reach. That
folder is in the user's cache, so a read-only install works too.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs


@cache
def _cache_folder(package: Path) -> str:
    digest = hashlib.sha256()
    for folder in (Path(__file__).parent, package):
        for source in sorted(folder.glob("*.py")):
            digest.update(source.read_bytes())
    base = numba.config.CACHE_DIR or platformdirs.user_cache_dir("shark-mse")
    return str(Path(base) / digest.hexdigest()[:16])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk."""
    options = {"error_model": "numpy", "nogil": True}
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable: compile in every process instead.
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = previous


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
