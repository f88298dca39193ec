"""A fault of the machine or of this package stops the work. Only a model's failure is a result."""

import errno
import math
import subprocess
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest

import mse
from estimators import SPM, Estimate, FitError, FitWarning
from mse.__main__ import main
from mse.analyses.assessment import refits
from mse.analyses.assessment.fitting import PlannedFit
from mse.assembly.procedures import ProcedureBuilder
from mse.common.faults import FaultError
from mse.management.assessment import assess_once
from mse.management.rules import ConstantCatch, HockeyStick
from mse.results.cautions import loop_cautions
from operating_models import Observations
from tests.helpers import Survey, lognormal, production, write

DATA = Observations.from_arrays(range(2001, 2007), catch=[10] * 6, indices=[1.0] * 6, se=0.2)


class Calls:
    """An estimator and a rule that do nothing but call a function."""

    def __init__(self, action):
        self.action = action

    def fit(self, data, options):
        return self.action()

    def advise(self, situation):
        return self.action()


def raises(error, cause=None):
    def action(*_):
        raise error from cause

    return action


def reworded():
    try:
        import a_module_that_this_machine_lacks  # noqa: F401
    except ImportError:
        raise RuntimeError("the model cannot start")  # noqa: B904


def disowned():
    try:
        Path("Report.sso").read_text()
    except FileNotFoundError:
        raise FitError("the model wrote no report") from None


def built_in():
    return SPM(r=lognormal(0.2, 0.3), K=lognormal(900, 0.4), process_sd=0.05)


def run(**procedure):
    return mse.run(production(), procedures={"own": mse.Procedure(**procedure)}, workers=1)


@pytest.mark.parametrize(
    "action",
    [
        raises(OSError(errno.ENOSPC, "No space left on device")),
        raises(MemoryError()),
        raises(EOFError()),
        raises(FitError("it failed"), PermissionError()),
        raises(mse.InputError("it failed"), ImportError()),
        raises(ExceptionGroup("two chains", [ValueError(), OSError()])),
        raises(subprocess.CalledProcessError(-9, "ss3")),
        raises(subprocess.TimeoutExpired("ss3", 60)),
        reworded,
        lambda: numba.njit(lambda: object())(),
    ],
)
def test_a_fault_of_the_machine_in_a_plugin_is_not_recorded(action):
    with pytest.raises(FaultError, match="fault of the machine"):
        assess_once(Calls(action), DATA, 1)


@pytest.mark.parametrize(
    "action",
    [
        raises(KeyError("K")),
        raises(subprocess.CalledProcessError(1, "ss3")),
        disowned,
        lambda: DATA.until("last year"),
    ],
)
def test_any_other_error_of_a_plugin_is_recorded(action):
    try:
        Path("earlier results").read_text()
    except OSError:  # What the caller is handling has no part in it.
        assert assess_once(Calls(action), DATA, 1).failure
        assert assess_once(Calls(lambda: {}["K"]), DATA, 1).failure == "KeyError: 'K'"


def test_lack_of_memory_is_still_a_memory_error():
    with pytest.raises(MemoryError):
        run(rule=Calls(raises(MemoryError())))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda estimator: assess_once(estimator, DATA, 1).failure,
        lambda estimator: refits.peel(estimator, DATA, 1, 1)[0].rows[0]["reason"],
        lambda estimator: refits.hindcast(estimator, DATA, 1, 1)[0].rows[0]["reason"],
        lambda estimator: PlannedFit(estimator, DATA, 1, None, as_written=False).attempt(),
    ],
    ids=["loop", "peel", "hindcast", "grid cell"],
)
def test_a_built_in_estimator_may_fail_on_hard_data_but_not_by_a_bug(monkeypatch, attempt):
    hard = [
        raises(FitError("no peak")),
        lambda *_: np.linalg.cholesky(-np.eye(2)),
        lambda *_: math.log(0),
        lambda *_: math.exp(1e9),
    ]
    for action in hard:
        monkeypatch.setattr(SPM, "fit", action)
        assert "Error: " in attempt(built_in())
    for action in (raises(IndexError()), lambda *_: np.ones(2) + np.ones(3)):
        monkeypatch.setattr(SPM, "fit", action)
        with pytest.raises(FaultError, match="bug in shark-mse"):
            attempt(built_in())
    with pytest.raises(FaultError, match="fault of the machine"):
        attempt(Calls(raises(OSError())))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_index_of_zero_is_hard_data_for_the_aspm():
    scenario = mse.load_scenario("np-blue")
    data = replace(scenario.data, indices=0 * scenario.data.indices)
    assert (
        "no r0 gives"
        in assess_once(ProcedureBuilder().estimator(scenario, "aspm"), data, 1).failure
    )


def test_a_bug_in_a_built_in_rule_stops_the_run_whoever_made_the_estimate(monkeypatch):
    monkeypatch.setattr(HockeyStick, "level", raises(KeyError("slip")))
    with pytest.raises(FaultError, match="KeyError: 'slip'. This is a bug"):
        run(rule=HockeyStick(), estimator=Survey())


def test_a_built_in_rule_that_computes_no_number_is_a_fallback(monkeypatch):
    monkeypatch.setattr(ConstantCatch, "advise", lambda *_: math.nan)
    with pytest.warns(FitWarning, match="it advised nan"):
        assert run(rule=ConstantCatch()).fallback.all()


class Hollow(Estimate):
    def population(self):
        return "a stock"


@pytest.mark.parametrize(("kind", "msy"), [(Hollow, 50), (Estimate, [40, 50, 60])])
def test_an_estimate_that_a_built_in_rule_cannot_use_is_the_plugins_failure(kind, msy):
    class Misuse:
        def fit(self, data, options):
            return kind(data=data, biomass=[900] * (len(data.years) + 1), msy=msy, bmsy=500)

    with pytest.warns(FitWarning, match="failed in 6 cycles"):
        assert run(rule=HockeyStick(), estimator=Misuse(), data_lag=0).fallback.all()


PLUGIN = """\
import os

class Reader:
    calls = 0

    def advise(self, situation):
        Reader.calls += 1
        if Reader.calls > 4 and os.path.exists("offline"):
            open("share/quota.txt")
        return 40 * situation.data.indices[-1, 0]

RULES = {"reader": Reader}
"""


def test_the_command_exits_1_and_goes_on_once_the_machine_is_mended(capsys):
    Path("parts.py").write_text(PLUGIN)
    Path("offline").touch()
    file = str(write(production({"procedures": {"own": {"rule": "reader"}}})))
    with pytest.raises(SystemExit) as stop:
        main(["run", file, "--plugin=parts.py", "--workers=1", "--out=out"])
    assert stop.value.code == 1 and "(parts.py, line 9)" in capsys.readouterr().err
    assert len(list(Path("out/batches").iterdir())) == 1 and not Path("out/results.nc").exists()
    Path("offline").unlink()
    assert not mse.run(file, plugins=["parts.py"], workers=1, out="out").fallback.any()


def test_a_fault_that_an_older_release_recorded_gets_a_caution():
    with pytest.warns(FitWarning):
        results = run(rule=Calls(raises(KeyError("K"))))
    assert not loop_cautions(results)
    older = results.assign_coords(reason=["", "EOFError: Ran out of input"])
    assert "do not rely on these results" in loop_cautions(older)[0]
