"""Kernels are cached outside the install, and nothing that befalls the cache changes a result."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from operating_models.compiler import kernel_cache
from operating_models.compiler.decorators import kernel
from tests.helpers import ROOT

CODE = """
import numpy as np
from operating_models.common.series import autocorrelated
print(autocorrelated(np.array([1.0, 0.0]), 0.5)[1])
"""


CALLER = """
from operating_models.compiler.decorators import kernel
from toy.shared.factor_kernel import factor

@kernel
def scale(x):
    return factor() * x
"""
CALLED = """
from operating_models.compiler.decorators import subroutine

@subroutine
def factor():
    return {}
"""


def halve(x):
    return x / 2


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))


def was_cached(value=3.0):
    """Call the kernel as a new process would."""
    fresh = kernel(halve)
    assert fresh(value) == value / 2
    return bool(fresh.stats.cache_hits)


def files():
    return sorted(file for file in Path("cache").rglob("*") if file.is_file())


def test_each_cpu_has_its_own_files_and_none_is_in_the_install(tmp_path):
    for target in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert float(subprocess.check_output([sys.executable, "-c", CODE], env=environment)) == 0.5
    one, other = files()
    assert one.name == other.name and one.parent != other.parent
    for package in ("operating_models", "estimators"):
        assert not list((ROOT / package).rglob("*.nb[ic]"))


def test_an_edit_in_one_folder_recompiles_a_kernel_that_calls_it_from_another(tmp_path):
    for folder in ("toy", "toy/model", "toy/shared"):
        Path(folder).mkdir()
        Path(folder, "__init__.py").touch()
    Path("toy/model/scale_kernel.py").write_text(CALLER)
    code = "from toy.model.scale_kernel import scale; print(scale(1), len(scale.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def result_and_hits(factor):
        Path("toy/shared/factor_kernel.py").write_text(CALLED.format(factor))
        # Without -B, Python's own cache could miss an edit made within the same second.
        printed = subprocess.check_output([sys.executable, "-B", "-c", code], env=environment)
        return tuple(map(int, printed.split()))

    assert result_and_hits(2) == (2, 0)
    assert result_and_hits(2) == (2, 1)
    assert result_and_hits(3) == (3, 0)


@pytest.mark.parametrize("library", ["numba", "llvmlite", "np"])
def test_another_version_of_the_compiler_does_not_share_code(monkeypatch, library):
    assert not was_cached() and was_cached()
    monkeypatch.setattr(getattr(kernel_cache, library), "__version__", "99.0")
    assert not was_cached()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
    ],
    ids=["emptied", "cut short", "one bit of the object code"],
)
def test_a_damaged_file_is_compiled_again_and_mended(damage):
    was_cached()
    (file,) = files()
    file.write_bytes(damage(file.read_bytes()))
    assert not was_cached() and was_cached()


def test_code_for_other_types_is_never_run():
    assert not was_cached(3.0) and not was_cached(3)
    one, other = files()
    other.write_bytes(one.read_bytes())
    assert was_cached(3.0) + was_cached(3) == 1


def test_a_file_that_can_be_neither_read_nor_replaced_costs_only_a_compile(caplog):
    was_cached()
    (file,) = files()
    file.unlink()
    file.mkdir()
    assert not was_cached() and not was_cached() and not files()
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
