"""A plug-in that fails: no verdict, exit 1, and the user's own file and line."""

from pathlib import Path

import pandas as pd
import pytest

import mse
from estimators.protocol import FitWarning
from mse.__main__ import main
from tests.helpers import production, write

PLUGIN = """\
import numpy as np


def helper():
    return np.linalg.inv(np.zeros((2, 2)))


class Broken:
    def advise(self, situation):
        return helper()

    def fit(self, data, options):
        return data.indexes


class Forgetful:
    def advise(self, situation):
        situation.previous_tac


class Once:
    def advise(self, situation):
        return 10 / (situation.year - 2014) ** 2


RULES = {"broken": Broken, "forgetful": Forgetful, "once": Once}
ESTIMATORS = {"broken": Broken}
"""


@pytest.fixture
def call(capsys):
    Path("parts.py").write_text(PLUGIN)

    def call(changes, command, *more):
        words = [command, "out"]
        if changes:
            file = str(write(production(changes)))
            words = [command, file, "--plugin", "parts.py", "--out", "out"]
            words += ["--workers", "1"] * (command != "advise")
        with pytest.raises(SystemExit) as stop:
            main([*words, *more])
        return stop.value.code, capsys.readouterr().err

    return call


def test_a_rule_that_always_raises_exits_1_with_its_line_and_keeps_the_results(call):
    code, errors = call({"procedures.mine.rule": "broken"}, "run")
    assert code == 1 and "Traceback" not in errors
    last = errors.splitlines()[-1]
    assert "'mine', mostly with rule: LinAlgError" in last and "(parts.py, line 5)" in last
    assert pd.read_csv("out/failures.csv").place.tolist() == ["parts.py, line 5"]
    code, errors = call(None, "report")
    assert code == 1 and "parts.py, line 5" in errors


def test_debug_shows_the_traceback_of_a_failure_that_does_not_end_the_command(call):
    code, errors = call({"procedures.mine.rule": "once"}, "run", "--debug")
    assert code == 0 and 'parts.py", line 23, in advise' in errors and "return 10 /" in errors


def test_an_estimator_that_always_raises_fails_a_simtest(call):
    code, errors = call({"estimators.mine.type": "broken"}, "simtest")
    assert code == 1 and "(parts.py, line 13)" in errors.splitlines()[-1]


def test_advise_shows_the_line_and_the_traceback(call):
    changes = {"procedures": {"mine": {"rule": "broken"}}}
    code, errors = call(changes, "advise", "--debug")
    assert code == 1 and "(parts.py, line 5)" in errors and "in helper" in errors


def test_python_returns_the_results_with_a_warning_that_names_the_method(call):
    scenario = production({"procedures.mine.rule": "forgetful"})
    with pytest.warns(FitWarning, match=r"returned nothing.*\(parts.py, line 17\)"):
        results = mse.run(scenario, plugins=["parts.py"], workers=1)
    assert results.fallback.sel(procedure="mine").all() and "tracebacks" in results.attrs


def test_a_file_that_fails_to_load_names_its_line():
    Path("parts.py").write_text("import math\n\nmath.sqrt(-1)\n")
    with pytest.raises(mse.InputError, match=r"\(parts.py, line 3\)"):
        mse.check(production(), plugins=["parts.py"])
