"""The architecture page is true: its layers are the enforced ones, and its recipes work."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from mse.namesakes import OWN_PACKAGES
from tests.helpers import ROOT, production, write

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
MOST_MODULES = 12
# Modules that the page leaves out, as they are no part of the design.
UNDRAWN = {"__main__", "namesakes | version", "namesake"}


def code_blocks(heading):
    section = re.split(r"(?m)^#{2,3} ", PAGE.split(f"# {heading}\n")[1])[0]
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", section)


@pytest.mark.parametrize("package", OWN_PACKAGES)
def test_the_diagram_shows_the_layers_that_are_enforced(package):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    (layers,) = (own["layers"] for own in contracts if own.get("containers") == [package])
    ((_, diagram),) = code_blocks("Layers")
    rows = re.search(rf"(?m)^{package}\n((?:  \w.*\n)+)", diagram)[1].splitlines()
    assert [row.strip().split("  ")[0] for row in rows] == [n for n in layers if n not in UNDRAWN]


@pytest.mark.parametrize("package", OWN_PACKAGES)
def test_no_folder_is_crowded(package):
    for marker in (ROOT / package).rglob("__init__.py"):
        assert len(list(marker.parent.glob("[!_]*.py"))) <= MOST_MODULES, marker.parent


@pytest.mark.parametrize("package", OWN_PACKAGES)
def test_each_folder_of_tests_mirrors_one_of_the_source(package):
    for test in (ROOT / "tests" / package).rglob("test_*.py"):
        assert (ROOT / test.parent.relative_to(ROOT / "tests") / "__init__.py").exists(), test


def apply_diff(file, hunks):
    """Add each hunk's `+` lines beside its lines of context, which must occur just once."""
    text = file.read_text(encoding="utf-8")
    for hunk in hunks.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        context = "".join(line[1:] for line in lines if line[0] == " ")
        assert text.count(context) == 1, context
        text = text.replace(context, "".join(line[1:] for line in lines))
    file.write_text(text, encoding="utf-8")


def follow_recipe(heading, checkout):
    """Make the recipe's changes, and return the files that it touched."""
    touched = []
    for language, code in code_blocks(heading):
        first, rest = code.split("\n", 1)
        touched.append(file := checkout / first.split()[1])
        if language == "diff":
            apply_diff(file, rest)
        else:
            file.parent.mkdir(exist_ok=True)
            file.write_text(rest, encoding="utf-8")
    return touched


def test_the_three_recipes_work_and_each_touches_one_place():
    checkout = Path("checkout").absolute()
    for package in OWN_PACKAGES:
        shutil.copytree(ROOT / package, checkout / package, ignore=lambda *_: ["__pycache__"])
    new_files = follow_recipe("Add an estimator", checkout)
    assert {file.parent for file in new_files} == {checkout / "estimators/swept_area"}
    assert len(follow_recipe("Add a rule", checkout)) == 1
    assert len(follow_recipe("Add an output variable", checkout)) == 1

    scenario = production(
        {
            "estimators.area": {"type": "swept_area", "q": 0.001, "msy": 50, "bmsy": 500},
            "procedures": {"cuts": {"rule": "phase-out", "cut": 0.2, "estimator": "area"}},
        }
    )
    script = "import mse, mse.rules, sys; mse.rules.PhaseOut(cut=0.2); "
    script += "mse.run(sys.argv[1], workers=1, out='out')"
    run = partial(
        subprocess.run,
        [sys.executable, "-W", "error", "-c", script, write(scenario)],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        capture_output=True,
        text=True,
        timeout=280,
    )
    done = run()
    assert done.returncode == 0, done.stderr

    results = xr.load_dataset("out/results.nc", engine="h5netcdf").isel(om=0, procedure=0)
    assert json.loads(results.procedure_settings.item())["estimator"] == "SweptArea"
    # The first cycle sees data to two years before its TAC.
    last_index = results.history_index.isel(history_year=-2, index=0)
    estimate = results.estimate.sel(quantity="biomass", cycle=1)
    np.testing.assert_allclose(estimate, last_index / 0.001)
    np.testing.assert_allclose(results.tac[0], np.repeat([36, 28.8, 23.04], 3))
    np.testing.assert_allclose(results.depletion, results.biomass / 1000)
    assert results.depletion.long_name == "SB/SB0"

    # After an edit to the rule, its saved batches are not taken for the new rule's.
    assert run().returncode == 0
    rules = checkout / "mse/management/rules.py"
    rules.write_bytes(rules.read_bytes().replace(b"(1 - self.cut)", b"(1 - self.cut / 2)"))
    assert "holds results from before shark-mse's own code was changed" in run().stderr
