"""The table of selectivity and retention, against the curves' formulas."""

import numpy as np
import pytest

from estimators import FitWarning
from mse.analyses.assessment.age_model.curves import curve_table
from operating_models.stock.settings import StockSettings
from tests.helpers import BIOLOGY, YEARS

WIDE = {"dist": "uniform", "low": 50, "high": 250}


def stock(curve, **more):
    tables = {"biology": BIOLOGY, "recruitment": {"steepness": 0.5}, "selectivity": {"LL": curve}}
    return StockSettings.model_validate(tables | more)


def logistic(lengths, middle, width=30):
    return 1 / (1 + 19 ** ((middle - lengths) / width))


def test_each_sex_and_block_has_its_curve_and_the_interval_of_its_draws():
    later = {"2000": {"like": "base", "add": 40}, "2030": 100}
    curve = {"type": "logistic", "length_50": {"value": WIDE, "from": later}, "width": 30}
    retention = {"type": "logistic", "length_50": 90, "width": 30}
    settings = stock(
        curve | {"male_scale": 0.5, "min_age": 2},
        discards={"LL": {"retention": retention, "mortality": 0.3}},
    )
    draws = {"selectivity.LL.length_50.value": np.linspace(100, 140, 1000)}
    table = curve_table(settings, draws, YEARS.tolist())
    curves = dict(list(table.groupby(["quantity", "by", "sex", "first_year"])))
    for sex, scale in (("female", 1), ("male", 0.5)):
        for year, shift in ((1991, 0), (2000, 40)):
            own = curves.pop(("selectivity", "length", sex, year))
            for column, middle in (("median", 120), ("lower", 139), ("upper", 101)):
                expected = scale * logistic(own["at"], middle + shift)
                np.testing.assert_allclose(own[column], expected, atol=0.005)
    kept = curves.pop(("retention", "length", "both", 1991))
    np.testing.assert_allclose(kept["median"], logistic(kept["at"], 90))
    assert (curves.pop(("discard mortality", "length", "both", 1991)).upper == 0.3).all()
    assert curves.pop(("selectivity", "age", "both", 1991))["median"].tolist() == [0, 0] + [1] * 14
    assert not curves


def test_draws_that_make_no_curve_are_reported():
    settings = stock({"type": "logistic", "length_50": WIDE, "length_95": 200})
    draws = {"selectivity.LL.length_50": np.linspace(110, 210, 1000)}
    with pytest.warns(FitWarning, match="10.0% of the draws are left out .* length_95 must be"):
        curve_table(settings, draws, YEARS.tolist())
