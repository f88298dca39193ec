"""How simulated data relate to the truth."""

import numpy as np
import pytest

import mse
from tests.helpers import YEARS, production, run, table

DECLINE = {"rule": "constant-catch", "catch": 70}
DISCARDS = {"discard_rate": 0.5, "at_vessel_mortality": 0.4}


def observed(procedure=DECLINE, replicates=2, **settings):
    changes = {f"observation.{key}": value for key, value in settings.items()}
    results = run(production(changes | {"format": 2}), procedure, replicates=replicates)
    return results, results.observed_index.isel(index=0)


def test_a_hyperstable_index_follows_a_power_of_abundance():
    results, index = observed(sd=0, hyperstability=0.4)
    np.testing.assert_allclose(index, (results.biomass / 1000) ** 0.4)


def test_catchability_creeps_from_its_first_year():
    results, index = observed(sd=0, creep=0.02, creep_start=2014)
    expected = 1.02 ** np.maximum(results.year - 2013, 0)
    np.testing.assert_allclose(index / (results.biomass / 1000) / expected, 1)


def test_errors_have_the_stated_spread_and_autocorrelation():
    results, index = observed(replicates=1000, sd=0.3, autocorrelation=0.7)
    errors = np.log(index / results.biomass * 1000).values
    assert errors.std() == pytest.approx(0.3, abs=0.015)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] == pytest.approx(
        0.7, abs=0.03
    )


def test_indices_can_miss_years_and_end():
    _, index = observed(missing_years=[2012], last_year={"survey": 2015})
    assert index.dropna("year").year.values.tolist() == [2011, 2013, 2014, 2015]
    _, index = observed(replicates=400, missing_probability=0.3)
    assert index.isnull().mean() == pytest.approx(0.3, abs=0.03)


def test_catch_is_under_reported_with_unbiased_error():
    results, _ = observed(replicates=400, reported_fraction=0.8, catch_sd=0.1)
    ratio = results.reported_catch / results.catch
    assert ratio.mean() == pytest.approx(0.8, abs=0.005)
    assert np.log(ratio).std() == pytest.approx(0.1, abs=0.005)


def test_unreported_discards_are_missing_from_past_and_future_reports():
    changes = {"implementation": DISCARDS, "observation.discards_reported": 0}
    results = run(production(changes | {"data.catch": table(fleet=20.0)}))
    np.testing.assert_allclose(results.history_catch, 20 * 1.4)
    np.testing.assert_allclose(results.reported_catch, results.landings)
    np.testing.assert_allclose(results.catch, 1.4 * results.landings)


def test_simulated_cpue_continues_the_real_series():
    truth = run(production()).history_sb.values[0]
    errors = 0.2 * np.sin(np.arange(20) * 0.4)
    changes = {
        "data.indices": table(
            cpue=7 * truth * np.exp(errors), old=np.where(YEARS < 2000, 1.0, np.nan)
        ),
        "data.se": 0.1,
        "observation": None,
        "operating_model.fit_indices": False,
    }
    with pytest.warns(mse.InputWarning, match="'old'.*hardly ever changes"):
        results = run(production(changes), replicates=1000)
    ahead = np.log(results.observed_index.sel(index="cpue") / (7 * results.biomass)).values
    centred = errors - errors.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    assert ahead[:, 0].mean() == pytest.approx(errors.mean() + rho * centred[-1], abs=0.02)
    assert ahead[:, 0].std() < 0.6 * errors.std() < ahead[:, -1].std()
    assert results.observed_index.sel(index="old").isnull().all()
