"""Reference points as the mix of fleets and the regime change."""

import numpy as np
import pytest

import mse
from estimators.protocol import FitWarning
from tests.helpers import production, run, shark, table

TO_GILLNET = {"implementation.shares": {"gillnet": 1}}
FALL = {"operating_model.regime": {"year": 2014, "recruitment": 0.7}}
RATIOS = ("sb_sbmsy", "f_fmsy", "h_hmsy", "intensity_ratio")
OTHER_MIX = pytest.mark.filterwarnings("ignore:.*has an SBmsy as low as")


def test_all_the_tac_to_one_fleet_is_judged_as_a_fishery_of_that_gear_alone():
    alone = run(shark({"data.catch": table(gillnet=100.0)})).isel(replicate=0)
    with pytest.warns(FitWarning, match="has an SBmsy as low as 0.9"):
        yearly = run(shark({"format": 2} | TO_GILLNET)).isel(replicate=0)
    with pytest.warns(FitWarning, match='Fmsy is 0.* Add reference_mix = "yearly"'):
        fixed = run(shark(TO_GILLNET)).isel(replicate=0)
    np.testing.assert_array_equal(yearly.sb, fixed.sb)
    np.testing.assert_array_equal(yearly.history_f_fmsy, fixed.history_f_fmsy)
    np.testing.assert_allclose(yearly.f_fmsy, fixed.f_fmsy * fixed.fmsy / alone.fmsy, rtol=1e-6)
    np.testing.assert_allclose(yearly.sb_sbmsy[1:], yearly.sb[1:] / alone.sbmsy, rtol=1e-6)
    assert yearly.sb_sbmsy[0] == fixed.sb_sbmsy[0]  # Every procedure starts from the same status.
    np.testing.assert_allclose(yearly.h_hmsy, yearly.catch / yearly.biomass / alone.hmsy, rtol=1e-6)
    assert fixed.mix_error_fishing == pytest.approx(fixed.fmsy / alone.fmsy)


def test_fixed_points_that_are_far_off_are_a_caution_in_the_report_even_when_chosen(tmp_path):
    changes = {"format": 2, "operating_model.reference_mix": "fixed"} | TO_GILLNET
    with pytest.warns(FitWarning, match="far from that under 'steady'"):
        run(shark(changes), out=tmp_path / "out")
    assert "times that of the gear in use" in (tmp_path / "out/report.html").read_text()


@OTHER_MIX
@pytest.mark.parametrize("seed", range(3))
def test_fishing_at_the_fmsy_of_any_mix_settles_at_its_sbmsy(seed):
    longline, gillnet = np.random.default_rng(seed).dirichlet([1, 1])
    changes = {
        "format": 2,
        "implementation.shares": {"longline": longline, "gillnet": gillnet},
        "simulation": {"years": 150, "replicates": 1},
    }
    rule = {"rule": "hockey-stick", "estimator": "perfect", "threshold": 0, "limit": 0}
    end = run(shark(changes), rule | {"interval": 1}).isel(year=-1, replicate=0)
    np.testing.assert_allclose([end[name] for name in RATIOS], 1, atol=2e-3)


def test_the_recent_mix_gives_the_fixed_points():
    rule = {"rule": "constant-f", "multiple": 0.7}
    yearly, fixed = run(shark({"format": 2}), rule), run(shark(), rule)
    for name in RATIOS:
        np.testing.assert_allclose(yearly[name], fixed[name], rtol=1e-6)


@OTHER_MIX
def test_a_closure_keeps_the_points_of_the_last_mix_that_fished():
    class Closing:
        def advise(self, situation):
            return 200.0 * (situation.year == 2014)

    procedures = {"closing": mse.Procedure(rule=Closing())}
    results = run(shark({"format": 2} | TO_GILLNET), procedures=procedures).isel(replicate=0)
    sbmsy = (results.sb / results.sb_sbmsy).values
    np.testing.assert_allclose(sbmsy[:4], results.sbmsy)
    np.testing.assert_allclose(sbmsy[4:], sbmsy[4])
    assert sbmsy[4] != pytest.approx(results.sbmsy.item(), rel=1e-3)


@OTHER_MIX
def test_an_estimate_is_judged_against_the_same_points_as_the_outcomes():
    changes = {"format": 2, "estimators.aspm": {"type": "aspm", "r0": 200}} | TO_GILLNET
    results = run(shark(changes), {"rule": "constant-catch", "estimator": "aspm"})
    truth = results.truth.sel(cycle=3, quantity=["sb_sbmsy", "fishing_ratio"]).values.T
    np.testing.assert_allclose(truth, [results[name].sel(year=2015) for name in RATIOS[:2]])


def test_a_fall_in_recruitment_lowers_fmsy_and_leaves_sbmsy_and_the_limit():
    def with_shift(shift):
        return run(shark(FALL | {"operating_model.regime.shift_reference_points": shift}))

    default = run(shark(FALL | {"format": 2, "operating_model.reference_mix": "fixed"}))
    moved, unmoved = with_shift(True), with_shift(False)
    np.testing.assert_allclose(default.sb_sbmsy, default.sb / default.sbmsy)
    np.testing.assert_array_equal(default.sb_sbmsy, unmoved.sb_sbmsy)
    np.testing.assert_array_equal(default.f_fmsy, moved.f_fmsy)
    assert (moved.sb_sbmsy > 1.2 * default.sb_sbmsy)[:, 3:].all()
    assert (default.f_fmsy > 1.2 * unmoved.f_fmsy)[:, 3:].all()


@pytest.mark.parametrize("command", [mse.check, mse.run])
def test_format_1_still_moves_sbmsy_and_says_so(command):
    with pytest.warns(mse.InputWarning, match='Add shift_reference_points = "fishing"'):
        results = command(shark(FALL))
    if command is mse.run:
        assert (results.sb_sbmsy > 1.2 * results.sb / results.sbmsy).sel(year=2014).all()
        assert "lowers SBmsy" in results.attrs["cautions"]


def test_a_trap_in_one_cell_of_a_grid_is_named():
    with pytest.warns(mse.InputWarning, match="cell 'poor'.*lowers SBmsy"):
        mse.check(shark({"grid.robustness.poor.set": FALL}))


def test_a_production_model_has_no_such_trap():
    old, new = run(production(FALL)), run(production(FALL | {"format": 2}))
    for name in RATIOS:
        np.testing.assert_array_equal(old[name], new[name])


def test_a_regime_that_no_stock_survives_is_run_and_said():
    fatal = {"format": 2, "operating_model.regime": {"year": 2014, "recruitment": 0.2}}
    with pytest.warns(FitWarning, match="cannot replace itself"):
        results = run(shark(fatal), {"rule": "no-fishing"})
    np.testing.assert_allclose(results.sb_sbmsy, results.sb / results.sbmsy)
    with pytest.raises(mse.InputError, match="cannot replace itself"):
        run(shark(fatal | {"operating_model.regime.shift_reference_points": True}))
