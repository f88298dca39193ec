"""Errors and warnings for values that change by year or by fleet."""

import pytest

import mse
from tests.changing_stock import OM, by_year
from tests.helpers import (
    shark,
)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (
            "biology.female.linf",
            by_year(260, y2000=250),
            r"female\.linf: this cannot change by year",
        ),
        ("recruitment.steepness", by_year(0.5, y2000=0.4), "for recruitment, see regime"),
        ("biology.female.mortality", {"from": {"2000": 0.3}}, "just the keys value and from"),
        ("biology.female.mortality", {"value": 0.2, "from": {}}, r"mortality\.from: .*at least 1"),
        ("biology.female.mortality", {"value": 0.2, "from": {"1990s": 0.3}}, "not a year"),
        ("biology.female.mortality", by_year(0.2, y2000=-1), r"from 2000, .*female\.mortality"),
        ("biology.female.mortality", by_year(0.2, y10=0.3), "Give a calendar year"),
        ("biology.female.mortality", by_year(0.2, y1995=0.6), "cannot replace itself"),
        ("selectivity.longline.length_50", by_year(140, y2015=190), "from 2015, .*length_95"),
        ("catchability.trawl", 2, "catchability: there is no 'trawl'"),
        ("catch_multiplier", {"trawl": 2}, "catch_multiplier: there is no 'trawl'"),
        ("indices.survey.retention", "longline", r"survey\.retention: there is no 'longline'"),
    ],
)
def test_a_change_that_cannot_be_right_is_refused_by_name(key, value, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(shark({f"{OM}.{key}": value}))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("biology.female.mortality", by_year(0.2, y2050=0.3), "would never be tested"),
        ("biology.female.mortality", by_year(0.2, y2019=0.25), "assume the M of .*2001 to 2010"),
        ("biology.female.mortality", by_year(0.2, y2019=0.6), "no fishing is sustainable"),
        ("reference_selectivity_years", [2000, 2005], "no fleet's gear changes"),
        ("indices.survey.catchability", 2, "only relative"),
    ],
)
def test_a_change_that_would_mislead_gets_a_warning(key, value, message):
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(shark({f"{OM}.{key}": value}))
