"""A user's text stays text in a new scenario."""

import tomllib

from hypothesis import given
from hypothesis import strategies as st

from mse.analyses.starting.text import comment, key_text, switched_off, value_text
from mse.common.escapes import without_escapes

TEXT = st.text(st.sampled_from("\"'\\\n\r\t#.=[]{} a1é年\x1b\x7f\x85\u2028"))


@given(TEXT, TEXT)
def test_any_name_reads_back_and_stays_within_a_comment(key, value):
    line = f"{key_text(key)} = {value_text({key: [value]})}"
    key, value = without_escapes(key), without_escapes(value)
    assert tomllib.loads(line) == {key: {key: [value]}}
    for text in (switched_off(line), comment(line + key + value)):
        assert tomllib.loads(text) == {}
        assert all(own.startswith("# ") for own in text.splitlines())


@given(st.floats(allow_nan=False))
def test_a_number_reads_back(number):
    assert tomllib.loads(f"a = {value_text(number)}")["a"] == number
