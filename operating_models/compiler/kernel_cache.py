"""Compiled kernels on disk, safe to share between machines and to damage.

Numba's own cache is not safe enough. It checks only the file that defines a kernel, not those it
calls into. It numbers its files in an index, so two CPUs that write at once can each get the
other's code. And it runs whatever a file holds. Here a file's name is a digest of all that its code
depends on, and it carries a checksum. Anything wrong with it costs a recompile and no more.
"""

import hashlib
import inspect
import logging
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from operating_models.compiler import turns

CHECKSUM_BYTES = 32
CODE_OPTIONS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _top_package(file: Path) -> Path:
    """The outermost package that holds a file, since a kernel may call into any folder of it."""
    folder = file.parent
    while (folder.parent / "__init__.py").is_file():
        folder = folder.parent
    return folder


@cache
def _sources(package: Path) -> str:
    """A digest of every source file that the kernels of a package can reach."""
    packages = _top_package(Path(__file__)), package
    files = [file for own in packages for file in sorted(own.rglob("*.py"))]
    return _digest([hashlib.sha256(file.read_bytes()).digest() for file in files])


def _compiler(codegen: Any) -> tuple[object, ...]:
    """The system, CPU and features that numba really targets, and all else that shapes the code."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    options = [getattr(numba.config, name, None) for name in CODE_OPTIONS]
    return codegen.magic_tuple(), versions, options


def _checksum(file: Path, content: bytes) -> bytes:
    """A hash of the content and the name, so that a file in another's place counts as damaged."""
    return hashlib.sha256(f"{file.parent.name}/{file.name}".encode() + content).digest()


@cache
def _warn_once(folder: Path, reason: str) -> None:
    # Not `warnings.warn`, which a caller's filter could turn into the failure of a fit.
    logging.getLogger(__name__).warning(
        f"Warning: compiled models cannot be kept in {folder} ({reason}), so each process "
        "compiles them again. Set NUMBA_CACHE_DIR to a folder that can be written"
    )


class KernelCache(NullCache):
    """Loads and saves one function's compiled code, in place of a numba dispatcher's own cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._sources = _sources(_top_package(Path(inspect.getfile(function))))
        self._base = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("shark-mse"))
        self._turn = ExitStack()

    def in_turn(self, load_or_compile: Callable[[Any], Any], types: Any) -> Any:
        """Call the dispatcher's own method, and then give up any turn that loading had to take."""
        with global_compiler_lock, self._turn:
            return load_or_compile(types)

    def _file(self, types: Any, codegen: Any) -> Path:
        name, folder = self._function.__name__, _digest(self._sources, _compiler(codegen))
        variant = _digest(self._function.__module__, str(types))
        return self._base / folder / f"{name}-{variant}.nbc"

    def load_overload(self, types: Any, context: Any) -> Any:
        """The code for these types of argument, or None to have it compiled."""
        context.refresh()
        file = self._file(types, context.codegen())
        if (found := self._load(file, context)) is None:
            turns.announce()
            self._turn.enter_context(turns.turn_to_compile(file))
            found = self._load(file, context)
        return found

    @staticmethod
    def _load(file: Path, context: Any) -> Any:
        try:
            stored = file.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        if checksum != _checksum(file, content):
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, types: Any, compiled: Any) -> None:
        """Keep the code if the disk allows. Of two writers, either one's whole file will do."""
        if compiled.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        file, content = self._file(types, compiled.codegen), dumps(compiled._reduce())
        temporary = file.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_checksum(file, content) + content)
            temporary.replace(file)
        except OSError as error:
            _warn_once(self._base, error.strerror)
        finally:
            with suppress(OSError):
                temporary.unlink()
