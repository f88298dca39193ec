"""The procedures that an import starts with, against perfect information and MSY."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mse
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from mse.stock_synthesis.starters import CAP_OVER_MSY, add_starters
from tests.helpers import shared

FITTED = [
    "big-skate-2019",
    "na-blue-3.24",
    "na-mako-2025-s1",
    "np-mako-2018",
    "simple-3.30",
    "simple-3.30.01",
    "simple-3.30.12",
    "simple-catchmult-block",
    "simple-month1",
    "simple-normal-index",
    "simple-options",
    "simple-regime",
    "ssmse-cod",
    "whitetip-2025",
]
# In units of MSY. Below SBmsy the rule is steep: an error of 0.3 in status moves the TAC this much.
MARGIN = 0.4


def drafted(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mse.InputWarning)
        draft = convert(SynthesisRun(ReportFile.open(shared(f"ss3/{name}"))))
    return draft, " ".join(str(own.message) for own in caught)


def require_sane_starters(draft, years):
    """Each rule's own first TAC is near that of perfect information, and every fit converges."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        results = mse.run(
            draft.scenario(simulation={"years": years}),
            procedures=["spm-f", "aspm-f", "perfect-f"],
            replicates=1,
            workers=1,
        ).isel(om=0, replicate=0)
    assert not results.fallback_reason.any()
    spm, aspm, perfect = (results.recommended_tac.isel(cycle=0) / results.msy).values
    for asked in (spm, aspm):
        assert perfect / 1.5 - MARGIN < asked < perfect * 1.5 + MARGIN
    assert (results.tac / results.msy).max() < 1.3
    return perfect


@pytest.mark.parametrize("name", FITTED)
def test_starters_are_sane_on_a_fitted_run(name):
    draft, warned = drafted(name)
    assert "do not fit" not in warned
    require_sane_starters(draft, years=4)


def test_indices_that_contradict_the_history_are_reported_and_do_not_drive_the_fit():
    draft, warned = drafted("bc-dogfish-A0")
    assert "the indices do not fit the run's own history" in warned
    assert draft.raw["data"]["weighting"]["min_mean_se"]["IPHC"] > 0.3
    require_sane_starters(draft, years=1)


def test_flat_indices_of_a_lightly_fished_stock_do_not_inflate_the_tac():
    draft, _ = drafted("na-blue-3.24")
    draft.model["r0"] *= 2
    data = draft.scenario().data
    noise = np.exp(0.3 * np.random.default_rng(1).standard_normal(data.indices.shape))
    values = np.where(np.isfinite(data.indices), noise, np.nan)
    frame = pd.DataFrame(values, data.years, list(data.index_names))
    draft.add_table(draft.raw["data"]["indices"]["file"], frame)
    draft.raw["data"].pop("weighting")
    add_starters(draft)
    assert require_sane_starters(draft, years=1) > CAP_OVER_MSY  # So the cap has work to do.
