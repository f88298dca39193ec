"""`condition`, and the opening that it shares with `run` and `simtest`."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from estimators import Estimate, FitError, FitWarning
from mse.__main__ import main
from mse.analyses.conditioning import survey
from mse.assembly.operating_model import build_model
from mse.conditioning import draws
from mse.reports import outputs
from mse.reports.outputs import page_of
from mse.results.start.cautions import PREFIX, start_cautions
from tests.helpers import YEARS, lognormal, production, shared, shark, table, write
from tests.mse.conditioning.test_lengths import MIDDLE, with_lengths
from tests.sampled_stock import normal, uniform

pytestmark = pytest.mark.filterwarnings(f"ignore:{PREFIX.split(':')[0]}")
OM = "operating_model"


def schaefer(k, catch):
    biomass = [k]
    for taken in catch[:-1]:
        biomass.append(biomass[-1] * (1.2 - 0.2 * biomass[-1] / k) - taken)
    return np.array(biomass)


def fitted(k=1000.0, changes=None):
    """A Schaefer stock of size `k` gave the index. At 1,000 it halves; at 1e9 it never moves."""
    index = schaefer(k, np.full(len(YEARS), 60.0)) / k
    tables = {
        "data": {"catch": table(fleet=60.0), "indices": table(cpue=index), "se": table(cpue=0.1)},
        "observation": {"sd": 0.1},
        f"{OM}.K": lognormal(3000 if k > 1e6 else 1500, 0.8),
    }
    return production(tables).changed(changes or {})


class Known:
    """A point estimate: a Schaefer stock of a given size."""

    def __init__(self, k):
        self.k = k

    def fit(self, data, options):
        biomass = schaefer(self.k, np.append(data.total_catch, 0))
        return Estimate(data=data, biomass=biomass, msy=0.05 * self.k, bmsy=self.k / 2)


def spm(k):
    return {"estimators.spm": {"type": "spm", "r": 0.2, "K": k, "process_sd": 0.01}}


def caught(command, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        results = command(*arguments, workers=1, **keywords)
    return results, [str(own.message) for own in found if str(own.message).startswith(PREFIX)]


@cache
def far_apart():
    """The index never moves, and the assessment is told that the stock is small."""
    return fitted(1e9, spm(lognormal(900, 0.001)) | {"estimators.spm.fixed_sd": 1.0})


def test_informative_data_and_a_like_assessment_give_no_warning():
    results, said = caught(mse.condition, fitted(), estimator=Known(1000.0), out="out")
    assert not said
    row = pd.read_csv("out/conditioning.csv").iloc[0]
    assert (row.history, row.scale) == ("fitted to indices", "mostly the data")
    truth = schaefer(1000.0, np.full(len(YEARS), 60.0))[-1]
    expected = {"sb_sbmsy": truth / 500, "h_hmsy": 600 / truth, "msy": 50, "hmsy": 0.1}
    for name, value in expected.items():
        np.testing.assert_allclose(row[f"assessment_{name}"], value, rtol=1e-8)
        assert (
            row[f"model_{name}_5"] <= value * 1.000001
            and value <= row[f"model_{name}_95"] * 1.000001
        )
    prior = 1500 * np.exp(0.8 * np.array([-1.645, 0, 1.645]))
    np.testing.assert_allclose(row[["prior_b0_5", "prior_b0", "prior_b0_95"]].tolist(), prior, 0.1)
    np.testing.assert_allclose(
        results.history_assessment.sel(start_quantity="biomass", percentile=50)[[0, -1]],
        [1000, truth],
    )


def test_every_command_gives_the_same_warnings_whatever_the_replicates_and_keeps_them():
    first, said = caught(mse.condition, far_apart(), replicates=1, out="condition")
    assert "mostly the prior" in said[0] and "'spm' disagrees widely" in said[1] and len(said) == 2
    for command, count in ((mse.run, 3), (mse.simtest, 2)):
        results, again = caught(command, far_apart(), replicates=count)
        assert again == said
        xr.testing.assert_equal(results.start_model, first.start_model)
        page = page_of(results)
        assert [alert[1:-1] for alert in page.alerts[:2]] == [line[1:] for line in said]
        status = np.median(results.history_sb_sbmsy[0, :, -1])
        assert page.opening[0].startswith(f"Starting status, in 2010: SB/SBmsy is {status:.2f}")
        assert "; scale " in page.tables["conditioning"].history[0]
    assert start_cautions(mse.open_results("condition")) == said
    written = Path("condition/report.html").read_text()
    mse.report("condition")
    assert Path("condition/report.html").read_text() == written and "disagrees widely" in written


def test_the_terminal_opens_with_the_starting_status(capsys):
    for words in (["run", write(far_apart()), "--workers", 1, "--out", "out"], ["report", "out"]):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words), "--quiet"])
        shown = capsys.readouterr().out
        assert stop.value.code == 0 and shown.startswith("Check the operating model")
        assert shown.index("Starting status") < shown.index("The scenario sets no objectives")


NOISY = {f"{OM}.r0": lognormal(250, 0.3), f"{OM}.recruitment.sd": 0.3}
OWN_M = {f"{OM}.biology.mortality_multiplier": lognormal(1, 0.1)}
REGIME = {f"{OM}.regime": {"year": 2005, "recruitment": 0.8, "shift_reference_points": True}}


@pytest.mark.parametrize(
    "scenario",
    [fitted, lambda: shark(NOISY | REGIME), lambda: shark(NOISY | OWN_M)],
    ids=["fitted", "regime", "own biology"],
)
def test_the_pasts_are_those_of_a_run_and_the_summary_is_of_the_first_of_them(
    scenario, monkeypatch
):
    for name in ("REPLAYED", "ONE_BY_ONE"):
        monkeypatch.setattr(survey, name, 12)
    pasts = mse.condition(scenario(), replicates=12, seed=5, workers=1)
    run = mse.run(scenario(), replicates=12, seed=5, workers=1)
    for name in ("history_sb_sbmsy", "history_f_fmsy", "history_index", "msy"):
        xr.testing.assert_equal(pasts[name], run[name])
    for name in ("sb_sbmsy", "h_hmsy"):
        expected = np.percentile(run[f"history_{name}"][0, :, -1], pasts.percentile)
        np.testing.assert_allclose(pasts.start_model.sel(start_quantity=name)[0], expected, 1e-6)


def test_a_run_draws_the_pasts_that_it_would_without_the_summary():

    expected = draws.condition(build_model(fitted()), 5, [0, 1, 2])["K"]
    np.testing.assert_equal(
        mse.run(fitted(), replicates=3, seed=5, workers=1).sb0[0].values, expected
    )


def test_a_model_is_fitted_once_and_a_folder_keeps_what_was_found(monkeypatch):
    pools, fill = [], draws.fill_pool
    monkeypatch.setattr(draws, "fill_pool", lambda *own: pools.append(1) or fill(*own))
    monkeypatch.setattr(outputs, "save_page", lambda *_: None)  # Drawing it takes seconds.
    first = mse.run(fitted(), workers=1, out="run")
    xr.testing.assert_identical(mse.run(fitted(), workers=1, out="run"), first)
    assert len(pools) == 1
    Path("run/batches/start.json").write_text('["damaged"')
    xr.testing.assert_identical(mse.run(fitted(), workers=1, out="run"), first)
    assert len(pools) == 2


@pytest.mark.filterwarnings("ignore:.*the largest catch is")
def test_the_curves_are_those_that_were_written_and_each_is_stored_once():
    axis = {"key": f"{OM}.biology.female.linf", "values": [260, 300]}
    changes = {"grid.axes.growth": axis, "data.catch": table(longline=1e-6, gillnet=1e-6)}
    results = mse.condition(shark(changes), workers=1)

    def curves(quantity, sex, name=""):
        chosen = (results.curve_quantity == quantity) & (results.curve_sex == sex)
        own = results.isel(curve=(chosen & (results.curve_name == name)).values)
        return own.dropna("point", subset=["curve_at"])

    females, males, ages = curves("length", "female"), curves("length", "male"), np.arange(16)
    expected = np.outer([260, 300], 1 - np.exp(-0.15 * (ages + 1)))
    np.testing.assert_allclose(females.curve_median, expected)
    assert females.has_curve.values.tolist() == [[True, False], [False, True]]
    assert males.has_curve.values.tolist() == [[True], [True]]
    gear = curves("selectivity", "both", "longline")
    np.testing.assert_allclose(gear.curve_median, 1 / (1 + 19 ** ((140 - gear.curve_at) / 40)))
    # Next to nothing is caught, so the stock is at its unfished biomass.
    start = results.start_model.sel(percentile=50)
    np.testing.assert_allclose(*start.sel(start_quantity=["b0", "biomass"]).T, rtol=1e-6)


def test_lengths_are_shown_with_their_fit_and_what_they_taught():
    scenario = with_lengths({"r0": lognormal(500, 0.7), MIDDLE: normal(120, 15)})
    results, said = caught(mse.condition, scenario, replicates=4)
    assert not said
    row = page_of(results).tables["priors"].set_index("quantity").loc[MIDDLE]
    np.testing.assert_allclose(row.prior, 120, atol=1)
    np.testing.assert_allclose(row.posterior, 140, atol=1)
    means = results.isel(curve=(results.curve_quantity == "mean length").values)
    assert sorted(means.curve_name.values) == ["gillnet", "longline"]
    np.testing.assert_allclose(means.curve_median, means.curve_observed, rtol=0.02)
    shares = results.isel(curve=(results.curve_quantity == "share of the samples").values)
    np.testing.assert_allclose(shares.curve_median, shares.curve_observed, atol=0.005)
    assert mse.plots.plot_model_curve(results, quantity="mean length").get_xlabel() == "Year"


def test_a_depletion_range_is_no_evidence_from_the_data():
    vague = {
        "data.se": table(cpue=3.0),
        f"{OM}.depletion": [0.5, 0.8],
        f"{OM}.K": uniform(500, 5000),
    }
    results, said = caught(mse.condition, fitted(changes=vague))
    low, high = results.start_model.sel(start_quantity="b0", percentile=[5, 95])[0]
    assert high / low < 2 and "The data hardly narrow it" in said[0]


def test_the_edges_of_a_grid_are_marked_but_only_much_of_its_weight_gives_a_warning():
    def grid(weights):
        axis = {"key": f"{OM}.K", "values": [1000, 5000], "weights": weights}
        return fitted(changes={"grid.axes.size": axis, f"{OM}.K": 1000})

    results, said = caught(mse.condition, grid([9, 1]), estimator=Known(1000.0))
    page = page_of(results)
    assert not said and "disagrees widely with 1 of the 2" in page.opening[1]
    assert page.tables["conditioning"].disagrees_on.tolist() == ["", "sb_sbmsy h_hmsy msy"]
    (line,) = caught(mse.condition, grid([1, 1]), estimator=Known(1000.0))[1]
    assert "50% of the weight" in line and "MSY is 250 against 50.0 t" in line


def test_a_missing_or_failed_assessment_is_stated_and_stops_nothing():
    class Broken:
        def fit(self, data, options):
            raise FitError("no luck")

    bare = mse.condition(fitted(changes={"procedures": None}), workers=1)
    assert page_of(bare).opening[1].endswith("The scenario has no estimator.")
    with pytest.warns(FitWarning, match="The fit of 'Broken' failed: .*no luck"):
        assert "no luck" in page_of(mse.condition(fitted(), estimator=Broken())).opening[1]
    absent = fitted(changes={"estimators.mine": {"type": "from-a-plugin"}})
    with pytest.warns(FitWarning, match="'mine' cannot be fitted to the real data"):
        assert mse.run(absent, workers=1).sb_sbmsy.notnull().all()
    with pytest.raises(mse.InputError, match="no estimator 'mien'. Did you mean 'mine'"):
        mse.condition(absent, estimator="mien")
    simulated = mse.run(production(spm(lognormal(900, 0.5))), workers=1)
    assert "no real indices or lengths" in page_of(simulated).opening[1]


def test_north_atlantic_blue_shark_with_a_borrowed_prior_is_caught():
    female = {"linf": 257, "k": 0.15, "t0": -1, "weight_a": 5.4e-6, "weight_b": 3.1}
    scenario = mse.load_scenario(shared("cases/na-blue"))
    model = {
        "r0": lognormal(20_000, 1.0),
        "recruitment": {"steepness": 0.6, "sd": 0.3},
        "selectivity": {"all": {"type": "logistic", "length_50": 130, "length_95": 170}},
        "indices": {name: {"unit": "numbers"} for name in scenario.data.index_names},
        "fixed_sd": 0.2,
        "biology": {
            "plus_age": 24,
            "maturity": {"age": 6},
            "litter_size": 35,
            "female": female | {"mortality": 0.22},
        },
    }
    results, said = caught(mse.condition, scenario.changed({OM: model}), replicates=1)
    assert "scale is mostly the prior" in said[0] and "disagrees widely" in said[1]
    msy = results.start_assessment.sel(start_quantity="msy", percentile=50)
    np.testing.assert_allclose(msy, 34_000, rtol=0.05)


@pytest.mark.parametrize(
    ("key", "quantity", "median"),
    [("msy", "msy", 900), ("current_sb_sbmsy", "sb_sbmsy", 1), ("current_depletion", None, 0.4)],
)
def test_a_stated_prior_is_shown_beside_what_the_pasts_have(key, quantity, median):
    scenario = shark({f"{OM}.r0": None, f"{OM}.{key}": lognormal(median, 0.1)})
    own = mse.condition(scenario, workers=1).sel(om="base", start_quantity=quantity or key)
    stated = median * np.exp(0.1 * np.array([-1.6449, 0, 1.6449]))
    np.testing.assert_allclose(own.start_prior.sel(percentile=[5, 50, 95]), stated, rtol=1e-4)
    # With no data they follow it. The median of 100 pasts has an error of 1.25 x 0.1 / 10.
    assert own.start_model.sel(percentile=50) == pytest.approx(median, rel=4 * 0.0125)
