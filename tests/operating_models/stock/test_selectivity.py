"""The forms of selectivity, against their defining points and limiting cases."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from operating_models.stock.biology import Biology, Schedules
from operating_models.stock.selectivity import NamedCurves, Selectivity
from tests.helpers import BIOLOGY

LIFE = Schedules(Biology.model_validate(BIOLOGY))
LOGISTIC = {"type": "logistic", "length_50": 140, "width": 40}
DOME = {"type": "double-normal", "peak": 100, "top": -3, "ascending": 6, "descending": 7}
curve = TypeAdapter(Selectivity).validate_python


def test_a_width_keeps_the_slope_when_length_50_moves():
    offset = curve(LOGISTIC | {"male_offset": {"length_50": 10, "width": -20}})
    np.testing.assert_allclose(offset.at_length(np.array([140, 180]), 0), [0.5, 0.95])
    np.testing.assert_allclose(offset.at_length(np.array([150, 170]), 1), [0.5, 0.95])


def test_a_level_curve_at_length_leaves_the_curve_at_age():
    at_age = {"type": "age-logistic", "age_50": 4, "width": 2, "male_scale": 0.5, "max_age": 9}
    level = {"type": "at-length", "lengths": [0, 1], "values": [1, 1], "by_age": at_age}
    alone, product = (curve(own).vulnerability(LIFE, 1, 0.5) for own in (at_age, level))
    np.testing.assert_allclose(product, alone)
    np.testing.assert_allclose(alone.numbers[[4, 6, 10]], [0.25, 0.475, 0])


def test_limits_in_length_split_a_curve_in_two():
    below, above, whole = (
        np.array(curve(DOME | limit).vulnerability(LIFE, 0, 0.5))
        for limit in ({"max_length": 120.01}, {"min_length": 120.01}, {})
    )
    assert below.any() and above.any()
    np.testing.assert_allclose(below + above, whole)


def test_a_mirror_is_the_other_curve_with_its_own_limits():
    named = TypeAdapter(NamedCurves).validate_python
    mirror = {"type": "mirror", "curve": "net", "min_age": 2}
    assert named({"survey": mirror, "net": DOME})["survey"] == curve(DOME | {"min_age": 2})
    with pytest.raises(ValidationError, match="survey cannot mirror 'net'"):
        named({"survey": mirror, "nets": DOME})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LOGISTIC | {"length_95": 180}, "only one of length_95 and width"),
        (LOGISTIC | {"female_offset": {"width": -40}}, "leave the width above 0"),
        (DOME | {"male_offset": {"last": 1}}, "needs last"),
        (DOME | {"min_age": 3, "max_age": 2}, "max_age must not be below"),
        (DOME | {"by_age": {"type": "at-age", "values": [1], "weight": [1]}}, "takes no weight"),
        ({"type": "at-length", "lengths": [2, 1], "values": [1, 1]}, "must rise"),
    ],
)
def test_impossible_curves_are_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        curve(table)
