"""Settings about lengths that would do nothing. The stock has catch to 2010, and runs to 2019."""

import pytest

import mse
from tests.helpers import lognormal, production, shark

OWN, LONGLINE = "procedures.steady.", "observation.lengths.longline"
SAMPLING = {"sample_size": 50, "bins": [60, 240, 20], "first_year": 2000}
RULE = {LONGLINE: SAMPLING, OWN + "rule": "mean-length"}
GILLNET = "observation.lengths.gillnet"
FIT = "estimators.fit"
FITTED = {FIT: {"type": "integrated", "r0": lognormal(200, 0.5)}, OWN + "estimator": "fit"}
CURVE = {"type": "logistic", "length_50": 100, "length_95": 120}
LENGTH_50 = "operating_model.selectivity.longline.length_50"
PRIOR = {"dist": "uniform", "low": 120, "high": 140}

REFUSED = [
    ({OWN + "rule": "mean-length"}, "rule needs lengths. Give data.lengths"),
    (RULE | {OWN + "source": "longlin"}, "no lengths. Did you mean 'longline'"),
    (RULE | {OWN + "sex": "female"}, "finds no lengths of its part and sex"),
    (RULE | {LONGLINE + ".first_year": None}, "puts the target in 2000.*first_year"),
    (RULE | {LONGLINE + ".last_year": 2010}, "go on being sampled"),
    (RULE | {OWN + "rule": "mature-share", OWN + "maturity_length": 1700}, "outside the bins"),
    (RULE | {OWN + "reference": 150}, "a reference needs a source"),
    (FITTED | {LONGLINE: SAMPLING, FIT + ".selectivity.gilnet": CURVE}, "mean 'gillnet'"),
]
WARNED = [
    (
        FITTED | {GILLNET: SAMPLING, FIT + ".biology.length_bins": [20, 340, 5]},
        "plateau has another",
    ),
    ({LONGLINE: SAMPLING}, "no estimator or rule uses lengths"),
    (RULE | {GILLNET: SAMPLING | {"first_year": 2030}}, "gives no sample by 2019"),
    (RULE | {GILLNET: SAMPLING | {"part": "discarded"}}, "it never discards"),
    (RULE | {GILLNET: False}, "no real lengths to stop"),
    (RULE | {OWN + "reference_end": 2012}, "moves as data arrive"),
    (FITTED | {FIT + ".length_errors.francis": True}, "length_errors has no effect"),
    (
        {
            "operating_model.selectivity.gillnet.peak": PRIOR,
            LENGTH_50: {"value": {"like": "selectivity.gillnet.peak"}, "from": {"2005": 140}},
        },
        "has a prior, but holds only before 2005",
    ),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[own[1] for own in REFUSED])
def test_what_would_fail_or_mislead_is_refused(changes, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(shark(changes))


@pytest.mark.parametrize(("changes", "message"), WARNED, ids=[own[1] for own in WARNED])
def test_what_has_no_effect_gets_a_warning(changes, message):
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(shark(changes))


@pytest.mark.parametrize(
    "changes",
    [
        RULE,
        FITTED | {LONGLINE: SAMPLING, FIT + ".length_errors.francis": True},
        {LENGTH_50: {"value": PRIOR, "from": {"2005": {"like": "base", "add": 10}}}},
        {
            "operating_model.catchability": {
                "longline": {"value": 1, "from": {"2015": 1.2}},
                "gillnet": {"like": "catchability.longline"},
            }
        },
    ],
)
def test_a_setting_that_acts_passes_in_silence(changes):
    mse.check(shark(changes))  # Any warning fails a test.


def test_a_production_model_cannot_serve_a_length_rule():
    with pytest.raises(mse.InputError, match="needs lengths"):
        mse.check(production({OWN + "rule": "mean-length"}))
