"""The integrated estimator against the truth of simulations, and on data that it cannot use."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from estimators import FitError
from estimators.age_model.modes.profiles import jitter, r0_profile
from estimators.diagnostics.length_statistics import francis_multiplier, mean_length_residuals
from mse.assembly.procedures import ProcedureBuilder
from operating_models.common.errors import InputError
from operating_models.fishery.lengths import LengthSeries
from tests.changing_stock import OM, by_year
from tests.estimators.integrated.calibration import ranks
from tests.helpers import lognormal, options
from tests.sampled_stock import FIT, SELECTIVITY, normal, sampled, sampled_shark, simulated, uniform

WIDE = {"dist": "log-uniform", "low": 10, "high": 1e5}
PRECISE = {
    "observation.sd": 0.002,
    "observation.lengths": {"longline": sampled(1e6, sexes="joint"), "gillnet": sampled(1e6)},
}


def at_mode(fit):
    return fit.standard_errors().set_index("quantity")


def test_precise_data_give_back_the_truth_from_wide_priors():
    truth, data, model = simulated(
        PRECISE
        | {
            f"{OM}.initial_f": 0.03,
            f"{OM}.selectivity.longline.length_50": by_year(140, y2000=120),
        },
        r0=WIDE,
        initial_f=uniform(0, 3),
        selectivity=SELECTIVITY
        | {"longline": {"length_50": by_year(uniform(60, 175), y2000=uniform(60, 175))}},
        biology={"female": {"mortality": uniform(0.05, 0.3)}},
        recruitment={"steepness": uniform(0.25, 0.7)},
        length_errors={"added_share": 1e-9},
    )
    fit = model.fit(data, options(ess=400))
    found = at_mode(fit)
    true = pd.Series(
        {
            "r0": 200,
            "initial_f": 0.03,
            "biology.female.mortality": 0.2,
            "recruitment.steepness": 0.5,
            "selectivity.gillnet.peak": 100,
            "selectivity.longline.length_50.from.2000": 120,
            "msy": truth.initial_references.msy[0],
        }
    )
    assert fit.convergence.converged and not fit.cautions()
    assert (np.abs(found["mode"] - true) / found.se).dropna().max() < 3.5
    assert (found.se / true).dropna().max() < 0.05


def test_lengths_alone_give_the_scale():
    _, data, model = simulated(
        PRECISE, r0=WIDE, selectivity=SELECTIVITY, length_errors={"added_share": 1e-9}
    )
    fit = model.fit(replace(data, indices=np.nan * data.indices), options(ess=400))
    assert np.median(fit.final.r0) == pytest.approx(200, rel=0.02)


def test_without_lengths_or_deviations_it_is_the_aspm():
    scenario = sampled_shark({"estimators.aspm": {"type": "aspm", "r0": lognormal(300, 1.0)}})
    _, data, model = simulated(method="mcmc")
    aspm = ProcedureBuilder().estimator(scenario, "aspm")
    own = model.fit(replace(data, lengths=()), options())
    np.testing.assert_allclose(own.stock_ratio, aspm.fit(data, options()).stock_ratio, rtol=1e-9)


@pytest.mark.parametrize(("method", "count"), [("laplace", 60), ("mcmc", 20)])
def test_its_intervals_cover_the_truth(method, count):
    found = pd.DataFrame([ranks(number, method) for number in range(count)])
    assert found.pop("converged").all()
    for name, own in found.items():
        assert stats.kstest(own, "uniform").pvalue > 0.01 / found.shape[1], name
        assert (
            stats.binom.cdf((abs(own - 0.5) < 0.475).sum(), count, 0.95) > 0.01 / found.shape[1]
        ), name


@pytest.fixture(scope="module")
def noisy_fit():
    _, data, model = simulated({f"{OM}.recruitment.sd": 0.2}, selectivity=SELECTIVITY)
    return model.fit(data, options())


def test_scipy_finds_the_same_mode(noisy_fit):
    posterior = noisy_fit.posterior

    def cost(point):
        found = posterior.evaluate(point[None], jacobian=0.0)
        return -found.density[0], -found.gradient[0]

    best = optimize.minimize(cost, noisy_fit.points[0], jac=True, method="BFGS")
    np.testing.assert_allclose(noisy_fit.mode, best.x, atol=1e-3)


def test_draws_have_the_mode_as_their_median_and_the_delta_methods_spread(noisy_fit):
    found = at_mode(noisy_fit)
    draws = {"r0": noisy_fit.final.r0, "sb": noisy_fit.annual[:, -1, 0], "msy": noisy_fit.msy}
    for name, own in draws.items():
        assert np.median(own) == pytest.approx(found["mode"][name], rel=0.01)
        assert np.log(own).std() == pytest.approx(found.se[name] / found["mode"][name], rel=0.06)


def test_the_profile_curves_as_the_hessian_says_and_jitters_find_the_mode(noisy_fit):
    mode, se = at_mode(noisy_fit).loc["r0"]
    r0 = mode * np.exp(se / mode * np.array([-0.2, 0, 0.2]))
    total = r0_profile(noisy_fit.posterior, noisy_fit.peak, r0).query("component == 'total'").change
    assert total.iloc[1] == 0 and total.sum() == pytest.approx(0.04, rel=0.05)
    ends = jitter(noisy_fit.posterior, noisy_fit.peak, 5, np.random.default_rng(1))
    np.testing.assert_allclose(ends.r0, mode, rtol=1e-3)
    assert ends.initial_r0.std() > 0.1 * mode


def test_an_estimate_survives_the_trip_to_a_worker(noisy_fit):
    twin = pickle.loads(pickle.dumps(noisy_fit))
    pd.testing.assert_frame_equal(twin.standard_errors(), noisy_fit.standard_errors())


def test_francis_weighting_and_theta_both_find_that_samples_are_worth_less_than_their_size():
    clumped = {
        "observation.lengths": {"longline": sampled(500, theta=0.1), "gillnet": sampled(500)}
    }
    francis = {"francis": True, "added_share": 1e-9}
    _, data, model = simulated(clumped, selectivity=SELECTIVITY, length_errors=francis)
    fit = model.fit(data, options(ess=400))
    fitted = fit.posterior.expected_lengths(fit.mode), fit.posterior.effective_sizes(fit.mode)
    for series, expected, sizes in zip(data.lengths, *fitted, strict=True):
        left = francis_multiplier(
            mean_length_residuals(series.shares, expected, sizes, series.edges)
        )
        assert left[0] == pytest.approx(1, abs=0.02)
        # Twenty samples give a variance to within a factor of about 2.5.
        assert 0.35 < sizes.mean() / {"longline": 51 / 1.1, "gillnet": 500}[series.source] < 3
    errors = {"theta": {"longline": lognormal(1, 2)}, "added_share": 1e-7}
    model = simulated(clumped, selectivity=SELECTIVITY, length_errors=errors)[2]
    mode, se = at_mode(model.fit(data, options(ess=400))).loc["theta[longline]"]
    assert abs(mode - 0.1) < 3 * se < 0.05


def test_the_deviations_years_move_with_the_data_if_they_are_dated():
    years = {"years": [1993, 2007], "late": False, "first_early": 1900}
    for as_of, last in ((None, 2005), (2010, 2002)):
        dated = years | ({"as_of": as_of} if as_of else {})
        _, data, model = simulated({f"{OM}.recruitment.sd": 0.2}, recruitment_deviations=dated)
        assert model.posterior(data.until(2005)).births.years[[0, -1]].tolist() == [1976, last]


def test_it_can_leave_out_what_weighting_added_to_the_ses():
    _, data, model = simulated(index_errors={"data_weighting": False})
    raised = replace(data, se=data.se + 0.2, added_se={"survey": 0.2})
    pd.testing.assert_frame_equal(*(model.likelihood(own, {"r0": 180.0}) for own in (data, raised)))


def test_a_mode_on_a_limit_is_named():
    _, data, model = simulated(selectivity={"gillnet": {"peak": uniform(50, 90)}})
    fit = model.fit(data, options(ess=400))
    assert fit.convergence.converged and "selectivity.gillnet.peak (90)" in fit.limits_reached()[0]
    model = simulated(r0={"dist": "log-uniform", "low": 400, "high": 4000})[2]
    assert (
        "R0 ends on its prior's limit, 400" in model.fit(data, options(ess=400)).convergence.problem
    )


def test_it_says_when_the_normal_approximation_is_poor():
    vague = {"observation.sd": 0.6, "observation.lengths": {"gillnet": sampled(5)}}
    _, data, model = simulated(vague, r0=lognormal(200, 2.0))
    assert any(
        "normal approximation is poor" in own
        for own in model.fit(data, options(ess=400)).cautions()
    )


def test_a_catch_that_no_r0_can_take_is_a_named_failure():
    _, data, model = simulated(r0={"dist": "log-uniform", "low": 1, "high": 10})
    with pytest.raises(FitError, match="can take the recorded catch"):
        model.fit(data, options())


def with_series(data, **changes):
    return replace(data, lengths=(replace(data.lengths[0], **changes),))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: {"edges": 10 * own.edges}, "may be in millimetres"),
        (lambda own: {"edges": own.edges / 100}, "such as metres"),
        (lambda own: {"edges": own.edges[::-1]}, "lower edges rise"),
        (lambda own: {"source": "longlin"}, "no known fleet or index. Did you mean 'longline'"),
        (lambda own: {"part": "discarded"}, "there is no table discards"),
        (lambda own: {"years": own.years + 5}, "in 2011, which is not a catch year"),
        (lambda own: {"sizes": 0 * own.sizes}, "sample size that is not above 0"),
        (lambda own: {"shares": np.nan * own.shares}, "missing count"),
    ],
)
def test_lengths_that_cannot_be_used_are_refused_with_the_cause(change, message):
    _, data, model = simulated()
    with pytest.raises(InputError, match=message):
        model.check(with_series(data, **change(data.lengths[0])))


def test_a_few_impossible_lengths_get_a_caution():
    data = simulated()[1]
    counts = [[0, 30, 60, 0, 10]]
    strays = LengthSeries.from_counts(
        "longline", edges=[0, 100, 150, 250, 340], years=[2000], counts=counts
    )
    narrow = simulated(
        {f"{OM}.biology.female.length_cv": 0.03, f"{OM}.biology.male.length_cv": 0.03}
    )[2]
    fit = narrow.fit(replace(data, lengths=(strays,)), options(ess=400))
    assert "10% of those of longline" in " ".join(fit.cautions())


AT_AGE = {"type": "flat", "min_age": 2}
NO_GROWTH = {
    f"{OM}.biology": {
        "plus_age": 3,
        "female": {"mortality": 0.3, "weight_at_age": [1, 4, 8, 12]},
        "maturity": {"age": 2},
        "litter_size": 10,
    },
    f"{OM}.selectivity": {"longline": AT_AGE, "gillnet": AT_AGE},
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (NO_GROWTH, "without a growth curve"),
        ({f"{OM}.biology.male": None}, "by sex, but the model has one sex"),
        ({f"{FIT}.biology.female.linf": normal(260, 5)}, "biology.female.linf cannot be estimated"),
        ({f"{FIT}.recruitment.sd": lognormal(0.2, 0.1)}, "recruitment.sd cannot be estimated"),
        ({f"{FIT}.recruitment.steepness": uniform(0, 0.3)}, "steepness"),
        ({f"{FIT}.length_errors.weight": {"gilnet": 0.5}}, "Did you mean 'gillnet'"),
        ({f"{FIT}.length_errors": {"theta": 1.0, "francis": True}}, "both francis and theta"),
        ({f"{FIT}.length_errors.theta": {"gillnet": "longline"}}, "which has none"),
        ({f"{FIT}.equilibrium.trawl": {"f": 0.1}}, "there is no 'trawl'"),
        ({f"{FIT}.equilibrium.gillnet": {"f": 0, "catch": 9}}, "f of 0 takes no catch"),
        ({f"{FIT}.r0": 200}, "nothing is estimated"),
        (
            {f"{FIT}.length_errors.weight": 0, f"{FIT}.index_errors.weight": 0},
            "no index values or lengths",
        ),
        ({f"{FIT}.biology.male.mortality": {"like": "biology.femal.mortality"}}, "Did you mean"),
        ({f"{FIT}.biology.male.mortality": {"like": "biology.male.mortality"}}, "in a circle"),
    ],
)
def test_settings_that_cannot_be_fitted_are_refused_with_the_cause(changes, message):
    data = simulated()[1]
    with pytest.raises(InputError, match=message):
        ProcedureBuilder().estimator(sampled_shark(changes), "integrated").check(data)
