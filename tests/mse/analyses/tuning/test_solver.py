"""The solver on a model so cheap that it can be checked over many seeds."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from mse.analyses.tuning.objectives import with_aim
from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.refusals import Unsolved
from mse.analyses.tuning.solver import Solver
from mse.analyses.tuning.trials import ObjectiveValue, Trial, Trials
from mse.assembly.procedures import ProcedureBuilder
from tests.helpers import production

TRUE = norm(1.5, 0.4)


class Thresholds(Trials):
    """Each replicate is green while the parameter is below its own draw from `TRUE`."""

    def __init__(self, seed, level=0.6, **tuning):
        scenario = with_aim(production({"tuning": tuning}), None, level, None)
        model = SimpleNamespace(cells=[None])
        super().__init__(TuningProblem(scenario, ProcedureBuilder()), model, None, None, False)
        self.level, self.draws = level, TRUE.rvs(40_000, random_state=seed)

    def at(self, value, replicates):
        green = self.draws[replicates.start : replicates.stop] > value
        share, se = green.mean(), green.std(ddof=1) / len(green) ** 0.5
        reading = ObjectiveValue("", share, share - self.level, se, se, len(green))
        return self.done.setdefault((value, replicates), Trial(value, replicates, {"pgk": reading}))


@pytest.mark.parametrize(("level", "precision"), [(0.6, 0.01), (0.6, 0.03), (0.9, 0.01)])
def test_the_interval_covers_the_true_value_and_the_error_is_as_asked(level, precision):
    answers = [Solver(Thresholds(seed, level, precision=precision)).solve() for seed in range(200)]
    low, high = np.transpose([own.interval for own in answers])
    covered = ((low <= TRUE.isf(level)) & (TRUE.isf(level) <= high)).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))
    true = TRUE.sf([own.tuned.value for own in answers])
    assert true.std() < 1.15 * precision and level - precision / 4 < true.mean() < level + 0.01


def test_fresh_replicates_that_disagree_bring_more_replicates_or_a_failure():
    count = len(Solver(Thresholds(1, precision=0.02)).solve().tuned.replicates)

    def misled(**tuning):
        trials = Thresholds(1, precision=0.02, **tuning)
        trials.draws[count:] -= 0.2
        return Solver(trials).solve()

    with pytest.raises(Unsolved, match="do not confirm"):
        misled(max_replicates=count)
    answer = misled()
    assert len(answer.tuned.replicates) >= 2 * count
    assert answer.fresh.readings["pgk"].value == pytest.approx(0.6, abs=0.04)


def test_a_level_that_is_only_just_within_the_bounds_is_not_given_up_on_early():
    for seed in range(40):
        answer = Solver(Thresholds(seed, bounds=[TRUE.isf(0.65), 4])).solve()
        assert TRUE.sf(answer.tuned.value) == pytest.approx(0.605, abs=0.04)


def test_an_interval_that_runs_past_a_bound_is_left_open():
    value = Solver(Thresholds(1, precision=0.03)).solve().tuned.value
    answer = Solver(Thresholds(1, precision=0.03, bounds=[0, value + 0.02])).solve()
    assert np.isfinite(answer.interval[0]) and answer.interval[1] == np.inf


def test_a_level_of_certainty_claims_no_certain_value():
    answer = Solver(Thresholds(1, level=1.0)).solve()
    assert answer.interval[0] == -np.inf and answer.interval[1] > answer.tuned.value


@pytest.mark.parametrize(("level", "tolerance"), [(0.99, 0.01), (0.95, 0.05), (1.0, 0.01)])
def test_a_level_within_the_tolerance_of_a_plateau_is_met_at_its_edge(level, tolerance):
    for seed in range(30):
        trials = Thresholds(seed, level, tolerance=tolerance)
        trials.draws = np.maximum(trials.draws, 1) + 1  # Every replicate is green up to 2.
        assert 1.9 < Solver(trials).solve().tuned.value < 2.1


def test_a_plateau_that_fills_the_bounds_is_no_answer():
    trials = Thresholds(1, 0.99, bounds=[0, 1])
    trials.draws = np.maximum(trials.draws, 2)
    with pytest.raises(Unsolved, match="Widen the bounds"):
        Solver(trials).solve()
