"""Residual tests, peels and hindcasts against known answers, and the verdict on them."""

import numpy as np
import pandas as pd
import pytest

import mse
from estimators import Estimate, FitWarning
from mse.analyses.assessment import refits
from mse.cli.terminal import show_page
from mse.reports.outputs import page_of
from mse.reports.sections.diagnostic_verdict import diagnostic_verdict
from mse.results.fits import fit_table
from tests.helpers import ROOT, YEARS, Survey, lognormal, table

SPM = {"type": "spm", "r": 0.2, "K": lognormal(1500, 0.3), "process_sd": 0.02}


def stock(spm=None, peels=2, catch=45.0, **indices):
    return {
        "data": {"catch": table(fleet=catch), "indices": table(**indices), "se": 0.1},
        "estimators": {"spm": SPM | (spm or {})},
        "assessment": {"peels": peels},
    }


def verdict(fit):
    return next(line for line in page_of(fit).answer if line.startswith("Diagnostics"))


def test_indices_that_share_a_q_but_lie_apart_fail_both_residual_tests():
    fit = mse.assess(stock({"shared_q": [["a", "b"]]}, a=1.0, b=1.6), diagnostics=False)
    residuals = mse.fit_table(fit, "residuals")
    # Each lies half the gap from the fit, and they share one degree of freedom.
    expected = np.log(1.6) / 2 / 0.1 * np.sqrt(20 / 19.5)
    np.testing.assert_allclose(residuals.sdnr, expected, rtol=0.05)
    np.testing.assert_allclose(residuals.degrees_of_freedom, 19.5)
    assert verdict(fit) == (
        "Diagnostics. FAILED: runs test for 2 of 2 indices; SDNR for 2 of 2 indices. "
        "Not run: peels and hindcasts (Mohn's rho, MASE)."
    )


def test_an_index_with_one_value_is_not_said_to_pass():
    once = np.where(YEARS == 2000, 3.0, np.nan)
    with pytest.warns(mse.InputWarning, match="the only value of index"):
        text = verdict(mse.assess(stock(a=once), diagnostics=False))
    assert "SDNR for 1 index with a single value" in text and "Passed" not in text


def test_peels_keep_a_prior_on_the_last_year(capsys):
    prior = {"depletion_prior": {"year": 2010, "prior": lognormal(0.3, 0.02)}, "process_sd": 0.05}
    scenario = stock(prior, peels=3, a=1.0)
    scenario["data"]["se"] = 5.0
    fit = mse.assess(scenario, workers=1)
    # The index says almost nothing, so removing some of it must change almost nothing.
    rho = mse.fit_table(fit, "mohns_rho")
    assert rho[["rho", "forecast_rho"]].abs().max(axis=None) < 0.03
    ends = mse.fit_table(fit, "retrospective").groupby("peel").year.max()
    assert ends.tolist() == [2009, 2008, 2007]
    show_page(page_of(fit))
    assert (
        "2 of 3 peels and 1 of 3 hindcasts, the catch was kept to 2009" in capsys.readouterr().out
    )


def test_refits_keep_the_catch_that_is_needed_and_no_later_index():
    seen = set()

    class Needy:
        last_catch_needed = 2008

        def fit(self, data, options):
            seen.add((data.years[-1], data.years[data.observed[0]].max()))
            return Estimate(data=data, biomass=[500] * (len(data.years) + 1), msy=50, bmsy=500)

    mse.assess(stock(peels=4, a=1.0), estimator=Needy(), workers=1)
    peels = {(2009, 2009), (2008, 2008), (2008, 2007), (2008, 2006)}
    assert seen == {(2010, 2010), (2010, 2009), (2009, 2008)} | peels


def test_forecast_rho_compares_the_year_after_each_peel():
    class Hopeful:
        def fit(self, data, options):
            return Estimate(data=data, biomass=[500] * len(data.years) + [625], msy=50, bmsy=500)

    fit = mse.assess(stock(catch=np.linspace(10, 90, 20), a=1.0), estimator=Hopeful(), workers=1)
    rho = mse.fit_table(fit, "mohns_rho").set_index("quantity")
    np.testing.assert_allclose(rho.rho, 0)
    np.testing.assert_allclose(rho.forecast_rho[["b_bmsy", "h_hmsy"]], [0.25, -0.2])
    assert "FAILED: forecast rho (biomass +0.25, B/Bmsy +0.25, H/Hmsy -0.20)" in verdict(fit)


def test_a_known_age_structured_stock_forecasts_its_own_future():
    changes = {
        "assessment.peels": 1,
        "estimators.aspm.r0": 2000,
        "estimators.aspm.initial_f": {"dist": "uniform", "low": 1e-4, "high": 1.0001e-4},
        "estimators.aspm.reference_years": [2005, 2008],
        "grid": None,
    }
    fit = mse.assess(mse.load_scenario("np-mako", changes), estimator="aspm", workers=1)
    np.testing.assert_allclose(mse.fit_table(fit, "mohns_rho").forecast_rho, 0, atol=1e-4)


def hindcasts(index, predicted, naive):
    return pd.DataFrame(
        {"index": index, "observed": 1.0, "predicted": np.exp(predicted), "naive": np.exp(naive)}
    )


def test_joint_mase_pools_the_errors_before_dividing():
    found = refits.mase(hindcasts(["a", "a", "b"], [0.1, -0.3, 0.5], [0.4, 0.4, -0.2]))
    np.testing.assert_allclose(found.mase, [0.5, 2.5])
    np.testing.assert_allclose(found.joint_mase, 0.9)


def test_a_mase_that_cannot_be_worked_out_fails():
    found = refits.mase(hindcasts(["flat", "lost", "lost"], [0.1, np.nan, 0], [0, 0.4, 0.4]))
    assert (found.mase > 1).all() and (found.joint_mase > 1).all()


def test_a_rho_that_is_undefined_is_not_said_to_pass():
    rho = pd.DataFrame({"quantity": ["h_hmsy"], "rho": np.nan})
    text = diagnostic_verdict({"retrospective": rho, "mohns_rho": rho}, ["h_hmsy"])
    assert "Mohn's rho of H/Hmsy, which is undefined" in text and "Passed" not in text


def test_refits_that_raise_are_in_the_verdict():
    class Brittle(Survey):
        def fit(self, data, options):
            if np.isfinite(data.indices).sum() < 20:
                raise np.linalg.LinAlgError("singular")
            return super().fit(data, options)

    with pytest.warns(FitWarning, match="4 diagnostic refits failed"):
        text = verdict(mse.assess(stock(a=1.0), estimator=Brittle(), workers=1))
    assert "FAILED: 4 of the refits" in text and "Passed" not in text


def test_a_stored_fit_gets_the_verdict_and_an_uncentred_sdnr():
    fit = mse.open_results(ROOT / "tests/stored/format-1/fit.nc")
    values = fit_table(fit, "index_fit")
    expected = np.sqrt(((values.residual / values.sd) ** 2).sum() / (len(values) - 1))
    assert page_of(fit).tables["residuals"].sdnr[0] == pytest.approx(expected)
    assert all(name in verdict(fit) for name in ("runs test", "SDNR", "Mohn's rho", "joint"))
