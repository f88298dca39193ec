"""A run's verdicts, in the scorecard, the page and the figure, on outcomes set by hand."""

import numpy as np
import pytest

import mse
from estimators import FitWarning
from mse.cli import terminal
from mse.reports.outputs import page_of
from mse.reports.page import TextTable
from mse.reports.sections import evaluation_answer
from mse.results.performance.ranking import dominators
from tests.helpers import production

GREEN = {"objectives.green": {"statistic": "pgk", "at_least": 0.6}}
NOISE = np.tile([-10.0, 10.0], 20)[:, None] * np.linspace(0.1, 1, 40)[:, None]


def run(changes, replicates=40, **procedures):
    scenario = production(changes | ({"procedures": procedures} if procedures else {}))
    return mse.run(scenario, replicates=replicates, workers=1)


def catching(catch):
    return {"rule": "constant-catch", "catch": catch}


def answer(results):
    return "\n".join(evaluation_answer.answer(results, mse.scorecard(results)))


def cells(results, section):
    blocks = page_of(results).sections[section]
    return [
        cell for own in blocks if isinstance(own, TextTable) for row in own.rows for cell in row
    ]


def frontier(results):
    (line,) = (own for own in mse.plots.plot_trade_off(results).lines if own.get_gid())
    return line.get_xdata().tolist()


@pytest.fixture(scope="module")
def safe():
    return run(GREEN, a=catching(40), b=catching(40), c=catching(30))


@pytest.fixture
def results(safe):
    return safe.copy(deep=True)


def test_a_lead_within_the_paired_error_is_a_tie(results):
    results.landings[0, 1] += 0.5 + NOISE
    card = mse.scorecard(results)
    assert card.lands_most.tolist() == [True, True, False]
    assert card.dominated_by.tolist() == ["", "", "a"]
    assert "2 tie for the most landings" in answer(results)
    assert len(frontier(results)) == 2


def test_the_same_lead_in_every_replicate_is_real_however_much_replicates_vary(results):
    results.landings[0, :2] += NOISE
    results.landings[0, 1] += 0.5
    assert mse.scorecard(results).dominated_by.tolist() == ["b", "", "b"]
    assert "b lands the most of these 3" in answer(results)
    assert len(frontier(results)) == 1


def test_a_sure_gain_in_catch_does_not_outweigh_a_risk_that_is_unproven(results):
    results.sb_sbmsy[0, :2, 0, 4] = 0.3  # One replicate of 40 is not beyond error.
    assert mse.scorecard(results).dominated_by.tolist() == ["", "", ""]
    results.sb_sbmsy[0, :2, 0, 4] = 0.9  # One year in 360 out of the green is negligible.
    assert mse.scorecard(results).dominated_by.tolist() == ["", "", "a"]


@pytest.mark.parametrize(("noise", "said"), [(1, "which is a tie"), (0, "(1.2%) less than b")])
def test_the_cost_of_passing_is_stated_only_if_it_is_real(results, noise, said):
    results.landings[0, 1] += 0.5 + noise * NOISE
    results.f_fmsy[0, 1] = 2
    assert said in answer(results)


def test_a_circle_of_wins_is_a_tie_and_a_winner_is_itself_unbeaten_if_possible():
    wins = np.zeros((5, 5), dtype=bool)
    wins[[1, 2, 3, 3, 0, 3], [2, 3, 1, 0, 4, 4]] = True
    assert dominators(wins) == [3, None, None, None, 3]


def test_a_statistic_with_no_stated_direction_takes_that_of_its_objective():
    changes = {
        "statistics.kept": {"variable": "landings"},
        "objectives.cap": {"statistic": "kept", "at_most": 50},
    }
    card = mse.scorecard(run(changes, 2, a=catching(30), b=catching(40)))
    assert card.dominated_by.tolist() == ["", ""]


def test_one_replicate_ranks_nothing(results):
    one = results.isel(replicate=[0])
    assert not mse.scorecard(one).dominated_by.any()
    assert "One replicate gives no Monte Carlo error" in answer(one)
    assert "lands the most" not in answer(one)


