"""Users' estimators and rules, from a file or an installed package."""

from pathlib import Path

import numpy as np
import pytest

import mse
from tests.helpers import production

SOURCE = """
from estimators import Estimate

class Fixed:
    def __init__(self, biomass):
        self.biomass = biomass

    def fit(self, data, options):
        biomass = [self.biomass] * (len(data.years) + 1)
        return Estimate(data=data, biomass=biomass, msy=50, bmsy=500)

ESTIMATORS = {"fixed": Fixed}
"""
CHANGES = {
    "estimators.own": {"type": "fixed", "biomass": 600},
    "procedures.steady": {"estimator": "own", "rule": "hockey-stick", "basis": "H", "data_lag": 0},
}


def test_a_file_supplies_an_estimator_and_the_scenario_its_arguments():
    Path("own.py").write_text(SOURCE)
    np.testing.assert_allclose(mse.run(production(CHANGES), plugins=["own.py"]).tac, 60)


def test_an_entry_point_does_the_same(tmp_path, monkeypatch):
    Path("own_estimators.py").write_text(SOURCE)
    Path("own-1.dist-info").mkdir()
    Path("own-1.dist-info/METADATA").write_text("Name: own\nVersion: 1\n")
    points = "[shark_mse.estimators]\nfixed = own_estimators:Fixed\n"
    Path("own-1.dist-info/entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    np.testing.assert_allclose(mse.run(production(CHANGES)).tac, 60)


def test_a_scenario_alone_never_runs_code():
    Path("fixed.py").write_text("open('ran', 'w')")
    for name in ("fixed", "fixed.py", "fixed:Fixed"):
        with pytest.raises(mse.InputError, match="--plugin"):
            mse.run(production(CHANGES | {"estimators.own.type": name}))
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [("x = (", "plug-in failed: SyntaxError"), ("x = 1", "define ESTIMATORS")],
)
def test_a_broken_file_is_named(source, message):
    Path("own.py").write_text(source)
    with pytest.raises(mse.InputError, match=f"own.py: .*{message}"):
        mse.run(production(), plugins=["own.py"])


def test_saved_work_is_not_mixed_with_that_of_an_edited_plugin():
    Path("own.py").write_text(SOURCE)
    mse.run(production(CHANGES), plugins=["own.py"], out="out")
    Path("own.py").write_text(SOURCE.replace("msy=50,", "msy=40,"))
    with pytest.raises(mse.InputError, match="different settings or code"):
        mse.run(production(CHANGES), plugins=["own.py"], out="out")
