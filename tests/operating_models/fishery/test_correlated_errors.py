"""Observation errors that are correlated between indices, and between fleets."""

import numpy as np
import pytest

import mse
from operating_models import Observations
from operating_models.fishery.observation_model import ObservationModel, ObservationSettings
from tests.helpers import production, replicate, run, table

PAIRS = {"index1": {"index2": 0.5, "index3": -0.2}}
MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]
SD = {"index1": 0.1, "index2": 0.3, "index3": 0.2}
LAGS = {"index1": 0.7, "index2": 0.0, "index3": 0.4}
UNLIKE = {"sd": SD, "autocorrelation": LAGS, "index_correlation": PAIRS}
WOBBLE = np.random.default_rng(0).normal(0, 0.2, (20, 3))
TWO = {"observation.simulated": {"a": 1991, "b": 1991}}


def calibrated(future, residuals=WOBBLE, **settings):
    """The observation model of a steady stock with three fleets, and its calibration."""
    years = 1 + np.arange(len(residuals) + future)
    data = Observations.from_arrays(
        years[:-future], catch=np.ones((len(residuals), 3)), indices=np.exp(residuals), se=0.1
    )
    model = ObservationModel.build(ObservationSettings(**settings), data, years)
    return model, model.calibrate(np.ones(model.real.indices.shape))


def errors(model, calibration, seed=1, resimulate=False):
    rng = np.random.default_rng(seed)
    return model.offsets(calibration, rng, resimulate=resimulate) - calibration.log_q


def test_errors_have_the_stated_correlation_and_keep_their_sd_and_autocorrelation():
    found = errors(*calibrated(100_000, **UNLIKE))[20:]
    np.testing.assert_allclose(np.corrcoef(found.T), MATRIX, atol=0.015)
    np.testing.assert_allclose(found.std(axis=0), [*SD.values()], rtol=0.015)
    lagged = [np.corrcoef(own[1:], own[:-1])[0, 1] for own in found.T]
    np.testing.assert_allclose(lagged, [*LAGS.values()], atol=0.015)


def test_a_resimulated_past_has_it_from_its_first_year():
    both = calibrated(1, **UNLIKE)
    found = np.array([errors(*both, seed, resimulate=True) for seed in range(3000)])
    for year in (0, 1, 19):
        np.testing.assert_allclose(np.corrcoef(found[:, year].T), MATRIX, atol=0.06)


@pytest.mark.parametrize("resimulate", [False, True])
@pytest.mark.parametrize("stated", [PAIRS, "residuals", 0.3])
def test_a_longer_run_only_adds_years(stated, resimulate):
    own = {"index_correlation": stated, "simulated": {"late": 30}, "sd": 0.2}
    short, long = (errors(*calibrated(n, **own), resimulate=resimulate) for n in (5, 40))
    np.testing.assert_array_equal(short, long[:25])


def test_the_correlation_of_long_real_residuals_is_recovered():
    real = errors(*calibrated(2500, **UNLIKE))[20:]
    real[:500, 1] = np.nan
    found = errors(*calibrated(100_000, real + 3, index_correlation="residuals"), seed=2)[2500:]
    np.testing.assert_allclose(np.corrcoef(found.T), np.corrcoef(real[500:].T), atol=0.03)


def test_residuals_that_contradict_each_other_still_give_errors_of_the_right_sd():
    real, wobble = np.full((60, 3), np.nan), WOBBLE[:, :1] - WOBBLE[:, 0].mean()
    real[:20, [0, 1]], real[20:40, [1, 2]], real[40:, [0, 2]] = wobble, wobble, wobble * [1, -1]
    own = {"index_correlation": "residuals", "continuing": [*SD], "sd": SD}
    found = errors(*calibrated(100_000, real, **own))[60:]
    np.testing.assert_allclose(found.std(axis=0), [*SD.values()], rtol=0.015)
    np.testing.assert_allclose(
        np.corrcoef(found.T)[[0, 1, 0], [1, 2, 2]], [0.5, 0.5, -0.5], atol=0.02
    )


def test_unlike_autocorrelations_limit_the_correlation_of_indices_that_go_on():
    own = {"autocorrelation": LAGS | {"index1": 0.8}, "index_correlation": 0.7}
    with pytest.raises(mse.InputError, match=r"'index1' and 'index2'.*at most 0\.60"):
        calibrated(5, **own)
    found = errors(*calibrated(50_000, **own, continuing=["index2", "index3"]))[20:, 1:]
    assert np.corrcoef(found.T)[0, 1] == pytest.approx(0.7, abs=0.015)


def test_a_run_stops_if_the_residuals_autocorrelations_make_it_impossible():
    changes = {
        "data.indices": table(a=np.linspace(1, 3, 20), b=[1.0, 2.0] * 10),
        "data.se": 0.1,
        "operating_model.fit_indices": False,
        "observation": {"index_correlation": 0.8},
    }
    with pytest.raises(mse.InputError, match="index_correlation.*each replicate's residuals"):
        run(production(changes))


def test_with_a_correlation_of_one_two_indices_are_the_same():
    scenario = production(TWO | {"observation.index_correlation": {"a": {"b": 1}}})
    index = run(scenario).observed_index
    np.testing.assert_allclose(index.sel(index="a"), index.sel(index="b"))
    past = replicate(scenario).indices
    np.testing.assert_allclose(past[:, 0], past[:, 1])


def test_catch_reports_are_correlated_between_fleets_and_unbiased():
    own = {"catch_sd": 0.3, "reported_fraction": 0.8}
    model, _ = calibrated(100_000, **own, catch_correlation={"fleet1": {"fleet3": 0.6}})
    found = model.reporting(lambda *shape: np.random.default_rng(1).standard_normal(shape))
    np.testing.assert_allclose(found.mean(axis=0), 0.8, atol=0.004)
    expected = 0.09 * np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    np.testing.assert_allclose(np.cov(np.log(found).T), expected, atol=0.002)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observation.index_correlation": 0.5}, "fewer than two indices"),
        (TWO | {"observation.index_correlation": "residuals"}, "independent, as it shares fewer"),
        (
            {
                "observation.simulated": {"a": 1991, "b": 1991, "c": 1991},
                "observation.sd": {"a": 0.1, "b": 0.1, "c": 0},
                "observation.index_correlation": {"a": {"c": 0.5}},
            },
            "no effect on 'c'",
        ),
        ({"observation.catch_correlation": 0.5}, "catch_sd is 0"),
        ({"observation.catch_correlation": 0.5, "observation.catch_sd": 0.1}, "one fleet"),
    ],
)
def test_a_correlation_without_effect_gets_a_warning(changes, words):
    with pytest.warns(mse.InputWarning, match=words):
        run(production(changes))
