"""Real lengths inform each replicate's scale, selectivity and M."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assembly.operating_model import build_model
from mse.assembly.procedures import ProcedureBuilder
from mse.conditioning.draws import condition
from mse.conditioning.fits import final_states
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import lognormal, options, replicate, shark, table
from tests.sampled_stock import normal, sampled, sampled_shark, uniform

OM = "operating_model"
M, MIDDLE = "biology.mortality_multiplier", "selectivity.longline.length_50"
WRONG = {"r0": lognormal(500, 0.7), M: lognormal(0.85, 0.15), MIDDLE: normal(120, 15)}


@cache
def observed(size=3000):
    """Lengths and an index from a stock with an R0 of 200, and other values as in `shark`."""
    plans = {"longline": sampled(size, sexes="joint"), "gillnet": sampled(size)}
    return ManagedStock(replicate(sampled_shark({"observation.lengths": plans}))).observations()


def with_lengths(keys, changes=None, size=3000):
    rows = [
        (series.source, year, sex, edge, round(size * share))
        for series in observed(size).lengths
        for year, sample in zip(series.years, series.shares, strict=True)
        for sex, shares in zip("FM" if series.sexes == "joint" else "U", sample, strict=True)
        for edge, share in zip(series.edges, shares, strict=True)
    ]
    lengths = pd.DataFrame(rows, columns=["fleet", "year", "sex", "length", "count"])
    own = {f"{OM}.{key}": value for key, value in keys.items()}
    base = {"data.lengths": lengths, f"{OM}.biology.length_bins": [10, 340, 5]}
    return shark(base | own | (changes or {}))


def drawn(scenario, count=60):
    unconditioned = build_model(scenario)
    draws = condition(unconditioned, 1, range(count))
    values = draws.get("values", np.empty((count, 0)))
    return draws | dict(zip(unconditioned.model.parameters, values.T, strict=True))


def test_with_no_index_lengths_pull_wrong_priors_to_the_truth():
    draws = drawn(with_lengths(WRONG))
    for name, truth, prior_sd in (("r0", 200, 140), (M, 1.0, 0.13), (MIDDLE, 140, 15)):
        assert abs(draws[name].mean() - truth) < 3.5 * draws[name].std() < 0.7 * prior_sd, name
    assert draws["conditioning_ess"][0] >= 500 and not draws["fitted_separately"].any()
    # A larger stock is less fished, so it needs a higher M to have the same lengths.
    assert np.corrcoef(draws["r0"], draws[M])[0, 1] > 0.3


def test_the_pool_is_the_posterior_of_an_integrated_estimator_that_inherits_its_errors():
    keys = {"r0": WRONG["r0"], "length_errors": {"size_multiplier": 0.05}}
    fit = {"estimators.own": {"type": "integrated", "method": "mcmc", "r0": WRONG["r0"]}}
    scenario = with_lengths(keys, fit)
    estimator = ProcedureBuilder().estimator(scenario, "own")
    assert estimator.length_errors.size_multiplier == 0.05
    expected = np.log(estimator.fit(scenario.data, options()).final.r0)
    found = np.log(drawn(scenario, 400)["r0"])
    assert found.mean() == pytest.approx(expected.mean(), abs=0.2 * expected.std())
    assert found.std() == pytest.approx(expected.std(), rel=0.15)
    assert np.log(drawn(with_lengths({"r0": WRONG["r0"]}), 100)["r0"]).std() < 0.4 * found.std()


def test_without_fit_lengths_the_draws_are_those_of_a_scenario_without_lengths():
    scenario = with_lengths(WRONG | {"fit_lengths": False})
    ignored, absent = drawn(scenario, 5), drawn(scenario.changed({"data.lengths": None}), 5)
    for name in WRONG:
        np.testing.assert_array_equal(ignored[name], absent[name])


def test_each_replicate_replays_the_history_that_was_fitted():
    """With a regime, given deviations, a catch multiplier and a start that depends on the gear."""
    keys = WRONG | {
        "initial_f": lognormal(0.02, 0.5),
        "regime": {"year": 2000, "recruitment": 0.9, "mortality": 1.05},
        "deviations": table(np.arange(1976, 2011), deviation=0.1 * np.sin(np.arange(35))),
        "catch_multiplier": {"gillnet": 1.5},
    }
    unconditioned = build_model(with_lengths(keys, size=150))
    posterior, draws = unconditioned.fitter().posterior, condition(unconditioned, 1, range(3))
    values = np.column_stack([draws["r0"], draws["initial"], draws["values"]])
    fitted = np.exp(posterior.evaluate(posterior.points(values)).log_depletion)
    for row, depletion in enumerate(fitted):
        history = unconditioned.model.with_values(draws["values"][row]).history
        own = {key: each[[row]] for key, each in draws.items()}
        assert final_states(history, own, None).depletion == pytest.approx(depletion, rel=1e-5)


def test_a_depletion_range_truncates_the_estimated_values_too():
    keys = {"r0": WRONG["r0"], M: WRONG[M], "length_errors": {"size_multiplier": 0.02}}
    free, cut = (drawn(with_lengths(keys | own)) for own in ({}, {"depletion": [0.2, 0.5]}))
    model = build_model(with_lengths(keys)).model
    for row in range(10):
        own = {key: each[[row]] for key, each in cut.items()}
        assert final_states(model.with_values(own["values"][0]).history, own, [0.2, 0.5]).usable
    assert cut["conditioning_range_probability"][0] < 0.2
    assert cut[M].mean() < free[M].mean() - 0.5 * free[M].std()


def test_growth_is_still_drawn_for_each_replicate_and_the_report_says_which_is_which():
    keys = {"r0": WRONG["r0"], MIDDLE: WRONG[MIDDLE], "biology.female.k": uniform(0.149, 0.151)}
    index = {"data.indices": table(survey=observed().indices[:, 0]), "data.se": 0.1}
    scenario = with_lengths(keys, index | {"observation.simulated": None})
    results = mse.run(scenario, workers=1, out="out").isel(om=0)
    unfitted = drawn(scenario.changed({f"{OM}.fit_lengths": False, f"{OM}.fit_indices": False}), 2)
    values = results.parameter_value
    np.testing.assert_array_equal(
        values.sel(parameter="biology.female.k"), unfitted["biology.female.k"]
    )
    np.testing.assert_allclose(values.sel(parameter=MIDDLE), 140, atol=2)
    assert pd.read_csv("out/conditioning.csv").history[0] == "fitted to indices and lengths"
    report = Path("out/report.html").read_text()
    assert "length_50&#39; were estimated" in report.replace("&#x27;", "&#39;")
    assert "The others are drawn from their priors" in report


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"weight": {"longlin": 0.5}}, "longlin"),
        ({"francis": True, "theta": 1.0}, "both francis and theta"),
    ],
)
def test_length_errors_that_cannot_be_used_are_refused_without_a_fit(errors, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(with_lengths({"r0": WRONG["r0"], "length_errors": errors}))
