"""A depletion range gives the truncated posterior, with the ESS asked for or a plain warning."""

import numpy as np
import pytest
from scipy import optimize, special

import mse
from estimators.protocol import FitWarning
from estimators.sampling import convergence
from estimators.sampling.walls import Walls
from mse.assembly.operating_model import build_model
from mse.cli import terminal
from mse.conditioning.fits import HistoryFitter, final_states
from mse.conditioning.from_priors import prior_draws
from mse.conditioning.pool import fill_pool
from mse.conditioning.unconditioned import fit_inputs
from mse.reports import evaluation_page, simtest_page
from mse.results.pool_cautions import shortfall
from tests.helpers import HARD_STOCKS, lognormal, production, run, shark, table

INDEX, SE = np.linspace(1, 0.7, 20), 0.2
REAL = {"data.indices": table(survey=INDEX), "data.se": SE, "observation": None}
K = {"K": lognormal(1000, 0.4)}
R0 = {"r0": lognormal(200, 0.4)}


def fitted(stock, depletion=None, **keys):
    keys |= {"depletion": depletion} if depletion else {}
    return stock(REAL | {f"operating_model.{key}": value for key, value in keys.items()})


def pool_of(scenario, seed=1):
    unconditioned = build_model(scenario)
    settings, data = fit_inputs(unconditioned)
    fitter = HistoryFitter(settings, unconditioned.model.history, data, None)
    pool, record = fill_pool(fitter, np.random.default_rng(seed))
    return pool | {"depletion": final_states(fitter.history, pool, None).depletion}, record


def weighed(scenario, draws):
    """The log likelihood of draws, which is -inf outside the range, and their depletion."""
    unconditioned = build_model(scenario)
    history = unconditioned.model.history
    path = history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))), fleet_years=0).path
    ratios = np.log(INDEX) - np.log(np.maximum(path.abundance[..., 0], 1e-100))
    ends = final_states(history, draws, unconditioned.settings.depletion)
    return np.where(ends.usable, -10 * ratios.var(axis=1) / SE**2, -np.inf), ends.depletion


def assert_same_distribution(draws, ess, values, log_weight):
    """Kolmogorov and Smirnov's test at the 0.1% level, with the ESS as the sample's size."""
    weight, order = special.softmax(log_weight), np.argsort(values)
    expected = np.interp(np.sort(draws), values[order], np.cumsum(weight[order]))
    gap = np.abs(expected - (np.arange(len(draws)) + 0.5) / len(draws)).max()
    assert gap < 1.95 * np.sqrt(1 / ess + weight @ weight)


@pytest.mark.parametrize("depletion", [[0.65, 0.9], [0.1, 0.36], [0.6, 0.601], [0.05, 0.1]])
@pytest.mark.parametrize(("stock", "prior"), [(shark, R0), (production, K)])
def test_with_one_unknown_the_pool_agrees_with_quadrature(stock, prior, depletion):
    scenario, ((key, own),) = fitted(stock, depletion, **prior), prior.items()
    unconditioned, rng = build_model(scenario), np.random.default_rng(0)

    def at(log_scale):
        return prior_draws(unconditioned, len(log_scale), rng) | {key: np.exp(log_scale)}

    def beyond(log_scale, end):
        return weighed(scenario, at(np.array([log_scale])))[1][0] - end

    grid = np.linspace(*(optimize.brentq(beyond, 3, 12, (end,)) for end in depletion), 2000)
    log_weight = weighed(scenario, at(grid))[0] - 0.5 * ((grid - np.log(own["median"])) / 0.4) ** 2
    pool, record = pool_of(scenario)
    assert len(np.unique(pool[key])) >= record.conditioning_ess >= 500
    assert_same_distribution(np.log(pool[key]), record.conditioning_ess, grid, log_weight)


NOISY = {
    "deviations": (shark, R0 | {"recruitment.sd": 0.3}, [0.1, 0.5]),
    "narrow": (shark, R0 | {"recruitment.sd": 0.3}, [0.69, 0.7]),
    "fixed scale": (shark, {"recruitment.sd": 0.3}, [0.1, 0.57]),
    "initial F": (shark, R0 | {"initial_f": lognormal(0.03, 0.5)}, [0.1, 0.45]),
    "initial catch": (shark, R0 | {"initial_catch": 500, "initial_catch_sd": 0.05}, [0.1, 0.64]),
    "limit of a prior": (
        shark,
        {"r0": R0["r0"] | {"low": 200}, "initial_catch": 500, "initial_catch_sd": 0.05},
        [0.1, 0.6],
    ),
    "process error": (
        production,
        K | {"r": lognormal(0.2, 0.3), "process_sd": lognormal(0.05, 0.3)},
        [0.1, 0.5],
    ),
}


