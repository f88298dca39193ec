"""Stray columns and unlikely values are caught, and ordinary tables are left in peace."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.__main__ import main
from tests.helpers import YEARS, lognormal, production, shared, table, write


def wandering(seed, level, sd=0.25):
    return (level * np.exp(np.random.default_rng(seed).normal(0, sd, len(YEARS)))).round(3)


LL, PS, GN, OTHER = (wandering(seed, level) for seed, level in enumerate((400, 150, 90, 700)))
INDEX, SE = wandering(5, 1.0, 0.4), wandering(6, 0.2)
COUNTS = OTHER.round()


def load(catch=None, indices=None, **more):
    """The data, and all that was said about them."""
    data = {"catch": table(**catch or {"LL": LL}), "indices": indices and table(**indices)} | more
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = mse.load_scenario({"data": data}).data
    assert all(own.category is mse.InputWarning for own in said)
    return found, "\n".join(str(own.message) for own in said)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        *((name, OTHER) for name in ("TAC", "Agreed TAC (t)", "Cuota", "Catch limit", "漁獲枠")),
        *((name, OTHER) for name in ("LL effort", "Esfuerzo", "Days at sea", "No. of hooks")),
        *((name, OTHER) for name in ("SSB", "Price", "% of total", "Fangquote", "ICES advice")),
        *((name, 27) for name in ("Area", "Código", "Species code", "Month", "海区")),
        *((name, OTHER) for name in ("Fleet effort", "kW days", "操業日数", "Hooks (000s)")),
        *((name, OTHER) for name in ("National quota", "TAC per year", "ACL (lbs ww)", "LL TAC")),
        ("RecID", COUNTS),
        ("Nummer", np.arange(1, 21)),
        ("Vuosi", YEARS + 0.5),
        ("Kertymä", LL.cumsum()),
        ("Empty", np.nan),
        ("Total LL", LL),
        ("Yhteensä", LL + PS),
        ("Kaikki", LL + PS + GN),
        ("Siima", LL + GN),
        ("Sub-total", (LL + GN).round()),
    ],
)
def test_what_is_plainly_not_catch_is_left_out_with_a_warning(heading, values):
    data, said = load({"LL": LL, "PS": PS, heading: values, "GN": GN})
    assert data.fleets == ("LL", "PS", "GN")
    assert f"'{heading}': left out" in said


def test_a_quota_is_not_saved_by_a_fleet_that_is_named_after_it():
    assert load({"Catch under TAC": LL, "TAC": OTHER})[0].fleets == ("Catch under TAC",)


def test_subtotals_within_a_total_all_go():
    data, _ = load({"All": LL + PS + GN, "LL": LL, "PS": PS, "Large": LL + PS, "GN": GN})
    assert data.fleets == ("LL", "PS", "GN")


@pytest.mark.parametrize(
    "strays",
    [
        {"Effort": OTHER, "Month": 7, "N": COUNTS, "Hooks": COUNTS[::-1], "Catch": LL},
        {"Lower 95%": 0.8 * INDEX, "Upper 95%": 1.5 * INDEX},
        *(
            {low: 0.8 * INDEX, high: 1.5 * INDEX}
            for low, high in (("x lo", "x hi"), ("L95", "U95"))
        ),
        {"x_lwr": INDEX - SE / 2, "x_upr": INDEX + SE},
        {"alaraja": INDEX * np.exp(-2 * SE), "yläraja": INDEX * np.exp(2 * SE)},
        {"2.5%": INDEX * (1 - SE), "97.5%": INDEX * (1 + SE)},
    ],
)
def test_what_is_plainly_not_an_index_is_left_out_with_a_warning(strays):
    data, said = load(indices={"x": INDEX} | strays)
    assert data.index_names == ("x",)
    assert all(f"'{name}': left out" in said for name in strays)


REVISED = LL + PS + 25 * (YEARS == 2005)


@pytest.mark.parametrize(
    ("catch", "indices", "message"),
    [
        *(
            ({"LL": LL, "PS": PS, name: REVISED}, None, "in 2005 it is not the sum")
            for name in ("TOT", "Gesamt", "Yhteensä")
        ),
        ({"LL": LL, "PS": PS, "x": REVISED, "GN": GN}, None, "not the sum of 'LL', 'PS'"),
        ({"LL": LL, "PS": PS, "x": (LL + PS) * wandering(9, 1, 0.01)}, None, "looks like a total"),
        (None, {"fleet": "a", "Catch": LL, "CPUE": INDEX}, "would be read as the index"),
        ({"fleet": "a", "CPUE": INDEX}, None, "would be read as the catch"),
        ({"LL": LL, "Paino": 1000 * LL}, None, "the same catch in kg and tonnes"),
        *(
            (None, {"JPN": INDEX, name: SE}, "standard errors.*se_column")
            for name in (
                "StdErr",
                "logSE",
                "CV(%)",
                "JPN-cv",
                "JPNCV",
                "S.E.",
                "Error estándar",
                "標準誤差",
            )
        ),
    ],
)
def test_refusals(catch, indices, message):
    with pytest.raises(mse.InputError, match=message):
        load(catch, indices)


@pytest.mark.parametrize(
    "names",
    [
        *("Area 1|Area 2", "N|S", "Hooks and lines|Set nets", "Non-quota|Quota", "CT|BT2|ID|EE"),
        *("Total LL|Total PS", "Landings|Discards", "Q1|Q2|Q3", "HI|CI|LS|EUR", "Survey|Sport"),
    ],
)
def test_fleets_whose_names_only_resemble_strays_are_kept_in_silence(names):
    fleets = dict(zip(names.split("|"), (LL.round(), PS.round(), GN.round(), COUNTS), strict=False))
    data, said = load(fleets)
    assert (data.fleets, said) == (tuple(fleets), "")


@pytest.mark.parametrize(
    "name",
    [
        "kg/1000 hooks",
        "Catch per set",
        "Catch rate",
        "Effort-weighted",
        "単位努力量当たり漁獲量",
        "SSB",
        "CT",
        "HI",
    ],
)
def test_indices_whose_names_only_resemble_strays_are_kept_in_silence(name):
    data, said = load(indices={"JPN": INDEX, name: OTHER})
    assert (data.index_names, said) == (("JPN", name), "")


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_unrelated_fleets_and_indices_are_all_kept_in_silence(seed, count):
    rng = np.random.default_rng(seed)
    trend = np.exp(rng.normal(0, 0.1, len(YEARS)).cumsum())
    fleets, indices = (
        {f"{kind}{n}": trend * wandering(rng, 10 ** rng.uniform(0, 3)) for n in range(count)}
        for kind in "FS"
    )
    data, said = load(fleets, indices)
    assert (data.fleets, data.index_names, said) == (tuple(fleets), tuple(indices), "")


def test_fixed_shares_of_one_total_are_not_taken_for_subtotals():
    shares = {"a": 0.4 * LL, "b": 0.3 * LL, "c": 0.2 * LL, "d": 0.1 * LL}
    np.testing.assert_allclose(load(shares)[0].total_catch, LL)
    halves = table(a=0.5 * LL, b=0.3 * LL, c=0.2 * LL)
    named = mse.load_scenario({"data": {"catch": {"file": halves, "columns": ["a", "b", "c"]}}})
    np.testing.assert_allclose(named.data.total_catch, LL)


def test_naming_a_column_settles_what_it_is():
    catch = {"file": table(Catch=LL, TAC=OTHER), "columns": ["Catch", "TAC"]}
    assert mse.load_scenario({"data": {"catch": catch}}).data.fleets == ("Catch", "TAC")


def with_value(values, value, years=(2009,)):
    return np.where(np.isin(YEARS, years), value, values)


@pytest.mark.parametrize(
    ("catch", "indices", "message"),
    [
        ({"Catch": LL, "Kiintiö": OTHER}, None, "beside 'Catch', 'Kiintiö' was also summed"),
        ({"Catch (t)": LL, "Catch (no)": OTHER}, None, "'Catch (no)' was also summed"),
        ({"LL": LL, "Kiintiö": np.where(YEARS < 2000, 900, 700)}, None, "hardly ever changes"),
        (
            {"LL": LL, "Individual quota": PS},
            None,
            "summed as catch, but its name suggests a quota",
        ),
        ({"Catch": LL, "Unit": np.where(YEARS > 2000, "t", "no")}, None, "read as if alike"),
        ({"Nets": LL, "Hooks": PS}, None, "its name suggests a count of hooks"),
        ({"LL": LL, "LL (2)": with_value(LL, 5)}, None, "Is one a copy?"),
        ({"LL": LL, "PS": with_value(PS, 9999)}, None, "row 20, column 'PS': 9999 in 2009"),
        ({"LL": with_value(LL, 1000 * LL, range(2007, 2011))}, None, "in another unit?"),
        ({"LL": with_value(LL, 1000 * LL, range(1996, 2011))}, None, "in another unit?"),
        (None, {"x": with_value(INDEX, 999)}, "row 20, column 'x': 999 in 2009 is far"),
        (None, {"x": with_value(100 * INDEX, 999)}, "999 in 2009 is far"),
        (None, {"x": with_value(INDEX, 1e-4)}, "0.0001 in 2009 is far"),
        (None, {"x": with_value(np.nan, 2), "y": INDEX}, "the only value of index 'x'"),
        (None, {"JPN_LL": INDEX, "JPN LL": OTHER}, "spell them alike"),
        (None, {"raw": 40 * INDEX, "scaled": INDEX}, "one index counts twice"),
        (None, {"sarja": 1 + (YEARS > 2000), "arvo": INDEX}, "set series_column"),
        (None, {"Tutkimus": np.where(YEARS > 2000, "a", "b"), "x": INDEX}, "joined into one"),
        (
            None,
            {"series": np.where(YEARS > 2008, "Obsrever", "Observer"), "value": INDEX},
            "spell them alike",
        ),
        (None, {"series": "x", "value": INDEX, "se": SE / 50}, "very small"),
        (None, {"series": "x", "value": INDEX, "se": SE * INDEX}, "rise and fall with the index"),
        (None, {"series": "x", "value": INDEX, "se": with_value(SE, 0)}, "row 20, column 'se'"),
        (None, {"series": "x", "value": INDEX, "sigma": SE}, "were not read: 'sigma'"),
        ({"fleet": "x", "catch": LL, "discards": PS}, None, "were not read: 'discards'"),
    ],
)
def test_doubts(catch, indices, message):
    assert message in load(catch, indices)[1]


def test_the_refusal_of_an_se_of_zero_names_its_year():
    data = {"catch": table(LL=LL), "indices": table(x=INDEX), "se": table(x=with_value(SE, 0))}
    spm = {
        "type": "spm",
        "r": 0.2,
        "K": lognormal(9000, 1),
        "initial_depletion": 1,
        "process_sd": 0.1,
    }
    with (
        pytest.warns(mse.InputWarning, match="row 20, column 'x': the se is 0 in 2009"),
        pytest.raises(mse.InputError, match="no error variance in 2009, where its SE is 0"),
    ):
        mse.check({"data": data, "estimators": {"spm": spm}})


def test_one_value_is_enough_for_a_survey_whose_q_is_known():
    data = {"catch": table(LL=LL), "indices": table(tags=with_value(np.nan, 5000))}
    estimators = {"spm": {"type": "spm", "q_priors": {"tags": lognormal(1, 0.1)}}}
    assert mse.load_scenario({"data": data, "estimators": estimators}).data.index_names == ("tags",)


def test_every_way_of_giving_the_errors_gives_the_same_log_sds():
    cv = np.sqrt(np.expm1(SE**2))
    wide = table(x=INDEX, a=SE, b=cv, c=cv * INDEX)
    both = table(fleet="x", obs=INDEX, SE_input=SE, SE=0.9, CV=cv)
    both = {"file": both, "value_column": "obs"}
    long = table(survey="x", fit=INDEX, spread=SE)
    for keys in (
        {"indices": {"file": wide, "columns": ["x"], "se_column": "a"}},
        {"indices": {"file": wide, "value_column": "x", "cv_column": "b"}},
        {"indices": {"file": wide, "columns": ["x"], "se_column": "c"}, "se_scale": "natural"},
        {"indices": table(x=INDEX), "se": table(x=cv * INDEX), "se_scale": {"X": "natural"}},
        {"indices": table(series="x", value=INDEX), "se": table(series="x", se=SE)},
        {"indices": both, "se": both | {"value_column": "SE_input"}},
        {"indices": both, "cv": both | {"value_column": "CV"}},
        {"indices": table(fleet="x", obs=INDEX, se_log=SE)},
        {"indices": {"file": long, "value_column": "fit", "se_column": "spread"}},
        {
            "indices": {"file": long, "value_column": "fit"},
            "se": {"file": long, "value_column": "spread"},
        },
    ):
        data = mse.load_scenario({"data": {"catch": table(LL=LL)} | keys}).data
        np.testing.assert_allclose(np.hstack([data.indices, data.se]).T, [INDEX, SE])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {
                "indices": {
                    "file": table(fleet=["N"] * 10 + ["S"] * 10, obs=INDEX),
                    "where": {"fleet": "S"},
                },
                "se": table(YEARS[10:], N=SE[10:]),
            },
            "no column for index 'S'",
        ),
        ({"cv": table(x=SE), "se_scale": "natural"}, "needs a table of SEs"),
        ({"se": table(x=SE), "se_scale": {"y": "natural"}}, "there is no 'y'"),
        ({"catch": {"file": table(LL=LL, cv=SE), "cv_column": "cv"}}, "go with indices"),
    ],
)
def test_keys_for_errors_are_refused_where_they_would_mislead(keys, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check({"data": {"catch": table(LL=LL), "indices": table(x=INDEX)} | keys})


def test_catch_and_indices_can_share_a_column_but_not_its_rows():
    long = table([*YEARS, *YEARS], Type=["catch"] * 20 + ["cpue"] * 20, t=[*LL, *INDEX])
    rows = {"catch": "catch", "indices": "cpue"}
    data = {
        key: {"file": long, "value_column": "t", "where": {"Type": own}}
        for key, own in rows.items()
    }
    scenario = mse.load_scenario({"data": data})
    np.testing.assert_array_equal(
        np.hstack([scenario.data.catch, scenario.data.indices]).T, [LL, INDEX]
    )
    with pytest.raises(mse.InputError, match="cannot be both catch and an index"):
        scenario.changed({"data.indices.where": {"type": ["CATCH"]}})


def test_catch_and_indices_can_share_a_long_table_but_not_its_values():
    long = table(fleet="LL", t=LL, cpue=INDEX)
    data = {"catch": {"file": long, "value_column": "t"}, "indices": {"file": long}}
    scenario = {"data": data | {"indices": {"file": long, "value_column": "cpue"}}}
    np.testing.assert_array_equal(mse.load_scenario(scenario).data.indices[:, 0], INDEX)
    with pytest.raises(mse.InputError, match="'t' cannot be both catch and an index"):
        mse.load_scenario(scenario, {"data.indices.value_column": "t"})


@pytest.mark.parametrize("command", ["check", "assess", "project", "run", "simtest", "advise"])
def test_every_command_says_what_it_read_and_its_report_repeats_it(command, capsys):
    spm = {"type": "spm", "r": lognormal(0.2, 0.3), "K": lognormal(1000, 0.3), "process_sd": 0.05}
    changes = {
        "data.catch": table(north=LL / 20, south=PS / 20, TAC=50),
        "data.indices": table(x=wandering(1, 1, 0.1), y=wandering(2, 1, 0.1)),
        "data.se": 0.2,
        "observation": None,
        "estimators.spm": spm | {"initial_depletion": 0.9},
    }
    more = {"check": [], "assess": ["--no-diagnostics"]}.get(command, [])
    more += ["--out", "out", "--quiet"] * (command != "check")
    with pytest.raises(SystemExit) as stop:
        main([command, str(write(production(changes))), *more])
    assert not stop.value.code
    places = [capsys.readouterr().err]
    if command != "check":
        places.append(Path("out/report.html").read_text("utf-8").replace("&#39;", "'"))
        assert "'TAC': left out" in places[1].split("<h2")[0]
    for text in places:
        assert text.count("summed as catch: 'north', 'south'. Not used: 'TAC'") == 1
        assert text.count("fitted as indices: 'x', 'y'") == 1


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        *(
            (f"catch-{own}-summed", {})
            for own in ("area-code", "cmsy-bt", "hidden-column", "hooks")
        ),
        *((own, {}) for own in ("catch-subtotal-summed", "catch-tac-summed", "blank-year-heading")),
        *((own, {}) for own in ("empty-notes-fleet", "note-starts-with-digit", "fishing-year")),
        *((own, {}) for own in ("ods", "xlsx-date-years", "decimal-year", "index-limits-fitted")),
        ("catch-tot-summed", {"data.catch.columns": ["LL", "PS"]}),
        ("long-discards-ignored", {"data.catch.value_column": ["catch", "discards"]}),
        ("long-gear", {"data.catch.series_column": "Gear"}),
        ("many-stocks", {"data.catch.where.Stock": "ray"}),
        ("quarterly-index", {"data.indices.combine": "mean"}),
        ("task1-long", {"data.catch.value_column": "Qty_t", "data.catch.combine": "sum"}),
    ],
)
def test_one_stock_saved_in_many_ways_is_read_as_the_same_stock(case, keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        plain = mse.load_scenario(shared("faults/tables/index-effort-fitted")).data
        data = mse.load_scenario(shared(f"faults/tables/{case}"), keys).data
    np.testing.assert_array_equal(data.years, plain.years)
    np.testing.assert_allclose(data.total_catch, plain.total_catch)
    if data.index_names:
        np.testing.assert_allclose(data.indices, plain.indices)
