"""The search for modes: its curvature, and its start from an earlier fit."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import Estimate
from estimators.age_model.modes.curvature import BARRIER, hessian
from estimators.age_model.modes.peaks import find_mode
from tests.changing_stock import OM
from tests.helpers import options
from tests.sampled_stock import SELECTIVITY, simulated, uniform

WIDE = {"dist": "log-uniform", "low": 10, "high": 1e5}


@pytest.fixture(scope="module")
def stock():
    return simulated(r0=WIDE, selectivity=SELECTIVITY, recruitment_deviations=True)[1:]


@pytest.mark.parametrize("catch_sd", [0.1, 1e-3])
def test_standard_errors_are_those_of_central_differences_however_stiff_the_fit(catch_sd):
    equilibrium = {"longline": {"f": uniform(0, 5), "catch": 100, "catch_sd": catch_sd}}
    _, data, model = simulated(
        r0=WIDE, selectivity=SELECTIVITY, recruitment_deviations=True, equilibrium=equilibrium
    )
    posterior = model.posterior(data)
    point = find_mode(posterior, np.random.default_rng(1)).point

    def central(step):
        moves = step * np.eye(posterior.size)
        pairs = np.stack([point - moves, point + moves], axis=1).reshape(-1, posterior.size)
        gradient = posterior.evaluate(pairs, jacobian=BARRIER).gradient
        return (gradient[::2] - gradient[1::2]) / (2 * step)

    exact = (4 * central(1e-4) - central(2e-4)) / 3  # Richardson's extrapolation.
    found, exact = (np.linalg.inv(own).diagonal() for own in (hessian(posterior, point), exact))
    np.testing.assert_allclose(found, exact, rtol=2e-3)


def test_a_fit_from_the_last_cycles_is_the_one_from_nothing(stock):
    data, model = stock
    earlier = model.fit(data.until(data.years[-1] - 4), options(ess=400))
    cold, warm = (model.fit(data, options(ess=400, previous=own)) for own in (None, earlier))
    assert warm.peak.top.density == pytest.approx(cold.peak.top.density, abs=1e-5)
    np.testing.assert_allclose(warm.standard_errors().se, cold.standard_errors().se, rtol=2e-3)
    assert np.median(warm.stock_ratio[:, -1]) == pytest.approx(
        np.median(cold.stock_ratio[:, -1]), rel=5e-3
    )


def test_an_earlier_estimate_of_another_model_or_stock_does_no_harm(stock):
    data, model = stock
    cold = model.fit(data, options(ess=400))
    other_model = simulated()[2].fit(data, options(ess=400))
    other_stock = model.fit(simulated({f"{OM}.r0": 3000}, 1)[1], options(ess=400))
    plain = Estimate(data=data, biomass=cold.biomass[0], msy=1.0, bmsy=10.0)
    for previous in (other_model, other_stock, plain):
        warm = model.fit(data, options(ess=400, previous=previous))
        assert warm.peak.top.density == pytest.approx(cold.peak.top.density, abs=1e-5)


@pytest.mark.parametrize("first", [0, 1])
def test_a_mode_that_only_the_new_years_support_is_found(first):
    _, data, model = simulated(
        r0=WIDE,
        index_errors={"degrees_of_freedom": 3, "q": {"survey": 1.0}},
        length_errors={"weight": 1e-3},
    )
    # An absolute index whose first half tells of one stock, and whose second of another.
    posterior, half = model.posterior(data), len(data.years) // 2
    both = posterior.histories(posterior.points(np.array([[200.0], [500.0]]))).abundance
    index = np.vstack([both[first, :half], both[1 - first, half:]])
    data = replace(data, indices=index, se=0 * index + 0.1)
    earlier = model.fit(data.until(data.years[half - 1]), options(ess=400))
    warm = model.fit(data, options(ess=1000, previous=earlier))

    points = np.linspace(*posterior.points(np.array([[100.0], [1000.0]])), 1000)
    density = warm.posterior.evaluate(points, gradient=False).density
    weights = np.exp(density - density.max())
    exact = np.average(posterior.values(points)[:, 0] > 316, weights=weights)
    assert not earlier.modes() and abs((earlier.final.r0 > 316).mean() - exact) > 0.1
    assert (warm.final.r0 > 316).mean() == pytest.approx(exact, abs=0.03)
