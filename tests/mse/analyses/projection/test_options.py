"""Fishing at the median MSY rate, and autocorrelated process error, against analytic results."""

import numpy as np
import pytest

import mse
from estimators import Estimate
from mse.cli.terminal import show_page
from mse.reports.outputs import page_of
from operating_models.production.population import ProductionPopulation
from tests.helpers import ROOT, YEARS, Survey, lognormal, table

SD, DRAWS = 0.05, 4000


def stock(index=1.0, **plan):
    data = {"catch": table(fleet=0.001), "indices": table(cpue=index), "se": 0.1}
    return {"data": data, "projection": {"years": 12, "catches": [0]} | plan}


def shown(results, capsys):
    show_page(page_of(results))
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimator", "measure"), [("spm", "H"), ("spm", "F"), ("aspm", "F"), ("aspm", "H")]
)
def test_the_median_rate_is_one_rate_and_overfishes_half_the_draws(estimator, measure, capsys):
    plan = {"years": 2, "msy_multiples": [1], "median_msy_multiples": [1, 0.5]}
    changes = {"projection": plan, "assessment.fishing_measure": measure, "grid": None}
    results = mse.project(mse.load_scenario("np-mako", changes), estimator=estimator)
    assert mse.kobe_table(results).p_fishing[:2].tolist() == pytest.approx([1, 1])
    ratio = results["h_hmsy" if measure == "H" else "f_fmsy"][0]
    np.testing.assert_allclose(ratio[1:].median("draw"), [[1, 1], [0.5, 0.5]], rtol=0.02)
    if (estimator, measure) != ("aspm", "F"):
        harvest = (results.catch / results.biomass)[0, 1]
        rate = harvest if measure == "H" else -np.log1p(-harvest)
        np.testing.assert_allclose(rate, results.attrs["median_msy_rate"], rtol=1e-4)
    text = shown(results, capsys)
    assert text.index("the green quadrant\n") < text.index("as if that were known exactly")


def test_the_median_rate_can_be_one_of_spawning_potential():
    plan = {"years": 1, "median_msy_multiples": [0.8]}
    changes = {"projection": plan, "assessment.fishing_measure": "1-SPR", "grid": None}
    scenario = mse.load_scenario("np-mako", changes)
    at_msy = 1 - mse.assess(scenario, estimator="aspm", diagnostics=False).posterior.spr_msy
    ratio = mse.project(scenario, estimator="aspm").intensity_ratio
    expected = 0.8 * at_msy.median() / at_msy
    np.testing.assert_allclose(ratio.quantile([0, 1]), expected.quantile([0, 1]), rtol=1e-3)


class Drifting:
    """A stock without production, whose log biomass is the sum of its deviations.

    Those in `known` are the same in every draw, and the later ones are prior draws.
    """

    def __init__(self, known, **attributes):
        self.__dict__.update(attributes, known=known)

    def fit(self, data, options):
        deviations = SD * options.rng.standard_normal((DRAWS, len(YEARS) + 1))
        deviations[:, : len(self.known)] = self.known
        biomass, ones = 1000 * np.exp(deviations.cumsum(axis=1)), np.ones(DRAWS)

        class Fitted(Estimate):
            def population(self):
                past = ((deviations[:, 1:], np.ones(len(YEARS))),)
                parameters = 1000 * ones, 1e-9 * ones, 2 * ones, SD * ones
                return ProductionPopulation(*parameters, biomass[:, -1], deviations[:, 0], past)

        return Fitted(data=data, biomass=biomass, msy=1, bmsy=500)


def future_deviations(results):
    path = np.hstack([results.history_sb_sbmsy[0, :, -1:], results.sb_sbmsy[0, 0]])
    return np.diff(np.log(path))


@pytest.mark.parametrize(
    ("informed", "indices", "attributes"),
    [
        (20, 20, {}),
        (18, 18, {}),
        (20, 15, {"last_catch_needed": 2009}),
        (21, 20, {"last_catch_needed": 2010}),
        (20, 20, {"last_catch_needed": 2010, "last_status_year": 2010}),
    ],
)
def test_errors_continue_from_the_last_informed_deviation(informed, indices, attributes):
    rho, estimator = 0.7, Drifting([0] * (informed - 1) + [-0.2], **attributes)
    index = np.where(np.arange(20) < indices, 1.0, np.nan)
    results = mse.project(stock(index, process_autocorrelation=rho), estimator=estimator)
    found, steps = future_deviations(results), 21 - informed + np.arange(12)
    error = 4 * SD / DRAWS**0.5
    np.testing.assert_allclose(found.mean(axis=0), -0.2 * rho**steps, atol=error)
    np.testing.assert_allclose(found.std(axis=0), SD * np.sqrt(1 - rho ** (2 * steps)), atol=error)
    assert np.corrcoef(found[:, -2:].T)[0, 1] == pytest.approx(rho, abs=0.04)


def test_the_estimate_is_the_correlation_of_the_informed_deviations(capsys):
    # A wave with a period of 6 years has a lag-1 correlation of cos(60 degrees).
    estimator = Drifting(0.05 * np.sin(np.arange(20) * np.pi / 3))
    results = mse.project(stock(process_autocorrelation="estimate"), estimator=estimator)
    assert results.process_autocorrelation.item() == pytest.approx(0.5)
    assert "lag-1 correlation of 0.50" in shown(results, capsys)


def test_an_estimate_from_too_few_years_is_refused():
    scenario = stock(np.where(YEARS > 2005, 1.0, np.nan), process_autocorrelation="estimate")
    with pytest.raises(mse.InputError, match="Give a number instead"):
        mse.project(scenario, estimator=Drifting([0]))


def test_a_real_fit_carries_on_its_last_fall_and_a_correlation_of_zero_changes_nothing():
    spm = {"type": "spm", "r": 1e-6, "K": lognormal(1000, 0.1), "process_sd": 0.1}
    scenario = mse.load_scenario(
        stock([1.0] * 19 + [0.8]),
        {"estimators.spm": spm, "data.se": 0.005, "data.catch": table(fleet=[10.0] + [0.0] * 19)},
    )
    plain = mse.project(scenario)
    zero, carried = (
        mse.project(scenario.changed({"projection.process_autocorrelation": rho}))
        for rho in (0.0, 0.5)
    )
    np.testing.assert_array_equal(plain.biomass, zero.biomass)
    expected = np.log(0.8) * 0.5 ** np.arange(1, 13)
    np.testing.assert_allclose(future_deviations(carried).mean(axis=0), expected, atol=0.01)


def test_a_key_that_cannot_apply_changes_nothing_and_says_so(capsys):
    scenario = mse.load_scenario("np-mako", {"projection": {"years": 3}, "grid": None})
    asked = scenario.changed({"projection.process_autocorrelation": 0.5})
    with pytest.warns(mse.InputWarning, match="not applied.*recruitment.autocorrelation"):
        results = mse.project(asked, estimator="aspm")
    np.testing.assert_array_equal(results.biomass, mse.project(scenario, estimator="aspm").biomass)
    assert "is not applied" in shown(results, capsys)
    with pytest.warns(mse.InputWarning, match="not applied: the fit has no process error"):
        mse.project(stock(process_autocorrelation=0.5), estimator=Survey())


def test_a_stored_projection_has_no_note_that_does_not_apply(capsys):
    text = shown(mse.open_results(ROOT / "tests/stored/format-1/projection.nc"), capsys)
    assert "MSY rate" not in text and "correlation" not in text
