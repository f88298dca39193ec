"""Keys of a life history that change nothing, or less than they seem to."""

import pytest

from mse.audit.biology import audit_biology
from tests.helpers import shark

SIZES = {"length": list(range(50, 210, 10)), "sd": [10] * 16}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"length_bins": [20, 200, 5]}, "length_bins"),
        ({"female.spread_ages": [0, 10]}, "female.spread_ages"),
        ({"litter_by": "weight"}, "litter_by"),
        ({"male.linf": None, "male.t0": None, "male.size_at_age": SIZES}, "male.k"),
    ],
)
def test_a_key_that_misleads_is_found(changes, key):
    scenario = shark({f"operating_model.biology.{name}": own for name, own in changes.items()})
    findings = audit_biology(scenario.settings.operating_model.biology, "biology")
    assert [finding.key for finding in findings] == [f"biology.{key}"]
