"""Set-up shared by the tests and the docstring examples."""

import logging
import os

# Before NumPy loads. OpenBLAS's idle threads spin, on the cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
# Which test is the first to compile a kernel must not change what it prints.
logging.getLogger("operating_models.compiler.turns").disabled = True
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """The tutorial takes a minute, so it goes first, or one worker would end on it alone."""
    items.sort(key=lambda item: "test_the_tutorials" not in item.name)


@pytest.fixture(autouse=True)
def _empty_working_directory(tmp_path: str, monkeypatch: pytest.MonkeyPatch) -> object:
    monkeypatch.chdir(tmp_path)
    yield
    from matplotlib import pyplot

    pyplot.close("all")