@pytest.mark.parametrize("case", NOISY)
def test_with_many_unknowns_the_pool_agrees_with_weighted_draws_from_the_priors(case):
    stock, keys, depletion = NOISY[case]
    scenario = fitted(stock, depletion, **keys)
    draws = prior_draws(build_model(scenario), 25_000, np.random.default_rng(0))
    free, ends = weighed(fitted(stock, **keys), draws)
    log_weight = np.where((ends >= depletion[0]) & (ends <= depletion[1]), free, -np.inf)
    pool, record = pool_of(scenario)
    assert record.conditioning_ess >= 500
    for name, values in (draws | {"depletion": ends}).items():
        if name in pool and np.ptp(values) > 0:
            own, values = (each.reshape(len(each), -1)[:, -1] for each in (pool[name], values))
            assert_same_distribution(own, record.conditioning_ess, values, log_weight)
    share = np.exp(special.logsumexp(log_weight) - special.logsumexp(free))
    error = np.sqrt(share * (1 - share) / 500)
    assert record.conditioning_range_probability == pytest.approx(share, abs=4 * error)


def test_the_gradient_between_walls_is_that_of_the_density():
    unconditioned = build_model(fitted(shark, **R0, **{"recruitment.sd": 0.3}))
    walls = Walls(np.log(0.1), np.log(0.3), 0.05)
    posterior = unconditioned.fitter().posterior.with_walls(walls)
    point = 0.5 * np.random.default_rng(1).standard_normal(posterior.size)
    steps = 1e-4 * np.eye(len(point))
    up, down = (posterior.evaluate(point + own).density for own in (steps, -steps))
    gradient = posterior.evaluate(point[None]).gradient[0]
    assert np.abs(gradient).max() > 20
    np.testing.assert_allclose(gradient, (up - down) / 2e-4, rtol=0.01, atol=0.01)


def test_a_range_that_cuts_off_the_main_mode_leaves_the_other():
    path = HARD_STOCKS / "two-modes-2/scenario.toml"
    (model,) = mse.load_scenario(path).settings.estimators.values()
    model = model | {"type": "surplus-production"}
    free, whole = pool_of(
        mse.load_scenario(path, {"operating_model": model | {"conditioning_ess": 8000}})
    )
    pool, record = pool_of(
        mse.load_scenario(path, {"operating_model": model | {"depletion": [0.5, 1.3]}})
    )
    assert whole.conditioning_rival_probability > 0.05
    assert record.conditioning_rival_probability == 0 and record.conditioning_ess >= 500
    within = (free["depletion"] >= 0.5) & (free["depletion"] <= 1.3)
    ess = 1 / (1 / record.conditioning_ess + 1 / (whole.conditioning_ess * within.mean()))
    for name in ("K", "r", "depletion"):
        assert_same_distribution(pool[name], ess, free[name], np.where(within, 0, -np.inf))


def test_the_stored_ess_is_the_precision_that_pools_have_across_seeds():
    scenario = fitted(production, [0.1, 0.5], **NOISY["process error"][1])
    pools, records = zip(*(pool_of(scenario, seed) for seed in range(30)), strict=True)
    ess = np.array([record.conditioning_ess for record in records])
    ratios = []
    for name in ("K", "r", "depletion"):
        means, sds = np.array([[own[name].mean(), own[name].std()] for own in pools]).T
        ratios.append(np.mean((means - means.mean()) ** 2 * ess / sds**2))
    assert 0.38 < max(ratios) < 2.0  # The 0.1% points of chi-squared over its 29 degrees.


def test_long_visits_to_a_tail_count_as_few_draws():
    rng = np.random.default_rng(1)
    values = np.repeat(rng.standard_normal((1, 8, 500)), 10, axis=2)
    kept = values[0] > 1
    assert convergence.kept_ess(values, kept) == pytest.approx(kept.sum() / 10, rel=0.25)


