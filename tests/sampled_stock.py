"""A small stock whose lengths are sampled, and an integrated model of it."""

from mse.assembly.procedures import ProcedureBuilder
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import lognormal, replicate, shark

FIT = "estimators.integrated"


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def normal(mean, sd):
    return {"dist": "normal", "mean": mean, "sd": sd}


def sampled(size=200, **more):
    return {"sample_size": size, "bins": [40, 280, 10], "first_year": 1991} | more


SELECTIVITY = {
    "longline": {"length_50": uniform(60, 175)},
    "gillnet": {
        "peak": uniform(50, 250),
        "ascending": uniform(0, 10),
        "descending": uniform(0, 10),
    },
}


def sampled_shark(changes=None, **estimator):
    base = {
        "operating_model.biology.length_bins": [10, 340, 5],
        "observation.lengths": {"longline": sampled(sexes="joint"), "gillnet": sampled()},
        FIT: {"type": "integrated", "r0": lognormal(300, 1.0)} | estimator,
    }
    return shark(base).changed(changes or {})


def simulated(changes=None, number=0, **estimator):
    """The truth, its data, and the estimator."""
    scenario = sampled_shark(changes, **estimator)
    truth = replicate(scenario, number)
    model = ProcedureBuilder().estimator(scenario, "integrated")
    return truth, ManagedStock(truth).observations(), model
