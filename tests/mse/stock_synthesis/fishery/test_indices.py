"""Indices are kept wherever we can give their expected values, and else the reason is true."""

import numpy as np
import pytest

import mse
from tests.mse.stock_synthesis.altered import Report, assert_indices_follow_the_run


def survey(draft):
    data = draft.scenario().data
    seen = np.isfinite(data.indices[:, 0])
    assert data.index_names[0] == "SURVEY1"
    return data.indices[seen, 0], data.se[seen, 0]


def with_units(report, code):
    return report.sub(r"^(2 +3 1 1 \d 0 )1( 0 SURVEY1)", rf"\g<1>{code}\2")


def test_a_power_becomes_hyperstability():
    def edit(row):
        expected = 3 * float(row["Vuln_bio"]) ** 0.6
        return [row | {"Obs": expected, "Exp": expected, "Calc_Q": 3}]

    draft = Report().edit_survey(edit).convert()
    assert draft.raw["observation"]["hyperstability"] == {"SURVEY1": pytest.approx(0.6)}
    assert_indices_follow_the_run(draft)


def test_a_time_that_an_old_report_misprints_is_found():
    draft = Report("simple-month1").edit_survey(lambda row: [row | {"Time": f"{row['Yr']}.5"}])
    assert draft.convert().model["indices"]["SURVEY1"] == {"unit": "weight", "timing": 0}


@pytest.mark.parametrize("code", [30, 33])
def test_surveys_of_spawning_output_and_of_recruits_are_kept(code):
    report = with_units(Report(), code)
    series = {row["Yr"]: row for row in report.rows("TIME_SERIES", "Area")}
    column = "SpawnBio" if code == 30 else "Recruit_0"
    assert_indices_follow_the_run(report.with_stock(lambda y: float(series[y][column])).convert())


def test_two_values_in_a_year_are_joined_by_their_precision():
    def edit(row):
        expected = float(row["Exp"])
        return [row | {"Obs": expected * f, "SE": se} for f, se in ((1.2**4, 0.4), (1 / 1.2, 0.2))]

    report = Report()
    expected = [float(row["Exp"]) for row in report.rows("INDEX_2", "Fleet") if row["Fleet"] == "2"]
    values, se = survey(report.edit_survey(edit).convert())
    np.testing.assert_allclose(values, expected, rtol=1e-5)
    np.testing.assert_allclose(se, (0.4**-2 + 0.2**-2) ** -0.5, rtol=1e-5)


def test_normal_errors_go_to_the_log_scale_without_values_below_zero():
    def edit(row):
        return [
            row | {"Obs": -5 if row["Yr"] == "2016" else row["Exp"], "SE": 0.75 * float(row["Exp"])}
        ]

    with pytest.warns(mse.InputWarning, match="values in 2016 were left out"):
        _, se = survey(Report("simple-normal-index").edit_survey(edit).convert())
    np.testing.assert_allclose(se, [np.sqrt(2 * np.log(1.25))] * 3, rtol=1e-5)


def test_ses_include_what_the_run_added():
    _, se = survey(Report("simple-options").convert())
    np.testing.assert_allclose(se, 0.3 + 0.0939738, rtol=1e-5)


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda own: with_units(own, 2), "it measures fishing mortality"),
        (lambda own: own.edit_survey(lambda row: [row | {"SuprPer": "beg"}]), "super-periods"),
        (lambda own: own.with_stock(lambda year: 1e3), "do not give the stock"),
        (
            lambda own: own.edit_survey(lambda row: [row | {"Exp": float(row["Exp"]) + 3e4}]),
            "may have an offset",
        ),
    ],
)
def test_an_index_that_is_left_out_gets_its_reason_and_leaves_no_curve(alter, reason):
    with pytest.warns(mse.InputWarning, match=f"SURVEY1 was left out: .*{reason}"):
        model = alter(Report()).convert().model
    assert list(model["indices"]) == ["SURVEY2"]
    assert "SURVEY1" not in model["selectivity"]


def test_a_fleets_own_index_counts_what_it_keeps_over_the_year():
    report = Report("simple-options")
    series = {row["Yr"]: row for row in report.rows("TIME_SERIES", "Area")}
    report.with_stock(lambda y: float(series[y]["retain(B):_1"]) / float(series[y]["F:_1"]))
    draft = report.edit_survey(lambda row: [row | {"Fleet": 1}]).convert()
    keys = {"unit": "weight", "timing": "mean", "retention": "FISHERY"}
    assert draft.model["indices"]["FISHERY"] == keys
    assert_indices_follow_the_run(draft)


def test_a_report_without_its_table_of_indices_says_so():
    with pytest.warns(mse.InputWarning, match="INDEX_2 table is missing"):
        assert "indices" not in Report().sub("^INDEX_2", "Other").convert().model


def test_values_outside_the_history_are_left_out_with_a_note():
    def with_later(row):
        return [row, row | {"Yr": "2024", "Time": "2024.5"}] if row["Yr"] == "2022" else [row]

    draft = Report().edit_survey(with_later).convert()
    assert "outside the years of the catch, which were left out: SURVEY1." in " ".join(draft.notes)
    assert_indices_follow_the_run(draft)
