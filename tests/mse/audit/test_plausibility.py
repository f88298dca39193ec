"""A slip of units is noticed before it gives a plausible answer."""

import re
from pathlib import Path

import pytest

import mse
from operating_models.dynamics.trajectory import BIOMASS
from tests.helpers import lognormal, production, replicate, shark, table


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators.spm.K": lognormal(800, 0.8)}, "K is in the catch's unit"),
        ({"estimators.spm.K": lognormal(8e8, 0.8)}, "K is in the catch's unit"),
        ({"operating_model.r0.median": 28_600_000}, "operating_model: .* r0 is in thousands"),
        ({"estimators.aspm.r0.median": 28.6}, "r0 is in thousands"),
        ({"operating_model.biology.male.weight_a": 3.3e-3}, "weights are in kg"),
        (
            {
                "operating_model.selectivity.Japan": {
                    "type": "logistic",
                    "length_50": 900,
                    "length_95": 1100,
                }
            },
            "'Japan' selects almost no fish",
        ),
    ],
)
def test_check_warns(changes, message):
    with pytest.warns(mse.InputWarning) as said:
        mse.check(mse.load_scenario("np-blue", changes))
    assert any(re.search(message, str(own.message)) for own in said)


def test_the_prior_biomass_is_where_an_unfished_history_starts():
    shown = mse.check(shark())["prior_unfished_biomass"]
    start = replicate(shark()).past.annual[0, 0, BIOMASS]
    assert shown["median"].item() == pytest.approx(start)


def test_a_posterior_far_outside_its_prior_is_named_with_the_answer():
    spm = {"type": "spm", "r": 0.2, "K": lognormal(100, 0.2), "process_sd": 0.02}
    changes = {"estimators.spm": spm, "data.indices": table(cpue=1.0), "data.se": 0.05}
    mse.assess(production(changes), diagnostics=False, out="out")
    assert "The median of K" in Path("out/report.html").read_text().split("<h2")[0]
