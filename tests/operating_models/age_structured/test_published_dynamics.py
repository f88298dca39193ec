"""The dynamics against two Stock Synthesis assessments, with nothing refitted."""

import numpy as np
import pandas as pd
import pytest

import mse
from operating_models.dynamics.trajectory import DEAD, RECRUITS, SB
from operating_models.stock.selectivity import DoubleNormal
from tests.helpers import mako_as_run, replicate, shared, table


@pytest.fixture(scope="module")
def mako():
    """ISC (2018), with the bundled catch, which includes the inferred adjustments."""
    deviations = pd.read_csv(shared("papers/np_mako/recruitment_deviations.csv"))
    changes = {
        "r0": float(np.exp(7.32667)),
        "initial_catch": None,
        "initial_f": 0.0403419,
        "deviations": deviations[["year", "deviation"]],
        "bias_ramp": {"years": [1982, 2007.1, 2007.4, 2019.9], "most": 0.3421},
    }
    changes = {f"operating_model.{key}": value for key, value in changes.items()}
    return replicate(mako_as_run(changes))


def test_mako_reference_points_match_the_paper(mako):
    points = mako.initial_references
    assert points.sb0[0] == pytest.approx(1465.8, rel=0.002)
    assert points.sbmsy[0] == pytest.approx(633.7, rel=0.002)
    assert round(1 - points.spr_msy[0], 2) == 0.26
    assert points.msy[0] == pytest.approx(3127, rel=0.01)


def test_mako_trajectory_matches_table_7(mako):
    printed = pd.read_csv(shared("papers/np_mako/published_table7_trajectory.csv"))
    annual = mako.past.annual[0]
    assert len(printed) == 42
    np.testing.assert_allclose(annual[:, SB], printed.SA_thousand, rtol=0.005)
    np.testing.assert_allclose(annual[:, RECRUITS], printed.recruits_thousand, rtol=0.005)
    np.testing.assert_allclose(annual[:, DEAD], printed.catch_t, rtol=0.005)


def test_bundled_mako_catch_is_table_2_plus_the_adjustments():
    printed = pd.read_csv(shared("papers/np_mako/catch.csv"), index_col="year").fillna(0)
    data = mse.load_scenario("np-mako").data
    added = pd.Series((data.catch - printed.to_numpy()).sum(axis=1), data.years).round()
    expected = {1994: 300, 1995: 200, 1998: 500, 2004: -300, 2013: -131, 2014: -769, 2015: -901}
    assert added[added != 0].to_dict() == expected


def southwest(name):
    return pd.read_csv(shared(f"ss3/swp-blue-tables/{name}.csv"))


def double_normal(fleet):
    parameters = southwest("parameters")
    own = parameters[parameters.Label.str.match(rf"Size_DblN.*\({fleet}\)$")].Value
    keys = ("peak", "top", "ascending", "descending", "first", "last")
    return {"type": "double-normal"} | dict(zip(keys, own.tolist(), strict=True))


@pytest.mark.parametrize("fleet", [1, 2, 3])
def test_double_normal_matches_stock_synthesis(fleet):
    printed = southwest("sizeselex").query("Factor == 'Lsel' and Fleet == @fleet").iloc[0, 5:]
    ours = DoubleNormal(**double_normal(fleet)).at_length(printed.index.to_numpy(float))
    np.testing.assert_allclose(ours, printed.to_numpy(float), atol=1e-4)


@pytest.fixture(scope="module")
def southwest_replay():
    series, growth, recruits = map(southwest, ("timeseries", "endgrowth", "recruit"))
    history, r0 = series.query("Era == 'TIME'"), series.Recruit_0[0]
    selectivity = southwest("ageselex").query("Factor == 'Asel2' and Yr == 1995")
    sexes = {"female": growth.query("Sex == 1"), "male": growth.query("Sex == 2")}

    def curve(fleet, sex, rows):
        values = selectivity.query("Fleet == @fleet and Sex == @sex").iloc[0, 7:].tolist()
        return {"type": "at-age", "values": values, "weight": rows[f"SelWt:_{fleet}"].tolist()}

    recruits = recruits[recruits.Yr.isin(history.Yr)]
    logs = recruits.dev.fillna(0) - recruits.biasadjuster * 0.2**2 / 2
    # That release's initial recruitment comes from its wrong equilibrium, so it is given.
    early = np.full(25, np.log(series.Recruit_0[1] / r0))
    model = {
        "r0": r0,
        "initial_f": 0.125,
        "initial_fleets": {"f1": 0.025, "f3": 0.1},
        "initial_recruitment": "unfished",
        "recruitment": {"type": "low-fecundity", "z_frac": 0.391, "beta": 2},
        "deviations": table(np.arange(1970, history.Yr.max() + 1), log=np.append(early, logs)),
        "biology": {"plus_age": 25, "spawning_at_age": sexes["female"]["Mat*Fecund"].tolist()}
        | {
            name: {"mortality": rows.M.tolist(), "weight_at_age": rows.Wt_Beg.tolist()}
            for name, rows in sexes.items()
        },
        "selectivity": {
            f"f{fleet}": {"type": "by-sex"}
            | {name: curve(fleet, n, rows) for n, (name, rows) in enumerate(sexes.items(), 1)}
            for fleet in (1, 2, 3)
        },
    }
    catch = table(history.Yr, **{f"f{n}": history[f"dead(B):_{n}"] for n in (1, 2, 3)})
    scenario = mse.load_scenario({"data": {"catch": catch}, "operating_model": model})
    return history, replicate(scenario)


def test_low_fecundity_dynamics_match_stock_synthesis(southwest_replay):
    history, ours = southwest_replay
    np.testing.assert_allclose(ours.past.annual[0, :, SB], history.SpawnBio, rtol=0.01)
    np.testing.assert_allclose(ours.past.annual[0, :, RECRUITS], history.Recruit_0, rtol=0.01)
