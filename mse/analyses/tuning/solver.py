"""Solving in rounds: a cheap search, then more replicates near the answer until it is precise.

A round uses replicates 0 to n - 1 of each operating model. The last round's answer is confirmed on
replicates n to 2n - 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import stdtrit

from mse.analyses.tuning import rebuilding, refusals
from mse.analyses.tuning.precision import FEWEST_REPLICATES, Precision
from mse.analyses.tuning.search import Bounds, Search, rounded_within, slope_at, where_changed
from mse.analyses.tuning.trials import Trial, Trials

FIRST_RUNS = 40  # Runs are replicates times operating models.
MOST_RUNS = 20_000
LARGEST_GROWTH = 8
SAFETY_FACTOR = 1.07  # The need is an estimate, and falling just short would cost a round.
CLEAR_MISS = 4  # Standard errors by which a miss is beyond doubt.


class Answer(NamedTuple):
    """A tuned value that has been confirmed."""

    tuned: Trial
    fresh: Trial  # The same value, on replicates that the search did not use.
    binding: str  # The objective that is only just met.
    interval: Bounds  # 95%, of the parameter. An end that lies beyond a bound is infinite.
    traced: list[Trial]  # Those from which the interval was read.


class RoundOutcome(NamedTuple):
    """Where one round ended, and any objective that it could not meet there."""

    trial: Trial
    binding: str | None  # None if no objective's level is crossed.
    unmet: str | None = None


@dataclass
class Solver:
    """Finds the value that just meets the aim, or else the constraint that is stricter."""

    trials: Trials

    def __post_init__(self) -> None:
        self.problem = problem = self.trials.problem
        self.asked = {name: Precision.of(problem, name) for name in problem.required}
        settings, self.models = problem.scenario.settings, len(self.trials.experiment.cells)
        given = settings.simulation.replicates
        default = max(math.ceil(MOST_RUNS / self.models), given, 2)
        # The most and the least replicates for each operating model that the answer may rest on.
        self.most = settings.tuning.max_replicates or default
        self.least = min(given, self.most)
        self.slopes: dict[str, float] = {}  # Of each margin, from the latest round that shows one.

    def solve(self) -> Answer:
        """The answer; raises `Unsolved` as soon as it is clear that there is none."""
        count, outcome = min(max(math.ceil(FIRST_RUNS / self.models), 2), self.most), None
        while True:
            self.trials.experiment.foreseen = range(max(4 * count, MOST_RUNS // self.models))
            outcome = self._round(range(count), outcome)
            trial, binding, unmet = outcome
            if trial.failure:
                raise refusals.untested(self.problem, trial)
            if binding is None and rebuilding.widen_bounds(self.trials, trial, unmet):
                continue
            if binding is None or unmet:
                count = self._count_after_miss(outcome)
                continue
            self._note_slopes(trial)
            if (more := self._count_for_precision(trial, binding)) > count:
                count = more
                continue
            fresh = self.trials.at(trial.value, range(count, 2 * count))
            if fresh.failure:
                raise refusals.untested(self.problem, fresh)
            if (name := self._contradicted(trial, fresh, binding)) is None:
                interval = self._interval(trial, binding)
                traced = self.trials.with_replicates(self._replicates_to_trace(count))
                return Answer(trial, fresh, binding, interval, traced)
            if count == self.most:
                raise refusals.contradicted(self.problem, trial, fresh, name)
            count = min(2 * count, self.most)  # The fresh replicates join the others.

    def _search(self, name: str, replicates: range) -> Search:
        """The search for a value at which one objective passes by no more than its tolerance."""
        asked, goal = self.asked[name], self.asked[name].tolerance / 2

        def is_solution(value: float) -> bool:
            reading = self.trials.at(value, replicates).readings[name]
            if 0 <= reading.margin <= asked.tolerance:
                return True
            # A round that is too noisy to be the last need not be solved closely.
            return (
                asked.replicate_factor(reading) > 1
                and abs(reading.margin - goal) < reading.noise / 2
            )

        return Search(
            lambda value: self.trials.at(value, replicates).readings[name].margin,
            is_solution,
            goal,
            self.problem.bounds,
        )

    def _round(self, replicates: range, earlier: RoundOutcome | None) -> RoundOutcome:
        """Solve for one objective, and move on to any other that fails there."""
        trials, aim = self.trials, self.problem.aim
        binding, value = None, None
        if earlier and earlier.binding and not earlier.unmet:
            binding = earlier.binding
            slope = self.slopes.get(binding, 0.0)
            if slope and slope * self.slopes.get(aim, 0.0) >= 0:  # Else it pulls against the aim.
                value = self._search(binding, replicates).from_guess(earlier.trial.value, slope)
        if value is None:
            binding, value = aim, self._search(aim, replicates).over_bounds()
        if value is None:
            trial = min(
                trials.with_replicates(replicates), key=lambda own: abs(own.readings[aim].margin)
            )
            if trial.readings[aim].margin < 0:
                return RoundOutcome(trial, None, aim)
            binding, value = None, trial.value
        solved = [binding]
        while True:
            trial = trials.at(value, replicates)
            failing = [n for n in self.asked if n != binding and trial.readings[n].margin < 0]
            if not failing:
                return RoundOutcome(trial, binding)
            if again := [name for name in failing if name in solved]:
                return RoundOutcome(trial, binding, again[0])
            binding, tried = failing[0], trials.with_replicates(replicates)
            # Look first among the values at which the objectives solved so far pass.
            others = [name for name in solved if name]
            safe = [t.value for t in tried if all(t.readings[n].margin >= 0 for n in others)]
            value = self._search(binding, replicates).nearest_crossing(value, safe)
            if value is None:
                best = max(
                    trials.with_replicates(replicates),
                    key=lambda own: own.readings[failing[0]].margin,
                )
                return RoundOutcome(best, None, binding)
            solved.append(binding)

    def _note_slopes(self, tuned: Trial) -> None:
        """Record how each margin changes with the parameter, for the next round's search."""
        for name, asked in self.asked.items():
            curve = {
                t.value: t.readings[name].margin
                for t in self.trials.with_replicates(tuned.replicates)
            }
            rise = max(tuned.readings[name].noise, asked.tolerance)
            if slope := slope_at(tuned.value, curve, rise):
                self.slopes[name] = slope

    def _count_after_miss(self, outcome: RoundOutcome) -> int:
        """More replicates for a round that found no answer. Raises if chance cannot explain it."""
        trial, binding, unmet = outcome
        missed = unmet or self.problem.aim
        names = [name for name in (missed, binding) if name]
        reading, count = trial.readings[missed], len(trial.replicates)
        if math.isnan(reading.value):
            more = min(LARGEST_GROWTH * count, self.most)  # It may have one in rare replicates.
            if not self.trials.at(trial.value, range(more)).readings[missed].counted:
                raise refusals.undefined(self.problem, missed, reading)
            return more
        factor = max(self.asked[name].replicate_factor(trial.readings[name]) for name in names)
        # The binding objective's error shifts the value at which the other one was measured.
        value_is_sure = binding is None or self._is_clear_conflict(trial, binding, missed)
        doubt = max(reading.noise, self.problem.scale(missed) / reading.counted)
        is_clear = (
            value_is_sure
            and reading.counted >= FEWEST_REPLICATES
            and abs(reading.margin) > CLEAR_MISS * doubt
        )
        is_settled = factor <= 1 or self.asked[missed].floor_exceeds_limit(reading)
        if is_clear or is_settled or count == self.most:
            raise refusals.out_of_reach(self.trials, trial, binding, unmet)
        return min(4 * count, self.most)

    def _is_clear_conflict(self, trial: Trial, binding: str, unmet: str) -> bool:
        """Whether the binding objective clearly fails wherever the other one was seen to pass."""
        passing = [
            t
            for t in self.trials.with_replicates(trial.replicates)
            if t.readings[unmet].margin >= 0
        ]
        readings = [own.readings[binding] for own in passing]
        return not any(own.margin >= -CLEAR_MISS * own.noise for own in readings)

    def _nearly_binding(self, trial: Trial, binding: str) -> list[str]:
        """The binding objective, and any other so near its level that it might be."""
        near = [n for n in self.asked if trial.readings[n].margin < 2 * trial.readings[n].noise]
        return list(dict.fromkeys([binding, *near]))

    def _count_for_precision(self, trial: Trial, binding: str) -> int:
        """The next round's replicates, which are this round's if they are enough."""
        count, names = len(trial.replicates), self._nearly_binding(trial, binding)
        name = max(names, key=lambda own: self.asked[own].replicate_factor(trial.readings[own]))
        asked, reading = self.asked[name], trial.readings[name]
        needed = count * asked.replicate_factor(reading)
        if count >= needed and count >= self.least:
            return count
        is_hopeless = reading.counted >= FEWEST_REPLICATES and 2 * self.most < needed < math.inf
        if asked.floor_exceeds_limit(reading) or is_hopeless or count == self.most:
            raise refusals.imprecise(self.problem, trial, name, asked, self.most)
        if math.isinf(needed):  # The floor may yet prove lower.
            return min(4 * count, self.most)
        wanted = min(max(math.ceil(SAFETY_FACTOR * needed), self.least), self.most)
        if wanted <= LARGEST_GROWTH * count:
            return wanted
        return min(LARGEST_GROWTH * count, wanted // 4)

    def _contradicted(self, tuned: Trial, fresh: Trial, binding: str) -> str | None:
        """An objective on which the fresh replicates disagree by more than chance, if any."""
        for name, asked in self.asked.items():
            own, new = tuned.readings[name], fresh.readings[name]
            # Both use the same histories and grid, so the error floor cannot explain a difference.
            chance = 2 * math.hypot(own.noise, new.noise) + 1e-9 * self.problem.scale(name)
            highest = max(own.margin, asked.tolerance) if name == binding else math.inf
            if not -chance <= new.margin <= highest + chance:
                return name
        return None

    def _interval(self, tuned: Trial, binding: str) -> Bounds:
        """The values at which the level lies within the 95% interval of the statistic."""
        if not (slope := self.slopes.get(binding)):
            return Bounds(-math.inf, math.inf)
        alike = [
            n for n in self._nearly_binding(tuned, binding) if self.slopes.get(n, 0.0) * slope > 0
        ]
        lows, highs = zip(*(self._interval_of(tuned, name) for name in alike), strict=True)
        strictest = max if slope > 0 else min
        return Bounds(min(strictest(lows), tuned.value), max(strictest(highs), tuned.value))

    def _replicates_to_trace(self, count: int) -> range:
        return range(min(max(count // 3, math.ceil(4 * FIRST_RUNS / self.models), 2), count))

    def _interval_of(self, tuned: Trial, name: str) -> Bounds:
        """The interval that one objective gives.

        Trials share their random numbers, so differences between them are precise. The shape of
        the curve can therefore be traced with fewer replicates than its height needed.
        """
        reading, count, bounds = tuned.readings[name], len(tuned.replicates), self.problem.bounds
        units = self.models * (1 if tuned.sampled_grid and self.models > 1 else count)
        reach = float(stdtrit(units - 1, 0.975)) * reading.se
        if self.problem.is_share(name) and min(reading.value, 1 - reading.value) < 1e-9:
            reach = 3 / reading.counted  # The rule of three, for an event that was never seen.
        some = self._replicates_to_trace(count)
        ends = (
            where_changed(
                lambda value: self.trials.at(value, some).readings[name].margin,
                tuned.value,
                side * reach - reading.margin,
                self.slopes[name],
                bounds,
            )
            for side in (-1, 1)
        )
        return Bounds(
            *sorted(rounded_within(end, bounds) if math.isfinite(end) else end for end in ends)
        )