def test_histories_that_cannot_take_the_catch_are_made_up_for():
    catch = np.append(np.full(19, 45.0), 700.0)  # The fit itself allows more than the stock.
    keys = {"K": lognormal(750, 0.1), "process_sd": 0.1, "depletion_bounds": [1e-5, 1.3]}
    with pytest.warns(mse.InputWarning, match="700 in 2010 is far from the other values"):
        _, record = pool_of(fitted(production, **keys).changed({"data.catch": table(fleet=catch)}))
    assert record.draws_rejected > 0.7 * record.draws_proposed
    assert record.conditioning_ess >= 500


def test_mako_in_a_tail_has_many_histories_and_says_that_the_range_overrides_the_data():
    changes = {"grid": None, "objectives": None, "operating_model.depletion": [0.1, 0.36]}
    scenario = mse.load_scenario("np-mako", changes | {"simulation.years": 1})
    with pytest.warns(FitWarning, match="depletion range overrides the data"):
        results = run(scenario, {"rule": "constant-catch"}, replicates=100)
    depletion = results.history_sb[:, -1] / results.sb0
    assert depletion.min() >= 0.1 and depletion.max() <= 0.36
    assert results.conditioning_ess >= 500 and len(np.unique(results.sb0)) > 80


def test_a_range_that_removes_nothing_changes_nothing():
    for stock, prior in ((shark, R0), (production, K)):
        free, wide = (pool_of(fitted(stock, own, **prior))[0] for own in (None, [0.03, 1.2]))
        np.testing.assert_array_equal(free["depletion"], wide["depletion"])


def test_without_a_fit_a_rare_range_gives_each_replicate_its_own_history():
    prior = {"operating_model.K": {"dist": "uniform", "low": 1000, "high": 2000}}
    unconditioned = build_model(production(prior))
    scale = {"K": np.array([1500, 1500.1])}
    draws = prior_draws(unconditioned, 2, np.random.default_rng(0)) | scale
    depletion = final_states(unconditioned.model.history, draws, None).depletion.tolist()
    scenario = production(prior | {"operating_model.depletion": depletion})
    with pytest.warns(FitWarning, match="overrides the priors.*under 1%"):
        results = run(scenario, replicates=40)
    assert len(np.unique(results.sb0)) == 40 and results.conditioning_ess.isnull()
    assert results.sb0.min() >= 1500 and results.sb0.max() <= 1500.1


@pytest.mark.parametrize(
    ("stock", "keys", "depletion", "cause"),
    [
        (shark, R0, [1.1, 1.2], "within the depletion range, 1.1 to 1.2; the nearest"),
        (production, K, [1.1, 1.2], "within the depletion range, 1.1 to 1.2; the nearest"),
        (production, K | {"fit_indices": False}, [1.1, 1.2], "the nearest ends at 0.9"),
        (production, K | {"process_sd": 0.005}, [1.2, 1.3], "errors far beyond their SD"),
        (production, K, [1.5, 2], "outside its depletion_bounds"),
        (shark, R0, [10, 36], r"percentages; write \[0.1, 0.36\]"),
        (shark, R0, [0.4, 0.4], "no width"),
    ],
)
def test_an_impossible_range_is_refused_with_the_cause(stock, keys, depletion, cause):
    with pytest.raises(mse.InputError, match=cause):
        run(fitted(stock, depletion, **keys))


@pytest.mark.parametrize(("command", "page"), [("run", evaluation_page), ("simtest", simtest_page)])
def test_a_shortfall_is_a_warning_and_the_first_line(command, page, monkeypatch, capsys):
    monkeypatch.setattr("mse.conditioning.pool.MOST_FITS", 0)
    spm = {"type": "spm", "r": 0.2, "process_sd": 0.05} | K
    axis = {"key": "operating_model.depletion", "values": [[0.03, 1.2], [0.77, 0.9]]}
    scenario = fitted(production, **K).changed({"estimators.spm": spm, "grid.axes.range": axis})
    with pytest.warns(FitWarning, match="conditioning_ess was not met for operating model 'range"):
        results = getattr(mse, command)(scenario, workers=1)
    built, found = page.build(results), float(results.conditioning_ess[1])
    assert built.answer[0].startswith("Provisional: conditioning_ess was not met")
    assert f"an effective {found:.0f} histories, of the 500" in built.answer[0]
    terminal.show_page(built)
    assert "conditioning_ess was not met" in capsys.readouterr().out.splitlines()[0]
    older = results.drop_vars(["conditioning_ess_wanted", "conditioning_range_probability"])
    assert page.build(older).answer[0] == built.answer[0]
    assert not shortfall(results.isel(om=[0]))
