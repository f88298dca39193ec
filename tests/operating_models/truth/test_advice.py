"""What a TAC counts, what perfect information advises, and how advice on effort is carried out."""

import numpy as np
import pytest

import mse
from estimators.protocol import FitWarning
from operating_models import Effort
from tests.helpers import production, run, shark, table

NEW = {"format": 2}
HALF = {"observation.reported_fraction": 0.5}
DEATHS = {"implementation.at_vessel_mortality": 0.4}
UNREPORTED = DEATHS | {"implementation.discard_rate": 0.7, "observation.discards_reported": 0}
IN_NUMBERS = {
    "data.catch": table(longline=300.0, gillnet=10.0),
    "data.mean_weight": {"gillnet": 30.0},
}
RATIO = {"F": "f_fmsy", "H": "h_hmsy", "1-SPR": "intensity_ratio"}


def catch(tac):
    return {"rule": "constant-catch", "catch": tac}


def perfect(target, **more):
    rule = {"rule": "hockey-stick", "estimator": "perfect", "threshold": 0, "limit": 0}
    return rule | {"target": target, "interval": 1} | more


def exactly(multiple):
    return {"rule": "constant-f", "reference": "recent", "multiple": multiple}


class Always:
    def __init__(self, advice):
        self.advice = advice

    def advise(self, situation):
        return self.advice


def advising(scenario, advice, **more):
    return run(scenario, procedures={"mine": mse.Procedure(rule=Always(advice))}, **more)


