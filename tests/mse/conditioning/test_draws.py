"""Each replicate's past comes from the data and the operating model's own assumptions."""

import numpy as np
import pytest

import mse
from tests.helpers import lognormal, mako_as_run, production, run, shark, table


def test_mako_replicates_differ_and_bracket_the_published_status():
    scenario = mako_as_run({"objectives": None})
    results = run(scenario, {"rule": "constant-catch"}, replicates=200)
    low, high = results.history_sb_sbmsy[:, -1].quantile([0.25, 0.75])
    assert low < 1.36 < high and high - low > 0.1
    assert results.sb0.quantile(0.25) < 1465.8 < results.sb0.quantile(0.75)
    for name in ("S1", "S3", "S5", "S8"):  # The next ten years stay in the range of the last ten.
        past = results.history_index.sel(index=name)[0, -10:]
        assert past.min() < results.observed_index.sel(index=name)[:, :10].median() < past.max()


@pytest.mark.parametrize(("stock", "key", "true"), [(shark, "r0", 200), (production, "K", 1000)])
def test_precise_indices_recover_the_scale_that_made_them(stock, key, true):
    truth = run(stock({"observation.sd": 0.005})).isel(replicate=0)
    changes = {
        "data.indices": table(survey=truth.history_index.values[:, 0]),
        "data.se": 0.005,
        "observation": None,
        f"operating_model.{key}": lognormal(2 * true, 0.5),
    }
    fitted = run(stock(changes), replicates=30)
    assert fitted.sb0.median() == pytest.approx(float(truth.sb0), rel=0.02)
    assert fitted.sb0.std() > 0


def test_draws_outside_the_depletion_range_are_rejected_and_counted():
    prior = {"dist": "uniform", "low": 500, "high": 2500}
    free = run(production({"operating_model.K": prior}), replicates=300)
    inside = (free.history_sb[:, -1] / free.sb0 > 0.8).mean().item()
    changes = {"operating_model.K": prior, "operating_model.depletion": [0.8, 1.0]}
    kept = run(production(changes), replicates=300)
    assert (kept.history_sb[:, -1] / kept.sb0 >= 0.8).all()
    assert 1 - kept.draws_rejected.sum() / kept.draws_proposed.sum() == pytest.approx(
        inside, abs=0.1
    )


def test_a_history_from_effort_fishes_at_that_rate():
    effort = np.linspace(0.01, 0.1, 20)
    changes = {"data": {"effort": table(fleet=effort)}, "operating_model.effort_scale": 1.5}
    results = run(production(changes)).isel(replicate=0)
    np.testing.assert_allclose(results.history_catch / results.history_sb, 1.5 * effort)


def test_a_catch_multiplier_changes_the_truth_but_not_the_data():
    period = [{"years": [1991, 2000], "multiplier": 1.5}]
    results = run(shark({"operating_model.catch_multiplier": period})).isel(replicate=0)
    np.testing.assert_allclose(results.history_catch, [600] * 10 + [400] * 10, rtol=1e-5)
    assert (results.tac == 400).all()


def test_fixed_sd_is_on_the_scale_of_a_hyperstable_index_as_the_se_is():
    changes = {
        "data.indices": table(survey=np.linspace(1, 0.7, 20)),
        "observation": {"hyperstability": 0.5},
        "operating_model.K": lognormal(1000, 0.5),
    }
    by_se = run(production(changes | {"data.se": 0.25}))
    by_fixed_sd = run(production(changes | {"operating_model.fixed_sd": 0.25}))
    np.testing.assert_allclose(by_se.sb0, by_fixed_sd.sb0)


def test_standard_errors_include_that_of_the_pool_of_histories():
    changes = {
        "data.indices": table(survey=np.linspace(1, 0.7, 20)),
        "data.se": 0.3,
        "operating_model.K": lognormal(1000, 0.3),
        "observation": None,
        "simulation.years": 1,
        "statistics.size": {"variable": "sb"},
    }
    results = mse.run(production(changes), replicates=2000, workers=1)
    found = mse.performance(results).set_index("statistic").loc["size"]
    expected = results.sb.std(ddof=1) * np.sqrt(1 / 2000 + 1 / results.conditioning_ess.item())
    assert found.se == pytest.approx(expected.item())
