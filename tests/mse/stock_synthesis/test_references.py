"""Benchmark years, and the comparison of reference points."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.stock_synthesis.benchmarks.reading import benchmark_years
from mse.stock_synthesis.benchmarks.yield_curve import YieldCurve
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.references import compare_references
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from tests.helpers import replicate, shared, shark


def converted(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        return convert(SynthesisRun(ReportFile.open(folder)))


def alone(name, *changes):
    """A run's report in a folder of its own, with some patterns replaced."""
    text = (shared(f"ss3/{name}") / "Report.sso").read_text(encoding="latin-1")
    for pattern, replacement in changes:
        text, count = re.subn(pattern, replacement, text)
        assert count
    Path("Report.sso").write_text(text, encoding="latin-1")
    return Path()


@pytest.mark.parametrize(
    ("name", "years"), [("sandbar", [2015, 2015]), ("na-blue-3.24", [2003, 2012])]
)
def test_the_runs_years_give_its_reference_points(name, years):
    draft = converted(shared(f"ss3/{name}"))
    table, explanations = compare_references(draft)
    assert draft.model["reference_years"] == years
    assert list(table) == ["quantity", "stock_synthesis", "ours"]
    assert list(table.quantity) == ["MSY", "SBmsy", "SPRmsy"]
    np.testing.assert_allclose(table.ours, table.stock_synthesis, rtol=1e-3)
    assert not explanations


def test_the_old_low_fecundity_equilibrium_is_named():
    draft = converted(shared("ss3/na-mako-2025-s1"))
    with pytest.warns(mse.InputWarning, match=r"MSY is 35.0% higher.*up to 3\.30\.24\.1"):
        table, explanations = compare_references(draft)
    recomputed = [float(re.search(r"ours is (\S+)\.$", text)[1]) for text in explanations]
    np.testing.assert_allclose(recomputed, table.stock_synthesis, rtol=1e-4)


def test_a_target_that_is_called_msy_is_named():
    explanations = compare_references(converted(shared("ss3/bc-dogfish-B2"))).explanations
    assert len(explanations) == 3
    assert "biomass target" in explanations[0]


def test_years_of_fewer_than_four_digits_move_with_the_history():
    draft = Draft(SynthesisRun(ReportFile.open(shared("ss3/ssmse-cod"))))
    assert set(benchmark_years(draft.run)) == {(draft.run.years[-1],) * 2}


def curve_of(scenario, **switches):
    population = replicate(scenario).population
    stock = population.model.reference_stock
    return YieldCurve(stock, population.r0[0], population.pattern[0], **switches)


def kernel_points(scenario):
    points = replicate(scenario).initial_references
    return [points.msy[0], points.sbmsy[0], points.spr_msy[0]]


def test_moving_the_unfished_stock_is_the_same_as_always_having_the_later_m():
    key = "operating_model.biology.mortality_multiplier"
    changed = curve_of(shark({key: {"value": 1.0, "from": {"1995": 1.2}}}), moves_unfished=True)
    always = shark({key: 1.2})
    moved = replace(changed, mix=curve_of(always).mix)
    np.testing.assert_allclose(moved.points(), kernel_points(always), rtol=1e-5)


def test_landings_peak_at_a_lower_f_when_small_fish_are_discarded_dead():
    retention = {"type": "logistic", "length_50": 180, "width": 10}
    discards = {"longline": {"retention": retention, "mortality": 1.0}}
    scenario = shark({"operating_model.discards": discards})
    dead, landed = (curve_of(scenario, maximises_landings=own).points() for own in (False, True))
    np.testing.assert_allclose(dead, kernel_points(scenario), rtol=1e-5)
    assert landed.SPRmsy > dead.SPRmsy
    assert landed.MSY < dead.MSY


def test_a_point_beside_the_peak_is_put_down_to_a_flat_curve():
    draft = converted(shared("ss3/simple-3.30"))
    beside = curve_of(draft.scenario(), spr=0.31).points()
    labels = ("Dead_Catch_MSY", "SSB_MSY", "SPR_MSY")
    changes = [(rf"{k} \S+", f"{k} {value:.6g}") for k, value in zip(labels, beside, strict=True)]
    explanations = compare_references(converted(alone("simple-3.30", *changes))).explanations
    assert "SBmsy" in explanations[0]
    assert "flat at its top" in explanations[0]


def test_a_cause_that_does_not_give_the_runs_numbers_is_not_claimed():
    changes = (
        ("MSY_basis:.*", "MSY_basis:_set_Fmsy=Fspr"),
        (r"Dead_Catch_MSY \S+", "Dead_Catch_MSY 4000"),
    )
    draft = converted(alone("simple-3.30", *changes))
    assert any("benchmark years are not known" in note for note in draft.notes)
    with pytest.warns(mse.InputWarning, match="Check before you rely"):
        (explanation,) = compare_references(draft).explanations
    assert "target" not in explanation


def test_a_run_without_benchmarks_still_gets_ours():
    draft = converted(alone("simple-3.30", (r"(?m)^\w+_MSY .*\n", "")))
    table, (explanation,) = compare_references(draft)
    assert table.stock_synthesis.isna().all()
    assert (table.ours > 0).all()
    assert "no reference points" in explanation


SPANS = "-999 0  -3 -1  2015 2016  0 0 0 0"


@pytest.mark.parametrize(
    ("text", "mix"),
    [
        (f"1 # benchmarks\n2\n0.4\n0.4\n{SPANS}\n1", (2015, 2016)),
        (f"3 2 0.4 0.4 -0.25 {SPANS} 1", (2015, 2016)),
        (f"1 5 2  1 0 1 1  -9999 0 0 0  0.4 0.4 {SPANS} 1", (2015, 2016)),
        (f"1 2 0.4 0.4 {SPANS} 2  1 10 0.2  0 0 -4 -2 0 0", (2018, 2020)),
        (
            f"1 2 0.4 0.4 {SPANS} 2  1 10 0.2 -12345  10 1 0 0  11 1 -4 -2  -9999 0 0 0",
            (2018, 2020),
        ),
    ],
)
def test_the_forecast_file_gives_the_years(text, mix):
    folder = alone("simple-3.30")
    Path("Forecast.SS").write_text(text)
    years = benchmark_years(SynthesisRun(ReportFile.open(folder)))
    assert years == ((2011, 2022), (2019, 2021), mix)


def test_the_printed_mix_of_fleets_outweighs_the_stated_years():
    folder = alone("sandbar")
    text = (shared("ss3/sandbar") / "Forecast-report.sso").read_text()
    Path("Forecast-report.sso").write_text(
        re.sub(r"(#_Bmark_years.*\n).*", r"\1" + " 1990" * 10, text)
    )
    draft = converted(folder)
    assert benchmark_years(draft.run).relative_f == (1990, 1990)
    assert draft.model["reference_years"] == [2015, 2015]
    assert "reference_selectivity_years" not in draft.model  # Its curves never change.
