"""An output variable that is declared wrongly must not give plausible numbers."""

import pytest

import mse
from mse.analyses.evaluation import variables
from mse.analyses.evaluation.variables import YEAR, Variable
from mse.results.variables import Label
from tests.helpers import ROOT, production


def declare(monkeypatch, value):
    variable = Variable(Label("New"), YEAR, value)
    monkeypatch.setitem(variables.BY_YEAR, "new", variable)
    monkeypatch.setitem(variables.VARIABLES, "new", variable)


@pytest.mark.parametrize("value", [lambda run: run.initial_tac, lambda run: run.tac[1:]])
def test_a_value_that_does_not_fit_its_dimensions_is_refused(monkeypatch, value):
    declare(monkeypatch, value)
    with pytest.raises(ValueError, match=r"'new' has dimensions \('year',\)"):
        mse.run(production(), workers=1)


def test_the_manual_lists_every_variable():
    page = (ROOT / "docs/outputs.md").read_text(encoding="utf-8")
    names = [name for name in variables.VARIABLES if not name.startswith("history_")]
    assert [name for name in names if f"`{name}`" not in page] == []
