"""One process compiles a kernel while the others wait, and the user is told."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import numba
import pytest

from operating_models.compiler import turns
from operating_models.compiler.decorators import kernel


def halve(x):
    return x / 2


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))


def test_a_kernel_that_another_is_compiling_is_waited_for_and_loaded():
    kernel(halve)(1.0)
    (file,) = Path("cache").rglob("*.nbc")
    content, late = file.read_bytes(), kernel(halve)
    file.unlink()
    with ThreadPoolExecutor(1) as thread:
        with filelock.FileLock(file.with_suffix(".lock")):
            result = thread.submit(late, 3.0)
            with pytest.raises(TimeoutError):
                result.result(0.5)
            file.write_bytes(content)
        assert result.result() == 1.5 and late.stats.cache_hits


def test_a_compile_that_fails_gives_up_its_turn():
    with pytest.raises(numba.TypingError):
        kernel(halve)("text")
    assert not list(Path("cache").rglob("*.lock"))


def test_compiling_is_announced_once_and_loading_never(monkeypatch, caplog):
    monkeypatch.setattr(turns.NOTICES, "disabled", False)
    caplog.set_level(logging.INFO, turns.NOTICES.name)
    for values in ([1.0, 1], [1.0]):
        turns.announce.cache_clear()
        assert [kernel(halve)(value) for value in values] == [0.5] * len(values)
        assert caplog.text.count("Compiling") == 1
