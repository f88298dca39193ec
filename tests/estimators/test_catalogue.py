"""Built-in estimators are found by their folders."""

import pytest

import estimators.aspm.estimator
from estimators import ASPM, SPM
from estimators.catalogue import built_in_estimators


def test_each_is_known_by_its_folders_name_and_the_usual_choice_comes_first():
    found = built_in_estimators()
    assert found["aspm"] is ASPM
    assert next(iter(found.items())) == ("spm", SPM)


@pytest.mark.parametrize("named", [None, dict, SPM.fit])
def test_a_folder_that_names_no_estimator_is_refused(monkeypatch, named):
    monkeypatch.setattr(estimators.aspm.estimator, "ESTIMATOR", named)
    with pytest.raises(ImportError, match=r"estimators/aspm/estimator\.py must set ESTIMATOR"):
        built_in_estimators.__wrapped__()
