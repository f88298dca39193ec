"""A cell's changes must turn the base into its run, whatever the names."""

from hypothesis import given, settings
from hypothesis import strategies as st

from mse.scenario.editing import edited
from mse.stock_synthesis.ensemble.differences import differences

KEYS = st.sampled_from(["F1", "F1.LL", "LL", "F1.LL.LL", "type", "file", "from"])
VALUES = st.recursive(
    st.sampled_from([1.0, 2.0, "a.csv"]), lambda own: st.dictionaries(KEYS, own, max_size=4)
)
MODELS = st.fixed_dictionaries({"operating_model": st.fixed_dictionaries({"selectivity": VALUES})})


@settings(max_examples=300)
@given(MODELS, MODELS)
def test_the_changes_give_the_run_exactly(base, own):
    found = differences(base, own)
    assert edited(base, found.get("set", {}), found.get("unset", ())) == own


def test_only_what_differs_is_written_and_what_is_lacking_is_unset():
    base = {"operating_model": {"r0": 1, "initial_f": 0.1, "recruitment": {"sd": 1, "beta": 2}}}
    own = {"operating_model": {"r0": 1, "recruitment": {"sd": 1, "beta": 3}}}
    assert differences(base | {"observation": {"sd": 0.1}}, own) == {
        "unset": ["operating_model.initial_f", "observation"],
        "set": {"operating_model.recruitment.beta": 3},
    }
