"""Results must not depend on how the work was divided, interrupted or extended."""

import errno
import os
import signal
import subprocess
from pathlib import Path

import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import mse
from mse.analyses.evaluation import batches, experiment
from tests.helpers import command, lognormal, production, program, shark, wait_until, write

NOISY = {
    "format": 2,
    "operating_model.recruitment.sd": 0.3,
    "operating_model.r0": lognormal(200, 0.1),
    "implementation.sd": 0.1,
    "estimators": {
        "spm": {
            "type": "spm",
            "r": lognormal(0.2, 0.3),
            "K": lognormal(9e3, 0.4),
            "process_sd": 0.05,
        },
        "aspm": {"type": "aspm", "r0": lognormal(200, 0.4)},
    },
    "procedures": {
        "spm": {"estimator": "spm", "rule": "hockey-stick"},
        "aspm": {"estimator": "aspm", "rule": "hockey-stick", "interval": 4},
        "ratio": {"rule": "index-ratio", "interval": 1},
    },
    "simulation.replicates": 4,
}
SMALL = {"operating_model.process_sd": 0.1, "procedures.ratio": {"rule": "index-ratio"}}

# It stalls for as long as a file exists, so that a test can stop the run part of the way through.
STALLING = """
import os, time

class Stalling:
    calls = 0

    def advise(self, situation):
        Stalling.calls += 1
        while Stalling.calls > 30 and os.path.exists("stall"):
            time.sleep(0.01)
        return 40 * situation.data.indices[-1, 0]

RULES = {"stalling": Stalling}
"""


def assert_same(one, other):
    xr.testing.assert_equal(one, other)


@pytest.fixture(scope="module")
def whole():
    with threadpool_limits(2):  # As in a user's Python, and unlike on a worker.
        return mse.run(shark(NOISY), workers=1)


def test_two_workers_give_the_very_same_numbers_as_one(whole):
    assert whole.tac.std("replicate").isel(year=-1).min() > 0
    assert_same(mse.run(shark(NOISY), workers=2), whole)


def test_a_procedure_is_unchanged_by_its_company_and_by_the_number_of_replicates(whole):
    alone = mse.run(shark(NOISY), procedures="aspm", replicates=2, workers=1)
    part = whole.sel(procedure=["aspm"], replicate=[0, 1], cycle=alone.cycle)
    assert_same(alone.drop_vars("kobe_probability"), part.drop_vars("kobe_probability"))


def test_another_seed_gives_other_numbers(whole):
    other = mse.run(shark(NOISY), procedures="ratio", seed=2, workers=1)
    assert (other.sb != whole.sb.sel(procedure=["ratio"])).all()


@pytest.fixture
def computed(monkeypatch):
    """Every (procedure, replicate) that is simulated. Reports are skipped, for speed."""
    seen, simulate = [], batches.simulate

    def counting(model, draws, replicates, subjects, *more):
        seen.extend((name, number) for name in subjects for number in replicates)
        return simulate(model, draws, replicates, subjects, *more)

    monkeypatch.setattr(experiment.batches, "simulate", counting)
    monkeypatch.setattr("mse.reports.outputs.save_page", lambda *arguments: None)
    return seen


def test_more_replicates_or_procedures_compute_only_what_is_new(computed):
    scenario = production(SMALL)
    mse.run(scenario, procedures="steady", replicates=2, out="out")
    computed.clear()
    extended = mse.run(scenario, replicates=3, out="out")
    assert sorted(computed) == [("ratio", 0), ("ratio", 1), ("ratio", 2), ("steady", 2)]
    assert_same(extended, mse.run(scenario, replicates=3))


@pytest.mark.parametrize("damage", ["cut short", "one byte changed"])
def test_a_damaged_batch_is_noticed_and_computed_again(computed, damage):
    first = mse.run(production(SMALL), out="out")
    file = min(Path("out/batches").iterdir())
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content[:900] if damage == "cut short" else content)
    computed.clear()
    with pytest.warns(mse.InputWarning, match="damaged"):
        assert_same(mse.run(production(SMALL), out="out"), first)
    assert len(computed) == 2


def test_a_full_disk_loses_only_the_batch_being_written(computed, monkeypatch):
    def write_bytes(path, content, write=Path.write_bytes):
        is_full = len(list(Path("out").glob("batches/*.npz"))) == 2
        write(path, content[:100] if is_full else content)
        if is_full:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full, pytest.raises(OSError, match="No space"):
        full.setattr(Path, "write_bytes", write_bytes)
        mse.run(production(SMALL), replicates=4, out="out")
    assert not list(Path("out").rglob("*.partial"))
    computed.clear()
    resumed = mse.run(production(SMALL), replicates=4, out="out")
    assert len(computed) == 4
    assert_same(resumed, mse.run(production(SMALL), replicates=4))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_the_same_command_finishes_a_run_that_was_stopped(stop):
    Path("rule.py").write_text(STALLING)
    Path("stall").touch()
    scenario = write(production(SMALL | {"procedures": {"own": {"rule": "stalling"}}}))
    words = ["run", scenario, "--plugin=rule.py", "--replicates=20", "--workers=1", "--out=out"]
    with subprocess.Popen(program(*words), stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: list(Path("out").glob("batches/*.npz")))
            with pytest.raises(mse.InputError, match="still in progress"):
                mse.run(scenario, plugins=["rule.py"], out="out", overwrite=True)
        finally:
            process.send_signal(getattr(signal, stop))
        errors = process.communicate(timeout=60)[1]
    assert process.returncode and "Traceback" not in errors and not Path("out/results.nc").exists()
    Path("stall").unlink()
    assert command(*words).returncode == 0
    uninterrupted = mse.run(scenario, plugins=["rule.py"], replicates=20)
    assert_same(mse.open_results("out"), uninterrupted)


def test_results_too_large_to_hold_are_refused_before_any_work():
    with pytest.raises(mse.InputError, match="megabytes of results"):
        mse.run(production({"simulation.years": 300}), replicates=1_000_000)
