"""The integrated model on the operating model's lengths. The two share no code for them."""

import numpy as np
import pytest

from mse.assembly.procedures import ProcedureBuilder
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import lognormal, options, replicate, run, shark

LENGTH_50 = "selectivity.longline.length_50"


def fitted(sampling, changes=None):
    tables = {
        "observation.lengths.longline": {"bins": [40, 260, 10], "first_year": 1991} | sampling,
        "operating_model.biology.length_bins": [20, 340, 5],
        "operating_model.selectivity.longline.length_95": 160,
        "estimators.fit": {"type": "integrated", "r0": lognormal(300, 1)},
        f"estimators.fit.{LENGTH_50}": {"dist": "uniform", "low": 100, "high": 158},
    }
    return shark(tables | (changes or {}))


def test_overdispersed_samples_with_empty_bins_give_selectivity_and_theta_without_bias():
    changes = {"estimators.fit.length_errors.theta": lognormal(0.5, 1)}
    scenario = fitted({"sample_size": 200, "theta": 0.25}, changes)
    estimator, modes = ProcedureBuilder().estimator(scenario, "fit"), []
    for number in range(20):
        data = ManagedStock(replicate(scenario, number)).observations()
        fit = estimator.fit(data, options(ess=20))
        modes.append(fit.posterior.values(fit.mode[None])[0])
    assert fit.posterior.names[1:] == [LENGTH_50, "theta[longline]"]
    errors = np.array(modes) - [200, 140, 0.25]
    assert (np.abs(errors.mean(axis=0)) < 3.5 * errors.std(axis=0) / len(modes) ** 0.5).all()


@pytest.mark.parametrize(
    ("basis", "variable"), [("H", "h_hmsy"), ("F", "f_fmsy"), ("1-SPR", "intensity_ratio")]
)
def test_with_precise_lengths_and_no_index_each_basis_hits_its_target(basis, variable):
    changes = {
        "observation": None,
        "observation.lengths.longline": {"bins": [40, 260, 10], "first_year": 1991},
        "observation.lengths.longline.sample_size": 1e7,
        "data.catch.columns": ["longline"],
        "simulation.years": 3,
    }
    scenario = fitted({}).changed({"data.catch": {"file": fitted({}).settings.data.catch.file}})
    procedure = {"rule": "hockey-stick", "estimator": "fit", "basis": basis, "target": 0.7}
    results = run(scenario.changed(changes), procedure | {"interval": 1}, replicates=1)
    np.testing.assert_allclose(results[variable], 0.7, rtol=0.02)
