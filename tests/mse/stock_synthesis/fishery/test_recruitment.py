"""Regimes, and the checks on what recruitment deviations could hide."""

import io

import numpy as np
import pandas as pd
import pytest

import mse
from tests.mse.stock_synthesis.altered import Report


def with_regime(ratio):
    def edit(row):
        if not row["Yr"].isdecimal() or int(row["Yr"]) < 2023:
            return [row]
        own = ratio(int(row["Yr"]))
        return [row | {"with_regime": own * float(row["exp_recr"])}] if own else []

    return Report("simple-regime").edit_rows("SPAWN_RECRUIT", "Yr", edit)


def deviations(draft):
    return pd.read_csv(io.BytesIO(draft.files.contents["deviations.csv"]), index_col=0).deviation


def test_a_regime_that_continues_is_taken_out_of_the_deviations():
    draft = Report("simple-regime").convert()
    assert draft.model["regime"]["year"] == 2016
    assert draft.model["regime"]["recruitment"] == pytest.approx(np.exp(-0.7), rel=1e-5)
    np.testing.assert_allclose(deviations(draft), 0, atol=1e-4)


def test_a_regime_that_ends_stays_in_the_deviations():
    draft = with_regime(lambda year: 1).convert()
    assert "regime" not in draft.model
    np.testing.assert_allclose(deviations(draft).loc[2016:], -0.7, atol=1e-4)


@pytest.mark.parametrize(
    ("ratio", "message"),
    [
        (lambda year: 0.5 if year < 2027 else 1, "changes within its forecast"),
        (lambda year: None, "no forecast to show whether it lasts"),
    ],
)
def test_a_regime_that_cannot_be_written_gets_a_warning(ratio, message):
    with pytest.warns(mse.InputWarning, match=message):
        assert "regime" not in with_regime(ratio).convert().model


@pytest.mark.filterwarnings("ignore:our (MSY|SBmsy|SPRmsy)")
def test_a_wrong_curve_does_not_hide_in_the_deviations():
    report = Report("simple-regime").sub(r"^(\d+ SR_BH_steep )0.8 ", r"\g<1>0.78 ")
    with pytest.warns(mse.InputWarning, match="expected recruitment differs"):
        report.convert()


def test_nor_does_a_wrong_initial_state():
    def edit(row):
        return [row | {"F:_1": 0.11} if row["Era"] == "INIT" else row]

    with pytest.warns(mse.InputWarning) as caught:
        Report().edit_rows("TIME_SERIES", "Area", edit).convert()
    assert "equilibrium before the first year differs" in str(caught[0].message)