@pytest.mark.parametrize("stock", [shark, production])
def test_the_reported_catch_meets_the_tac(stock):
    results = run(stock(NEW | HALF), catch(20))
    np.testing.assert_allclose(results.reported_catch, 20, rtol=1e-5)
    np.testing.assert_allclose(results.catch, 40, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_reported_catch_meets_the_tac_however_fleets_report(seed):
    rng = np.random.default_rng(seed)

    def by_fleet(low, high):
        return dict(zip(("longline", "gillnet"), rng.uniform(low, high, 2), strict=True))

    changes = {
        "observation.reported_fraction": by_fleet(0.5, 1.3),
        "observation.discards_reported": by_fleet(0, 1),
        "implementation.discard_rate": by_fleet(0, 0.3),
    }
    if seed % 2:
        changes["implementation.shares"] = by_fleet(1, 2)
    results = run(shark(NEW | DEATHS | IN_NUMBERS | changes), catch(200))
    np.testing.assert_allclose(results.reported_catch, 200, rtol=1e-5)


def test_a_tac_at_the_recorded_catch_is_the_status_quo_under_steady_misreporting():
    hidden = run(shark(NEW | HALF | {"operating_model.catch_multiplier": 2}), catch(400))
    known = run(shark(NEW | {"data.catch": table(longline=600.0, gillnet=200.0)}), catch(800))
    np.testing.assert_allclose(hidden.sb, known.sb, rtol=1e-6)


def test_a_simulated_history_is_shared_as_it_was_reported():
    effort = NEW | {"data": {"effort": table(longline=0.05, gillnet=0.05)}}
    honest = run(shark(effort), {"rule": "constant-catch"})
    hiding = shark(effort | {"observation.reported_fraction": {"gillnet": 0.3}})
    np.testing.assert_allclose(run(hiding, {"rule": "constant-catch"}).sb, honest.sb, rtol=0.01)


def test_format_1_keeps_its_tac_and_names_the_line_to_add():
    with pytest.warns(mse.InputWarning, match='Add tac_counts = "reported" to .implementation.'):
        old = run(production(HALF), catch(20))
    np.testing.assert_allclose([old.catch, 2 * old.reported_catch], 20)
    chosen = run(production(NEW | HALF | {"implementation.tac_counts": "actual"}), catch(20))
    np.testing.assert_array_equal(chosen.catch, old.catch)
    mended = run(production(HALF | {"implementation.tac_counts": "reported"}), catch(20))
    np.testing.assert_allclose(mended.catch, 40)


def test_an_overshoot_that_stood_in_for_misreporting_is_right_only_in_format_1():
    changes = HALF | {"implementation.overshoot": 1}
    np.testing.assert_allclose(run(production(changes), catch(20)).reported_catch, 20)
    with pytest.warns(mse.InputWarning, match="taken twice"):
        mse.check(production(NEW | changes))


def test_format_1_says_when_mean_weights_misstate_the_tac():
    with pytest.warns(FitWarning, match="mean weights make the recorded catch"):
        results = run(shark(IN_NUMBERS | {"operating_model.reference_mix": "yearly"}), catch(200))
    np.testing.assert_allclose(results.catch, 200, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*has an SBmsy as low as")
@pytest.mark.parametrize("basis", RATIO)
@pytest.mark.parametrize(
    "changes",
    [
        NEW,
        UNREPORTED,
        NEW | UNREPORTED | HALF,
        NEW | IN_NUMBERS,
        NEW | {"implementation.outside_tac": ["gillnet"]},
        NEW | {"implementation.shares": {"gillnet": 1}},
        NEW | DEATHS | {"implementation.effort_floor": {"gillnet": 4}},
        NEW | {"operating_model.regime": {"year": 2014, "mortality": 1.1}},
    ],
)
def test_perfect_information_hits_its_target(changes, basis):
    results = run(shark(changes), perfect(0.8, basis=basis), replicates=1)
    np.testing.assert_allclose(results[RATIO[basis]], 0.8, rtol=1e-4)


def test_perfect_information_lands_what_arithmetic_says():
    changes = UNREPORTED | {"data.catch": table(fleet=20.0)}
    results = run(production(changes), perfect(0.05, basis="H", relative=False))
    landed = 0.3 / (0.3 + 0.7 * 0.4)
    np.testing.assert_allclose(results.tac, 0.05 * results.biomass * landed, rtol=1e-6)


def test_perfect_information_closes_when_bycatch_alone_passes_the_target():
    results = run(production(DEATHS | {"implementation.effort_floor": 1}), perfect(0.1))
    assert (results.tac == 0).all() and (results.f_fmsy > 0.1).all()


def test_perfect_information_does_not_foresee_an_overshoot():
    changes = NEW | HALF | {"implementation.overshoot": 0.2}
    np.testing.assert_allclose(run(production(changes), perfect(0.5, basis="H")).h_hmsy, 0.6)


@pytest.mark.parametrize(
    ("settings", "advice", "multiple"),
    [
        ({"outside_tac": ["longline", "gillnet"]}, Effort(0.2), 1),
        ({"outside_tac": ["longline", "gillnet"]}, Effort(0.2, retain=False), 1),
        ({"effort_ceiling": 1.5}, Effort(3), 1.5),
        ({"overshoot": 0.2}, Effort(0.5), 0.6),
    ],
)
def test_advice_on_effort_is_implemented(settings, advice, multiple):
    results = advising(shark(NEW | {"implementation": settings}), advice)
    expected = run(shark(), exactly(multiple))
    np.testing.assert_allclose([results.catch, results.landings], [expected.catch] * 2)


def test_advice_on_effort_has_unbiased_error():
    results = advising(production(NEW | {"implementation.sd": 0.2}), Effort(1), replicates=200)
    multiples = results.h_hmsy / run(production(), exactly(1)).h_hmsy.mean()
    assert multiples.mean() == pytest.approx(1, abs=0.015)
    assert np.log(multiples).std() == pytest.approx(0.2, abs=0.01)


def test_effort_below_its_floor_is_discarded():
    scenario = production(NEW | DEATHS | {"implementation.effort_floor": 0.8})
    results, whole = advising(scenario, Effort(0.2)), run(production(), exactly(1))
    np.testing.assert_allclose(results.h_hmsy / whole.h_hmsy, 0.2 + 0.6 * 0.4)
    np.testing.assert_allclose(results.landings / results.catch, 0.2 / 0.44)
    np.testing.assert_allclose(advising(scenario, Effort(0)).catch, run(scenario, catch(0)).catch)


def test_built_in_yardsticks_stay_exact():
    loose = shark(NEW | {"implementation": {"outside_tac": ["gillnet"], "sd": 0.3}})
    np.testing.assert_allclose(run(loose, {"rule": "constant-f"}).f_fmsy, 1)
    assert (run(loose, {"rule": "no-fishing"}).catch == 0).all()


def test_format_1_keeps_exact_effort_and_names_the_line_to_add():
    scenario = shark(DEATHS | {"implementation.outside_tac": ["gillnet"]})
    with pytest.warns(mse.InputWarning, match='effort_control = "implemented"'):
        assert (run(scenario, {"rule": "retention-ban"}).landings == 0).all()
    with pytest.warns(FitWarning, match="'mine'.*effort_control = \"implemented\""):
        results = advising(scenario, Effort(0.5))
    np.testing.assert_array_equal(results.catch, run(shark(), exactly(0.5)).catch)
    chosen = scenario.changed({"implementation.effort_control": "exact"})
    np.testing.assert_array_equal(advising(chosen, Effort(0.5)).catch, results.catch)


def test_a_plugin_that_uses_the_true_fmsy_is_a_yardstick():
    advice = {"truth": Effort(0.95, "msy"), "recent": Effort(0.95), "tac": 100.0}
    procedures = {name: mse.Procedure(rule=Always(own)) for name, own in advice.items()}
    card = mse.scorecard(mse.run(shark(NEW), procedures=procedures, workers=1))
    assert card.yardstick.tolist() == [True, False, False]


def test_a_plugin_ban_is_not_flattered_in_silence():
    with pytest.warns(FitWarning, match="discards all lived"):
        advising(shark(NEW), Effort(1, retain=False))


def test_a_misspelt_reference_is_not_taken_as_recent_effort():
    with pytest.warns(FitWarning, match="not 'MSY'"):
        assert advising(shark(NEW), Effort(1, "MSY")).fallback.all()
