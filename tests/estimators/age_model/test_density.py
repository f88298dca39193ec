"""The compiled density against the operating model, SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.layout.samples import folded_bins
from estimators.age_model.posterior import catch_history
from estimators.sampling.walls import Walls
from operating_models.common.priors import Empirical
from operating_models.dynamics.trajectory import SHORTFALL
from tests.changing_stock import EVERYTHING, OM, by_year
from tests.helpers import LOW_FECUNDITY, lognormal
from tests.sampled_stock import SELECTIVITY, normal, sampled, simulated, uniform

NOISY = {f"{OM}.recruitment.sd": 0.3, f"{OM}.recruitment.autocorrelation": 0.4}
DISCARDING = EVERYTHING | {
    f"{OM}.biology.length_bins": [10, 340, 5],
    "observation.lengths": {
        "longline": sampled(part="discarded", sexes="joint"),
        "gillnet": sampled(sexes="male", bins=[42, 200, 7.9]),
        "survey": sampled(part="retained"),
    },
}
FULL_DOUBLE_NORMAL = {
    "type": "double-normal",
    "peak": by_year(uniform(80, 130), y2000={"like": "base", "add": normal(5, 5)}),
    "top": {"dist": "scaled-beta", "low": -6, "high": 0, "strength": 0.5},
    "ascending": by_year(normal(6, 0.3), y1997={"like": "base", "log_multiplier": normal(0, 0.05)}),
    "descending": {"dist": "gamma", "mean": 7, "sd": 0.3},
    "first": normal(-3, 1),
    "last": normal(-1, 1),
    "first_length": 30,
    "last_length": 300,
    "male_scale": uniform(0.5, 1),
    "female_offset": {"peak": normal(0, 5), "apex": uniform(0.6, 1), "last": normal(0, 1)},
    "male_offset": {"descending": normal(0, 1), "apex": uniform(1, 1.2), "apex_scales_last": False},
    "by_age": {"type": "age-logistic", "age_50": normal(0.5, 0.1), "width": lognormal(2, 0.2)},
}
AT_AGE = {"type": "age-double-normal", "peak": uniform(2, 5), "top": normal(-2, 1), "last_age": 12}
SPREAD = Empirical.of(np.random.default_rng(1).gamma(30, 0.2 / 30, 2000)).model_dump(
    exclude_none=True
)
MODELS = {
    "initial catch, hard cap": (
        NOISY | {f"{OM}.initial_catch": 90, f"{OM}.initial_catch_sd": 0.1},
        {
            "selectivity": SELECTIVITY,
            "recruitment": {"steepness": {"dist": "beta", "mean": 0.5, "cv": 0.1, "low": 0.25}},
            "biology": {
                "female": {"mortality": SPREAD},
                "male": {"mortality": {"0": lognormal(0.4, 0.1), "5": 0.2}},
            },
            "initial_regime": normal(0, 0.1),
            "index_errors": {"degrees_of_freedom": 4, "extra_sd": uniform(0, 0.3)},
            "length_errors": {"theta": {"longline": lognormal(1, 1), "gillnet": "longline"}},
        },
    ),
    "low fecundity, unfished recruits": (
        {
            f"{OM}.recruitment": LOW_FECUNDITY,
            f"{OM}.initial_catch": 70,
            f"{OM}.initial_recruitment": "unfished",
        },
        {
            "selectivity": {
                "gillnet": AT_AGE | {"ascending": normal(1, 0.3), "descending": normal(2, 0.3)}
            },
            "recruitment": {"z_frac": uniform(0.3, 0.6)},
            "index_errors": {"extra_sd": {"dist": "inverse-gamma", "shape": 9, "scale": 1}},
        },
    ),
    "discards, eras and Stock Synthesis's terms": (
        DISCARDING | {f"{OM}.recruitment": LOW_FECUNDITY | {"sd": 0.3}},
        {
            "r0": {"dist": "exp", "of": lognormal(5.7, 0.05)},
            "conventions": "stock-synthesis",
            "equilibrium": {
                "longline": {"f": uniform(0, 0.05), "catch": 50, "catch_sd": 0.3},
                "gillnet": {"f": 0.01},
            },
            "initial_regime": normal(0, 0.05),
            "recruitment": {"z_frac": uniform(0.9, 1)},
            "recruitment_deviations": {
                "years": [1993, 2007],
                "first_early": 1985,
                "sum_to_zero": True,
                "bias_ramp": {"years": [1980, 1995, 2005, 2012], "most": 0.8},
            },
            "biology": {
                "mortality_multiplier": lognormal(1, 0.05),
                "female": {"mortality": by_year(lognormal(0.2, 0.05), y2001=lognormal(0.23, 0.05))},
                "male": {"mortality": {"like": "biology.female.mortality"}},
            },
            "selectivity": {
                "gillnet": FULL_DOUBLE_NORMAL,
                "longline": {"length_95": normal(180, 3), "male_offset": {"width": normal(0, 3)}},
            },
            "discards": {
                "longline": {
                    "retention": {
                        "width": lognormal(30, 0.1),
                        "small": uniform(0, 0.2),
                        "large": uniform(0.8, 1),
                        "male_shift": normal(15, 3),
                    },
                    "mortality": uniform(0.2, 0.6),
                }
            },
            "index_errors": {
                "degrees_of_freedom": 5,
                "bias_adjusted": True,
                "extra_sd": uniform(0, 0.2),
                "weight": 0.7,
            },
            "length_errors": {
                "tail_share": 0.02,
                "unsexed_bins": 6,
                "top_bins_joined": 2,
                "weight": {"survey": 0.3},
            },
            "weights": {"recruitment": 0.8, "late_recruitment": 2.0, "priors": 0.5},
        },
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def posterior(request):
    changes, estimator = MODELS[request.param]
    _, data, model = simulated(changes, **estimator)
    return model.posterior(data)


def some_points(posterior, count=2):
    return 0.4 * np.random.default_rng(1).standard_normal((count, posterior.size))


def require_exact_gradient(posterior, point, jacobian=1.0):
    steps = 1e-5 * np.eye(posterior.size)
    pairs = np.stack([point + steps, point - steps], axis=1).reshape(-1, posterior.size)
    density = posterior.evaluate(pairs, jacobian=jacobian, gradient=False).density
    gradient = posterior.evaluate(point[None], jacobian=jacobian).gradient[0]
    np.testing.assert_allclose(gradient, (density[::2] - density[1::2]) / 2e-5, 1e-5, 1e-4)


@pytest.mark.parametrize("jacobian", [0.0, 1.0])
def test_the_gradient_equals_finite_differences(posterior, jacobian):
    walled = posterior.with_walls(Walls(np.log(0.05), np.log(0.1), 0.3))
    for point in some_points(posterior):
        assert not posterior.evaluate(point[None]).infeasibility
        require_exact_gradient(walled, point, jacobian)


def test_a_point_gives_the_same_density_in_any_company(posterior):
    points = some_points(posterior, 11)
    alone = posterior.evaluate(points[9:10])
    points[8] = np.nan
    together = posterior.evaluate(points)
    assert together.density[8] == -np.inf
    np.testing.assert_allclose(together.density[9], alone.density[0], rtol=1e-8)
    np.testing.assert_allclose(together.gradient[9], alone.gradient[0], 1e-6, 1e-6)


def test_values_lead_back_to_their_points_and_are_those_that_the_kernel_uses(posterior):
    points, count = some_points(posterior), len(posterior.unknowns.members)
    values = posterior.values(points)
    np.testing.assert_allclose(posterior.values(posterior.points(values)), values, atol=1e-10)
    np.testing.assert_allclose(
        posterior.histories(points).values[:, :count], values[:, :count], 1e-10, 1e-12
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_history_and_its_future_are_those_of_the_operating_models_kernel(name):
    changes, estimator = MODELS[name]
    plain = {"conventions": "plain", "initial_regime": 0.0}
    plain["initial_fleets"] = {"longline": 2.0, "gillnet": 1.0}
    if "equilibrium" in estimator:
        plain |= {"equilibrium": {}, "initial_f": uniform(0, 0.04)}
    _, data, model = simulated(changes, **estimator | plain)
    posterior, ages = model.posterior(data), 16
    points = some_points(posterior)
    estimate = AgeEstimate.of(posterior, points)
    future = estimate.population()
    for n, values in enumerate(posterior.values(points)):
        members = zip(posterior.unknowns.members, values.tolist(), strict=False)
        own = model.drawn({unknown.place: value for unknown, value in members if unknown.place})
        births = estimate.histories.births[[n]]
        history = replace(catch_history(own, data), early=np.exp(births[0, ages - 1 :: -1]))
        replay = history.replay({"r0": values[:1], "initial": values[1:2]}, births[:, ages - 1 :])
        np.testing.assert_allclose(
            estimate.annual[n, :, :SHORTFALL], replay.path.annual[0, :, :SHORTFALL], 1e-5
        )
        np.testing.assert_allclose(estimate.histories.abundance[n], replay.path.abundance[0], 1e-5)
        truth = replay.population
        truth.set_references(history.fleet_pattern(replay.path))
        np.testing.assert_allclose(
            np.array(future.references)[:, n], np.ravel(truth.references), 1e-5
        )
        for basis in estimate.bases:
            np.testing.assert_allclose(
                future.catch_at(basis, np.ones(2))[n], truth.catch_at(basis, np.ones(1)), 1e-5
            )
        np.testing.assert_allclose(future.dynamic_unfished()[n], truth.dynamic_unfished()[0], 1e-6)


def test_expected_lengths_are_those_that_the_operating_model_samples():
    huge = {
        name: own | {"sample_size": 1e9} for name, own in DISCARDING["observation.lengths"].items()
    }
    _, data, model = simulated(DISCARDING | {"observation.lengths": huge})
    posterior = model.posterior(data)
    expected = posterior.expected_lengths(posterior.points(np.array([200.0])))
    assert len(expected) == 3
    for series, shares in zip(data.lengths, expected, strict=True):
        np.testing.assert_allclose(shares, series.shares, atol=1e-4)


def costs_at(data, model, r0):
    table = model.likelihood(data, {"r0": r0, "q[survey]": 1e-4})
    return table.set_index(["component", "source"]).value


@pytest.mark.parametrize("theta", [None, 0.7])
def test_the_lengths_cost_is_scipys(theta):
    errors = {"added_share": 1e-300} | ({"theta": theta} if theta else {})
    _, data, model = simulated(length_errors=errors)
    posterior = model.posterior(data)
    expected = posterior.expected_lengths(posterior.points(np.array([170.0])))
    for series, shares in zip(data.lengths, expected, strict=True):
        cost = 0.0
        for seen, own in zip(series.shares.reshape(20, -1), shares.reshape(20, -1), strict=True):
            counts, own = np.rint(200 * seen), np.maximum(own, 1e-100)
            if theta:
                cost -= stats.dirichlet_multinomial.logpmf(counts, theta * 200 * own, 200)
            else:
                cost += stats.multinomial.logpmf(counts, 200, seen) - stats.multinomial.logpmf(
                    counts, 200, own
                )
        assert costs_at(data, model, 170.0)["lengths", series.source] == pytest.approx(
            cost, abs=1e-6
        )


@pytest.mark.parametrize("freedom", [None, 3.0])
def test_the_index_cost_is_scipys_but_for_a_constant(freedom):
    errors = {"q": {"survey": 1e-4}, "extra_sd": 0.05, "degrees_of_freedom": freedom}
    truth, data, model = simulated(index_errors=errors)
    residuals = np.log(data.indices / (1e-4 * truth.past.abundance[0])).ravel()
    shape = stats.t(freedom) if freedom else stats.norm()
    cost = (shape.logpdf(0) - shape.logpdf(residuals / 0.15) + np.log(0.15)).sum()
    assert costs_at(data, model, 200.0)["index", "survey"] == pytest.approx(cost, rel=1e-5)


def test_a_free_q_is_integrated_out():
    """So the density of the extra SD is that with a vague q, summed over q."""
    errors = {"extra_sd": uniform(0, 0.5)}
    _, data, model = simulated(r0=200, index_errors=errors)
    explicit = simulated(r0=200, index_errors=errors | {"q": {"survey": lognormal(1e-4, 50)}})[
        2
    ].posterior(data)
    free, q = model.posterior(data), np.geomspace(1e-6, 1e-2, 2000)
    gaps = []
    for extra in (0.02, 0.3):
        points = explicit.points(np.column_stack([np.full(len(q), extra), q]))
        summed = np.logaddexp.reduce(explicit.evaluate(points, gradient=False).density)
        gaps.append(summed - free.evaluate(free.points(np.array([[extra]]))).density[0])
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        {"dist": "gamma", "mean": 0.2, "sd": 0.05, "low": 0.1},
        {"dist": "scaled-beta", "low": 0.1, "high": 0.4, "mean": 0.2, "sd": 0.04},
        {"dist": "scaled-beta", "low": 0.1, "high": 0.4, "strength": 2.0},
        {"dist": "exp", "of": {"dist": "uniform", "low": -3, "high": -1}},
        {"dist": "inverse-gamma", "shape": 9, "scale": 2},
        {"dist": "beta", "mean": 0.2, "cv": 0.3},
        {"dist": "log-uniform", "low": 0.1, "high": 0.4},
        lognormal(0.2, 0.3) | {"high": 0.25},
        normal(0.2, 0.2),
        SPREAD,
    ],
)
def test_an_unknown_that_no_data_inform_has_its_priors_quantiles(prior):
    _, data, model = simulated(r0=200, index_errors={"extra_sd": prior, "weight": 0.0})
    posterior, points = (
        model.posterior(replace(data, lengths=data.lengths[:1])),
        np.linspace(-9, 20, 3000)[:, None],
    )
    density = posterior.evaluate(points, gradient=False).density
    weight = np.exp(density - density.max())
    levels = np.array([0.025, 0.5, 0.975])
    found = np.interp(
        levels, (weight.cumsum() - weight / 2) / weight.sum(), posterior.values(points)[:, 0]
    )
    np.testing.assert_allclose(found, model.index_errors.extra_sd.quantile(levels), rtol=2e-3)


def test_catch_that_is_not_taken_has_a_cost_that_leads_to_a_larger_stock():
    _, data, model = simulated()
    posterior = model.posterior(data)
    points = posterior.points(np.array([[30.0], [60.0], [200.0]]))
    found = posterior.evaluate(points)
    replay = posterior.history.replay(
        {"r0": np.array([30.0, 60, 200]), "initial": np.zeros(3)}, np.zeros((1, 21))
    )
    assert ((found.infeasibility > 0) == (replay.infeasibility > 0)).all()
    assert found.infeasibility[0] > 0 and found.gradient[0, 0] > 0 and not found.infeasibility[2]


def test_tails_fold_inward_while_they_hold_no_more_than_the_share():
    shares = np.array([[0, 1, 1, 30, 20, 1, 0], [1, 1, 0, 25, 18, 0, 2]]) / 100
    assert folded_bins(shares, None, 0, 0).tolist() == list(range(14))
    assert folded_bins(shares, 0.015, 0, 0).tolist() == [0, 0, 0, 1, 2, 2, 2, 3, 3, 4, 5, 6, 7, 8]
    assert folded_bins(shares, None, 1, 2).tolist() == [0, 1, 2, 3, 4, 5, 5, 0, 1, 6, 7, 8, 9, 9]
