"""Assessing with the integrated model: a simulated stock, and Stock Synthesis's residuals."""

import io
import warnings
from functools import cache
from xml.etree import ElementTree

import arviz
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mse
from mse.reports.outputs import page_of
from mse.results.fits import flat_draws
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import BIOLOGY, YEARS, lognormal, replicate, shared, shark, table

ODD = "=a/b [$x_{ <i>$"  # The fleet that is sampled, and its curve.
MIDDLE = f"selectivity.{ODD}.length_50"
CATCH = {ODD: np.linspace(200, 1400, len(YEARS))}
SAMPLING = {"sample_size": 200, "bins": [80, 240, 20], "sexes": "joint", "first_year": 1996}
SURVEY = {"unit": "weight"}


def gear(middle):
    return {ODD: {"type": "logistic", "length_50": middle, "width": 40}}


@cache
def simulated():
    """What is seen of a stock with an R0 of 200 and a length of 140 at half selection."""
    truth = {
        "data.catch": table(**CATCH),
        "operating_model.selectivity": gear(140),
        "operating_model.indices": {"survey": SURVEY},
        "observation.lengths": {ODD: SAMPLING},
    }
    return ManagedStock(replicate(shark(truth))).observations()


def assessed(changes=None, model=None, **more):
    seen = simulated()
    (series,) = seen.lengths
    sample, sex, length = np.indices(series.shares.shape).reshape(3, -1)
    lengths = {
        "fleet": ODD,
        "year": series.years[sample],
        "sex": np.array(["female", "male"])[sex],
        "length": series.edges[length],
        "count": np.rint(200 * series.shares.ravel()),
    }
    estimator = {
        "type": "integrated",
        "r0": lognormal(300, 1),
        "biology": BIOLOGY,
        "recruitment": {"steepness": 0.5},
        "selectivity": gear({"dist": "uniform", "low": 80, "high": 220}),
        "indices": {"survey": SURVEY},
    }
    tables = {
        "data": {
            "catch": table(**CATCH),
            "indices": table(survey=seen.indices[:, 0]),
            "se": 0.1,
            "lengths": pd.DataFrame(lengths),
        },
        "estimators": {"full": estimator | (model or {})},
        "assessment": {"peels": 1, "jitters": 3},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The normal approximation is poor")
        return mse.assess(mse.load_scenario(tables, changes), workers=1, **more)


def verdict(fit):
    """The words under each outcome."""
    line = next(own for own in page_of(fit).answer if own.startswith("Diagnostics"))
    return dict(own.split(": ", 1) for own in line.split(". ")[1:])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("integrated")
    return assessed(out=out), out


def test_the_summary_has_the_truth_within_its_errors_and_claims_no_ess(saved):
    fit, out = saved
    summary = pd.read_csv(out / "summary.csv", index_col="quantity")
    assert summary.columns.tolist() == ["median", "lower", "upper", "ess", "rhat", "mode", "se"]
    for name, truth in (("r0", 200), (MIDDLE, 140)):
        assert abs(summary["mode"][name] - truth) < 3 * summary.se[name] < 0.3 * truth
    assert summary[["ess", "rhat"]].isna().all(axis=None)
    last = mse.fit_table(fit, "trajectory").query("year == 2010").set_index("quantity")["median"]
    assert summary["median"]["sb"] == pytest.approx(last["sb"])
    assert last["sb"] == pytest.approx(last["sb_sbmsy"] * summary["median"]["sbmsy"], rel=0.01)
    assert 0 < last["recruits"] < summary["median"]["r0"]
    answer = " ".join(page_of(fit).answer)
    assert "normal approximation" in answer and "effective sample size" not in answer


def test_every_table_is_rebuilt_from_the_stored_fit_which_arviz_opens(saved):
    fit, out = saved
    stored = mse.open_results(out)
    tables = page_of(stored).tables
    assert {f"{name}.csv" for name in tables} == {file.name for file in out.glob("*.csv")}
    assert {"likelihood", "length_mase", "curves", "profile", "jitter", "aspm"} <= set(tables)
    for name, own in page_of(fit).tables.items():
        pd.testing.assert_frame_equal(tables[name], own)
    draws = flat_draws(arviz.from_netcdf(out / "fit.nc").posterior)
    np.testing.assert_array_equal(draws[MIDDLE], flat_draws(fit.posterior.to_dataset())[MIDDLE])
    assert set(tables["summary"].quantity) == set(draws)


def test_the_length_table_gives_the_likelihood_that_was_fitted(saved):
    rows = mse.fit_table(saved[0], "length_fit")
    observed, expected = ((rows[own] + 1e-4) / (1 + 18e-4) for own in ("observed", "expected"))
    by_hand = (rows.effective_size * observed * np.log(observed / expected)).sum()
    parts = mse.fit_table(saved[0], "likelihood").set_index("component").weighted
    assert parts["lengths"] == pytest.approx(by_hand)
    assert parts["total"] == pytest.approx(parts.drop("total").sum())


def test_a_true_model_agrees_with_its_profile_jitters_and_aspm(saved):
    fit, _ = saved
    passed = verdict(fit)["Passed"]
    assert all(own in passed for own in ("overall length fit", "on R0", "jitters", "the ASPM"))
    # Near the mode the profile is the parabola that the SE implies.
    r0 = mse.fit_table(fit).set_index("quantity").loc["r0"]
    total = mse.fit_table(fit, "profile").query("component == 'total'")
    scores = np.log(total.r0 / r0["mode"]) / (r0.se / r0["mode"])
    near = scores.abs() < 1
    assert near.sum() > 2
    np.testing.assert_allclose(total.change[near], scores[near] ** 2 / 2, rtol=0.25, atol=1e-4)
    # With a true model and no deviations, losing the last sample moves its prediction little.
    (ahead,) = mse.fit_table(fit, "length_hindcast").itertuples()
    before, last = mse.fit_table(fit, "mean_length").tail(2).itertuples()
    assert (ahead.observed, ahead.naive) == pytest.approx((last.observed, before.observed))
    assert 1e-6 < abs(ahead.predicted - last.expected) < last.se


@pytest.mark.parametrize(
    "name", ["length_fit", "lengths_by_year", "length_residuals", "mean_length", "curve"]
)
def test_an_odd_name_stays_text_in_a_figure(saved, name):
    import matplotlib

    ax, svg = Figure().subplots(), io.BytesIO()
    assert getattr(mse.plots, f"plot_{name}")(saved[0], ax=ax) is ax and ax.has_data()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert ODD in " ".join(ElementTree.fromstring(svg.getvalue()).itertext())


def test_a_wrong_selectivity_fails_the_lengths_and_sets_them_against_the_index():
    fit = assessed({"assessment.peels": 0}, {"selectivity": gear(125)})
    failed = verdict(fit)["FAILED"]
    assert all(own in failed for own in ("SDNR of mean length", "on R0", "the ASPM"))
    assert "survey index for less" in failed


def test_lengths_alone_can_be_assessed():
    fit = assessed({"data.indices": None, "data.se": None}, {"indices": {}})
    found = verdict(fit)
    assert "no index was fitted" in found["Not tested"] and "ASPM" in found["Not run"]
    assert "Mohn's rho" in found["Passed"] and len(mse.fit_table(fit, "length_mase")) == 1


def test_an_unfitted_index_is_not_judged_and_students_t_forgives_a_stray():
    survey = simulated().indices[:, 0] * np.where(YEARS == 2000, 5, 1)
    errors = {"weight": {"wild": 0}, "degrees_of_freedom": {"survey": 4}}
    fit = assessed(
        {"data.indices": table(survey=survey, wild=np.linspace(1, 9, len(YEARS)))},
        {"indices": {"survey": SURVEY, "wild": SURVEY}, "index_errors": errors},
        diagnostics=False,
    )
    found, rows = verdict(fit), mse.fit_table(fit, "index_fit").query("index == 'survey'")
    assert "1 index with weight 0" in found["Not tested"] and "SDNR;" in found["Passed"]
    scores = stats.norm.ppf(stats.t.cdf(rows.residual / 0.1, 4))
    sdnr = mse.fit_table(fit, "residuals").sdnr
    assert sdnr[0] == pytest.approx(np.sqrt((scores**2).sum() / 19), rel=0.02) and sdnr[1] > 5
    assert set(fit.log_likelihood.observation_index.values) == {"survey"}
    assert (
        "wild (not fitted)"
        in mse.plots.plot_index_fit(fit, index="wild", ax=Figure().subplots()).get_title()
    )


def test_pearson_residuals_are_those_of_stock_synthesis():
    """This run has every kind of sample, folded tails, unsexed small fish and a Dirichlet."""
    run = shared("ss3/simple-options")
    mse.import_ss(run, out="run")
    fit = mse.assess("run/scenario.toml", estimator="integrated", diagnostics=False)
    ours = mse.fit_table(fit, "length_fit").merge(
        mse.fit_table(fit, "length_residuals"), on="series"
    )
    ours = ours.dropna(subset="residual").assign(
        Fleet=lambda own: own.source.map({"FISHERY": 1, "SURVEY1": 2}),
        Part=lambda own: own.part.map({"all": 0, "discarded": 1, "retained": 2}),
        Sex=lambda own: 1 + (own.sex == "male"),
    )
    text = (run / "CompReport.sso").read_text().split("Composition_Database\n")[1]
    theirs = pd.read_csv(io.StringIO(text), sep=r"\s+").query("Kind == 'LEN' and Pearson.notna()")
    # It lists a sample of one sex twice.
    theirs = theirs.query("Sexes != 2 or Sex == 2").drop_duplicates(
        ["Yr", "Fleet", "Part", "Sex", "Bin"]
    )
    both = ours.rename(columns={"year": "Yr", "length": "Bin"}).merge(
        theirs.astype({"Yr": int}), "outer"
    )
    assert len(both) == len(ours) > 300
    np.testing.assert_allclose(both.residual, both.Pearson, rtol=0.01, atol=0.01)
