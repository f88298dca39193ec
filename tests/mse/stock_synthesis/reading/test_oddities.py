"""What real reports may have, and none to hand does, must not stop an import or lose an index."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mse
from mse.stock_synthesis.reading.inputs import length_key_tolerance
from tests.mse.stock_synthesis.altered import (
    EDGES,
    LENGTHS,
    Report,
    assert_indices_follow_the_run,
    words,
)

WEIGHTS = 2.44e-6 * LENGTHS**3.34694


def key(report, when, tolerance=0.0):
    """Shares (sex, age, length) that gear sees, where the run cuts the tails at a tolerance."""
    means, sds = report.at_age(f"Len_{when}"), report.at_age(f"SD_{when}")
    shares = np.zeros((*means.shape, len(EDGES)))
    for cell in np.ndindex(means.shape):
        length = stats.norm(means[cell], sds[cell])
        first, last = 0, len(EDGES) - 1
        if tolerance:
            ends = np.searchsorted(EDGES, length.ppf([tolerance, 1 - tolerance])) + 1
            first, last = ends.clip(max=last)
        edges = [EDGES[first] if first else -np.inf, *EDGES[first + 1 : last + 1], np.inf]
        shares[cell][first : last + 1] = np.diff(length.cdf(edges))
    return shares


def with_tolerance(report, tolerance):
    return report.sub(r"^ALK_tolerance: 0", f"ALK_tolerance: {tolerance}")


def in_month(report, month):
    """Put SURVEY1 in a month, and return its numbers (sex, age) then, for a year."""
    time = (month - 1) / 12
    report.edit_survey(lambda row: [row | {"Month": month, "Time": f"{int(row['Yr']) + time:.6g}"}])

    def present(year):
        start = report.numbers(year, "B")
        return start * (report.numbers(year, "M") / start) ** (2 * time)

    return present


@pytest.mark.parametrize(("month", "when"), [(1, "Beg"), (7, "Mid")])
def test_an_index_is_kept_where_the_run_trims_its_length_key(month, when):
    report = with_tolerance(Report().with_survey(lambda _: {}), 0.001)
    present, weight = in_month(report, month), key(report, when, 0.001) @ WEIGHTS
    assert (weight / (key(report, when) @ WEIGHTS)).min() < 0.99
    draft = report.with_stock(lambda year: (present(year) * weight).sum()).convert()
    assert_indices_follow_the_run(draft)
    assert any("ALK tolerance of 0.001" in note for note in draft.notes)


def test_a_tolerance_that_the_run_ignored_changes_nothing():
    assert with_tolerance(Report(), 0.001).convert().model == Report().convert().model


def test_the_printed_selectivity_shows_whether_a_fleets_key_is_trimmed():
    report = with_tolerance(Report(), 0.001)
    curves = report.run().curves
    assert not curves.trims_key(1)
    trimmed = np.einsum("sal,sl->sa", key(report, "Mid", 0.001), curves.by_year("Lsel", 1)[2011])
    report.sub(
        r"^(Asel2 1 2011 1 (\d) \d \S+) .*", lambda m: f"{m[1]} {words(trimmed[int(m[2]) - 1])}"
    )
    curves = report.run().curves
    assert curves.trims_key(1)
    np.testing.assert_allclose(curves.selected(1, "Dead", trim=True)[2011].values, trimmed, 1e-5)


def test_an_old_runs_tolerance_is_read_from_its_starter_file():
    report = Report("simple-3.30.01").run().report
    assert length_key_tolerance(report) == 0
    Path("Starter.SS").write_text("0 # MCMC\n0.0001 #_ALK_tolerance\n3.30\n")
    assert length_key_tolerance(report) == 0.0001


def test_the_month_of_an_index_is_taken_over_its_rounded_time():
    report = Report().with_survey(lambda _: {})
    present, weight = in_month(report, 8.5), key(report, "Mid") @ WEIGHTS
    draft = report.with_stock(lambda year: (present(year) * weight).sum()).convert()
    assert draft.model["indices"]["SURVEY1"]["timing"] == 0.625


@pytest.mark.parametrize("column", ["SpawnBio", "Recruit_0"])
def test_version_3_24_has_surveys_of_spawning_output_and_of_recruits(column):
    report = Report("na-blue-3.24")
    series = {row["Yr"]: float(row[column]) for row in report.rows("TIME_SERIES", "Area")}

    def edit(row):
        stock = series[row["Yr"]]
        own = {"Vuln_bio": stock, "Obs": 2.2 * stock, "Exp": 2 * stock, "Calc_Q": 2}
        return [row | own] if row["Fleet"] == "10" else []

    assert_indices_follow_the_run(report.edit_rows("INDEX_2", "Fleet", edit).convert())


def test_earlier_releases_of_3_24_print_fewer_columns_of_biology():
    def without(column):
        return lambda row: [{key: own for key, own in row.items() if key != column}]

    report = Report("na-blue-3.24")
    expected = report.convert().model
    report.edit_rows("BIOLOGY ", "GP", without("GP")).sub("^GP Bin Low ", "bin low ")
    report.sub(r"^ Count Yr Gender Platoon (.*\n 1 1971) 1 ", r" Count Yr Morph \1")
    assert report.convert().model == expected


def test_a_value_with_a_huge_se_stays_ignored():
    report = Report().edit_survey(lambda row: [row | {"SE": 99} if row["Yr"] == "2016" else row])
    draft = report.convert()
    data = draft.scenario().data
    assert data.se[data.years == 2016, 0] == 5
    assert "Index SURVEY1 has SEs of up to 99, which were cut to 5." in draft.notes


def test_selectivity_a_little_below_zero_is_zero():
    curve = np.sin(LENGTHS / 31) ** 40 - 1e-7
    assert_indices_follow_the_run(Report().with_survey(lambda _: {"at_length": curve}).convert())


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [(r"^Spawn_month: 1", "Spawn_month: 1.0001"), (r"^(1 2032 0 +)\S+", r"\g<1>-1.#IND")],
)
def test_these_change_nothing(pattern, replacement):
    assert Report().sub(pattern, replacement).convert().model == Report().convert().model


def test_names_that_a_scenario_would_confuse_are_numbered():
    report = Report().sub("FISHERY", "from").sub("SURVEY1", "LL").sub("SURVEY2", "ll")
    model = report.convert().model
    assert [*model["selectivity"]] == ["from_1", "LL_2", "ll_3"]


def test_a_one_sex_report_may_name_no_sex_for_weight_at_length():
    run = Report("ssmse-cod").sub(" Wt_F ", " Wt_len ").run()
    year = int(run.years[0])
    worked_out, printed = (run.curves.selected(1, fate)[year] for fate in ("Dead", "Lsel"))
    np.testing.assert_allclose(worked_out.weight[:, 1:], printed.weight[:, 1:], rtol=1e-4)


def test_more_recruits_than_pups_are_noted():
    def edit(row):
        return [row | {"Recruit_0": 1.003 * float(row["SpawnBio"])} if row["Yr"] == "2023" else row]

    with pytest.warns(mse.InputWarning, match="in the replay|was left out"):
        draft = Report("whitetip-2025").edit_rows("TIME_SERIES", "Area", edit).convert()
    assert any("0.30% more recruits than pups, in 1 of" in note for note in draft.notes)
