"""Benchmark years, and the comparison of reference points."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.stock_synthesis.benchmarks.reading import benchmark_years
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.references import add_benchmark_years, compare_references
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from tests.helpers import shared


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
    draft = Draft(SynthesisRun(ReportFile.open(folder)))
    add_benchmark_years(draft)
    assert draft.model["reference_years"] == [2015, 2015]
    assert draft.model["reference_selectivity_years"] == [1990, 1990]
