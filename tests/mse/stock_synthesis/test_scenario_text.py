"""The text of an imported scenario."""

import tomllib

from hypothesis import given
from hypothesis import strategies as st

from mse.stock_synthesis.scenario_text import scenario_text

VALUES = st.recursive(
    st.text() | st.floats(allow_nan=False) | st.booleans() | st.integers(0, 9999),
    lambda own: st.lists(own) | st.dictionaries(st.text(), own),
    max_leaves=15,
)


@given(st.dictionaries(st.text(), VALUES, max_size=4), st.lists(st.text(), max_size=3))
def test_any_tables_are_read_back_whatever_the_comments_hold(model, notes):
    raw = {"format": 2, "operating_model": model}
    notes = [*notes, "a\nseed = 3\r[data]\x85\u2028b = 1\x7f"]
    assert tomllib.loads(scenario_text(raw, {(): notes, ("operating_model",): notes})) == raw


def test_a_value_that_changes_by_year_is_on_one_line():
    curve = {"type": "logistic", "length_50": {"value": 130.0, "from": {"2005": 140.0}}}
    text = scenario_text({"operating_model": {"selectivity": {"LL": curve}}}, {})
    assert "length_50 = { value = 130.0, from = { 2005 = 140.0 } }" in text
