"""From tables to observations: what is handled with a warning, and what is refused."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from estimators import SPM
from mse.analyses.assessment.fitting import fit_once
from tests.helpers import lognormal, shared

CATCH = "year,a,b\n2001,10,1\n2002,0,0\n2003,30,5\n"
INDICES = "year,x,y\n2002,1.5,\n2003,1.2,0.7\n"
ERRORS = "year,x,y\n2001,0.9,0.9\n2002,0.1,\n2003,0.2,0.3\n"


def data(catch=CATCH, indices=INDICES, se=ERRORS):
    tables = {"catch": catch, "indices": indices, "se": se}
    for name, text in tables.items():
        Path(f"{name}.csv").write_text(text)
    return mse.load_scenario({"data": {name: f"{name}.csv" for name in tables}}).data


def test_three_files_one_wide_file_and_a_long_file_agree():
    clean = data()
    np.testing.assert_array_equal(clean.total_catch, [11, 0, 35])
    np.testing.assert_array_equal(clean.se, [[0, 0], [0.1, 0], [0.2, 0.3]])
    Path("wide.csv").write_text(
        "year,a,b,x,y,sx,sy\n2001,10,1,,,,\n2002,0,0,1.5,,0.1,\n2003,30,5,1.2,0.7,0.2,0.3\n"
    )
    Path("long.csv").write_text("year,series,value,se\n2002,x,1.5,.1\n2003,x,1.2,.2\n2003,y,.7,.3")
    columns = {"catch": ["a", "b"], "indices": ["x", "y"], "se": ["sx", "sy"]}
    wide = {key: {"file": "wide.csv", "columns": own} for key, own in columns.items()}
    for tables in (wide, {"catch": "catch.csv", "indices": "long.csv"}):
        assert mse.load_scenario({"data": tables}).data.digest() == clean.digest()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"indices": INDICES + "2001,0,-1\n"}, "zero or negative in 2001; taken as not observed"),
        ({"indices": INDICES + "2004,1,1\n"}, "2004 left out, as there is no catch"),
        (
            {"catch": "year,a,b,Total\n2001,10,1,11\n2002,0,0,0\n2003,30,5,35\n"},
            "'Total': left out",
        ),
        ({"catch": CATCH.replace("0,0", "0,")}, "no value in 2002; taken as 0"),
        ({"se": "year,p,q\n2002,0.1,\n2003,0.2,0.3\n"}, "paired by position: p with x, q with y"),
    ],
)
def test_adjustments_are_announced_and_give_the_clean_data(files, message):
    with pytest.warns(mse.InputWarning, match=message):
        adjusted = data(**files)
    assert adjusted.digest() == data().digest()


def test_a_missing_se_takes_its_series_mean_with_a_warning():
    with pytest.warns(mse.InputWarning, match="no se in 2002; its mean, 0.2, was used"):
        assert data(se=ERRORS.replace("0.1,", ",")).se[1, 0] == 0.2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"catch": CATCH.replace("30", "-30")}, "catch.csv, row 4, column 'a'.*negative"),
        ({"catch": CATCH.replace("2002,0,0\n", "")}, "no catch for 2002"),
        ({"catch": CATCH.replace("a,b", "a,Total")}, "looks like a total"),
        ({"catch": CATCH.replace("a,b", "a,cpue")}, "another kind of data"),
        ({"catch": "year,a\n" + "".join(f"{y},1\n" for y in range(1400, 2004))}, "above the limit"),
        ({"se": "year,p,q\n2002,,0.1\n2003,0.2,0.3\n"}, "do not line up"),
        ({"se": ERRORS.replace("0.3", "30")}, "not as a percentage"),
    ],
)
def test_refusals(files, message):
    with pytest.raises(mse.InputError, match=message):
        data(**files)


def one_file(file, catch, indices, errors, kind="se"):
    columns = {"catch": catch, "indices": indices, kind: errors}
    return {key: {"file": file, "columns": own.split()} for key, own in columns.items()}


THREE = {"catch": "catch.csv", "indices": "cpue.csv", "se": "se.csv"}
FIELD = {
    "atl-blue-marlin": THREE,
    "atl-white-marlin": THREE,
    "chile-clam": one_file("data_huepo.csv", "ct", "cpuet", "cv_cpue", "cv"),
    "chile-pelagic": one_file("ACS.csv", "landings", "surveysummer surveyfall mpdh", "ses sef sem"),
    "hawaii-deep7": {"catch": "Total_catch.csv", "indices": "CPUE.csv", "se": "SE.csv"},
    "io-swordfish": {"catch": "CatchSWO_IOTC.csv", "indices": "cpueSWO_IOTC.csv"},
    "krill": one_file("data_krill_jabba.csv", "Total", "cpue", "se"),
    "na-swordfish-by-fleet": {key: f"{name[:-4]}SWOss3.csv" for key, name in THREE.items()},
}


@pytest.mark.parametrize("name", FIELD)
def test_other_peoples_files_are_assessed_unedited_and_untuned(name, monkeypatch):
    monkeypatch.chdir(shared(f"field/{name}"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        found = mse.load_scenario({"data": FIELD[name]}).data
    assert np.nanmin(found.indices) > 0
    spm = SPM(
        r=lognormal(0.3, 0.5),
        K=lognormal(8 * found.total_catch.max(), 0.8),
        initial_depletion=lognormal(0.9, 0.25),
        process_variance={"dist": "inverse-gamma", "shape": 4, "scale": 0.01},
        extra_variance={"dist": "inverse-gamma", "shape": 0.001, "scale": 0.001, "high": 1.0},
        fixed_sd=0.1,
    )
    assert fit_once(spm, found, seed=1).convergence.problem == ""
