"""The verdict on an integrated model, from tables whose faults are known."""

import numpy as np
import pandas as pd
import pytest

from mse.reports.sections.integrated.verdict import integrated_findings

LOG_R0 = np.linspace(-1, 1, 21)


def findings(outcome, **tables):
    return [own.words for own in integrated_findings(tables, 2010) if own.outcome == outcome]


def profile(mode=1.0, **centres):
    """Each source's normal likelihood of log R0, with an SD of 0.2."""
    parts = {("lengths", name): ((LOG_R0 - own) / 0.2) ** 2 / 2 for name, own in centres.items()}
    parts |= dict.fromkeys([("lengths", ""), ("total", "")], sum(parts.values()))
    rows = [
        (*key, r0, change)
        for key, values in parts.items()
        for r0, change in zip(np.exp(LOG_R0), values - values.min(), strict=True)
    ]
    return {
        "profile": pd.DataFrame(rows, columns=["component", "source", "r0", "change"]),
        "summary": pd.DataFrame({"quantity": ["r0"], "mode": mode}),
    }


def test_sources_conflict_once_the_best_r0_is_outside_their_own_95_percent_interval():
    assert findings("Passed", **profile(a=-0.38, b=0.38)) == ["agreement on R0"]
    (words,) = findings("FAILED", **profile(a=-0.4, b=0.4))
    assert "a lengths for less" in words and "b lengths for more" in words
    assert findings("Not tested", **profile(a=0)) == ["agreement on R0, with one set of data"]


def test_a_profile_that_beats_the_mode_fails():
    assert findings("FAILED", **profile(mode=np.exp(0.2), a=0)) == [
        "the R0 profile found an optimum better by 0.500"
    ]


@pytest.mark.parametrize(
    ("above", "outcome", "words"),
    [
        ([0, 1e-4, 7], "Passed", "2 of 3 reached the fit's optimum"),
        ([0, -0.5, 7], "FAILED", "1 of 3 jitters found an optimum better by up to 0.500"),
        ([3, np.nan, 7], "FAILED", "none of 3 jitters"),
    ],
)
def test_jitters_are_judged_against_the_fit_itself(above, outcome, words):
    assert words in findings(outcome, jitter=pd.DataFrame({"above_fit": above}))[0]


def test_an_aspm_that_is_merely_vague_does_not_disagree():
    def last_year(*sb):
        rows = [("sb", 2010, *sb), ("sb_sbmsy", 2010, 1.0, 0.8, 1.2)]
        return pd.DataFrame(rows, columns=["quantity", "year", "median", "lower", "upper"])

    full = last_year(100.0, 80, 120)
    assert not findings("FAILED", trajectory=full, aspm=last_year(500.0, 90, 5000))
    (words,) = findings("Not tested", trajectory=full, aspm=last_year(500.0, 110, 50_000))
    assert "leave the stock's size open" in words
    assert findings("FAILED", trajectory=full, aspm=last_year(500.0, 110, 5000)) == [
        "agreement with the ASPM (spawning output 500 against 100)"
    ]