@pytest.mark.parametrize(("replicates", "cell"), [(40, "(< 0.073) pass"), (20, "(< 0.140) pass?")])
def test_a_zero_count_shows_its_bound_and_is_a_close_call_if_that_does_not_clear(replicates, cell):
    results = run({"objectives.safe": {"statistic": "limit_risk", "at_most": 0.1}}, replicates)
    assert f"0.00 {cell}" in cells(results, "Objectives")
    assert ("Too close to call" in answer(results)) == cell.endswith("?")
    assert mse.scorecard(results).safe_upper.item() == pytest.approx(1 - 0.05 ** (1 / replicates))


def test_no_table_shows_a_share_as_certain(results):
    shown = cells(results, "Performance")
    assert {"1.00 (> 0.927)", "0.00 (> -0.073, < 0.073)", "none start overfished"} <= set(shown)
    assert not {"0.00 ± 0.00", "1.00 ± 0.00"} & set(shown)


def test_a_stock_with_nothing_to_rebuild_does_not_fail_to():
    results = run({"objectives.quick": {"statistic": "rebuilding_time", "at_most": 5}}, 2)
    assert "none start overfished pass" in cells(results, "Objectives")
    results.sb_sbmsy[0, 0, 0] = 0.3
    assert not mse.scorecard(results).quick_met.item()
    assert "50.0% of replicates start below" in page_of(results).sections["Objectives"][-1].text


def test_a_passing_procedure_that_mines_the_stock_is_said_to():
    results = run(GREEN, 2, mining=catching(52), light=catching(30))
    stock = [results.biomass.values[0, 0, 0, 0]]
    for _ in range(8):
        stock.append(stock[-1] + 0.2 * stock[-1] * (1 - stock[-1] / 1000) - 52)
    card, fall = mse.scorecard(results), 1 - stock[-1] / stock[-6]
    assert card.meets_all.all() and card.declining.tolist() == [True, False]
    assert (card.final_change[0], card.final_sb_sbmsy[0]) == pytest.approx((-fall, stock[-1] / 500))
    assert f"From 2014 to 2019, SB falls under: mining ({fall:.1%} ± 0.0%" in answer(results)
    sparse = mse.scorecard(results.sel(year=[2011, 2019]))
    assert sparse.final_change[0] == pytest.approx(stock[-1] / stock[0] - 1)


def test_a_fall_within_monte_carlo_error_is_no_decline(results):
    results.sb[0, 0] = 600
    results.sb[0, 0, :, -1:] += 20 * NOISE - 20
    row = mse.scorecard(results).iloc[0]
    assert row.final_change_error == pytest.approx((20 * NOISE / 600).std(ddof=1) / np.sqrt(40))
    assert row.final_change < -0.01 and not row.declining


@pytest.mark.parametrize("changes", [{}, GREEN])
def test_a_yardstick_is_no_winner_even_alone(changes):
    results = run(changes, 2, truth={"rule": "hockey-stick", "estimator": "perfect"})
    verdict, yardsticks = page_of(results).answer
    assert "none to choose" in verdict and yardsticks.endswith("not counted above: truth.")
    assert not mse.scorecard(results).lands_most.any() and not frontier(results)


class Failing:
    def __init__(self, years):
        self.years = years

    def advise(self, situation):
        if situation.year in self.years:
            raise AttributeError("no such thing")
        return 45.0


def failing(years, **others):
    procedures = {"own": mse.Procedure(rule=Failing(years)), **others}
    with pytest.warns(FitWarning, match="no such thing"):
        return mse.run(production(GREEN), procedures=procedures, workers=1)


def test_a_procedure_that_always_fails_shows_no_pass(capsys):
    results = failing(range(2011, 2020))
    card, page = mse.scorecard(results), page_of(results)
    assert card.untested.item() and not (card.green_met | card.meets_all | card.lands_most).item()
    assert page.answer[0].startswith("own was not tested") and "no such thing" in page.answer[0]
    terminal.show_page(page)
    assert "pass" not in capsys.readouterr().out


def test_nor_does_it_beat_another():
    results = failing(range(2011, 2020), low=mse.Procedure(rule=mse.rules.ConstantCatch(catch=30)))
    card = mse.scorecard(results)
    assert card.lands_most.tolist() == [False, True] and not card.dominated_by.any()
    assert frontier(results) == pytest.approx([30])


def test_fewer_failures_are_stated_beside_the_verdict():
    results = failing([2014])
    assert "(1 of 1): own (fell back in 33% of cycles)" in answer(results)
    assert "33.3%" in cells(results, "Objectives")
