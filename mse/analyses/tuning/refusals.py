"""Why there is no tuned value: what was reached, and what to change."""

import math

from mse.analyses.tuning.precision import FEWEST_REPLICATES, Precision
from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.rebuilding import most_deaths, obstacle
from mse.analyses.tuning.trials import ObjectiveValue, Trial, Trials
from operating_models.common.errors import InputError


class Unsolved(Exception):
    """The solver's message, to which the command adds the table of trials."""


def _setting(problem: TuningProblem, trial: Trial) -> str:
    return f"{problem.parameter} = {trial.value:g}"


def floor_and_remedy(trial: Trial, name: str) -> str:
    """Where the error comes from that replicates do not remove."""
    source = (
        "using only a sample of the grid; raise or remove grid.sample"
        if trial.sampled_grid
        else "the limited pool of fitted histories; raise operating_model.conditioning_ess"
    )
    return f"Replicates cannot remove the {trial.readings[name].floor:.2g} that comes from {source}"


def untested(problem: TuningProblem, trial: Trial) -> Unsolved:
    """The procedure failed in too many cycles to have been tested."""
    return Unsolved(
        f"'{problem.family}' fails too often to be tuned. At {_setting(problem, trial)} it left "
        f"the TAC unchanged after a failure in {trial.failure}"
    )


def undefined(problem: TuningProblem, name: str, reading: ObjectiveValue) -> InputError:
    """The statistic has no value in any trial."""
    return InputError(
        f"'{problem.objectives[name].statistic}' has no value for this procedure in "
        f"{reading.period}, so objective '{name}' can be neither tuned to nor a constraint"
    )


def out_of_reach(trials: Trials, trial: Trial, binding: str | None, unmet: str | None) -> Unsolved:
    """No value within the bounds only just meets the aim and the constraints."""
    problem = trials.problem
    name, (low, high) = unmet or problem.aim, problem.bounds
    objective, value = problem.objectives[name], trial.readings[name].value
    nearest = f"the nearest is {value:.4g}, at {_setting(problem, trial)}"
    span = f"{problem.parameter} from {low:g} to {high:g}"
    if unmet is None:
        return Unsolved(
            f"{objective.statistic} is better than {objective.level:g} for every {span} that was "
            f"tried; {nearest}. "
            + (most_deaths(trials, trial.replicates) if trial.mortality else "Widen the bounds")
        )
    if binding:
        return Unsolved(
            f"the objectives cannot all be met: where {problem.describe(binding)} is just met, at "
            f"{_setting(problem, trial)}, {problem.describe(unmet)} fails with {value:.4g}. "
            "Relax one of them, or change the procedure"
        )
    miss = f"{objective.statistic} does not get to {objective.level:g} for {span}; {nearest}"
    if objective.by:
        return Unsolved(
            f"objective {problem.describe(unmet)} cannot be reached for {span}; {nearest}. "
            + obstacle(trials, unmet, trial.replicates)
        )
    if unmet != problem.aim:
        return Unsolved(
            f"the objectives cannot all be met: constraint '{unmet}' cannot be reached, as {miss}. "
            "Relax it, widen the bounds or change the procedure"
        )
    return Unsolved(
        f"the objective cannot be reached: {miss}. "
        "The stock may need more years to rebuild, or bycatch that no TAC controls may prevent it"
    )


def imprecise(
    problem: TuningProblem, trial: Trial, name: str, asked: Precision, most: int
) -> Unsolved:
    """The answer cannot be made precise enough."""
    reading, count = trial.readings[name], len(trial.replicates)
    needed = count * asked.replicate_factor(reading)
    advice = [floor_and_remedy(trial, name)] if reading.floor > asked.target / 2 else []
    if math.isfinite(needed):
        advice.append(
            f"That takes about {math.ceil(needed):,} replicates for each operating model, and "
            f"max_replicates is {most:,}; raise it"
        )
    if reading.counted < FEWEST_REPLICATES:
        advice.append("An error from so few replicates cannot be trusted")
    looser = "precision" if most * reading.counted / count >= asked.fewest else "tolerance"
    return Unsolved(
        f"the answer cannot be made as precise as asked. With {count:,} replicates, "
        f"{_setting(problem, trial)} gives {problem.objectives[name].statistic} = "
        f"{reading.value:.4g} with a standard error of {reading.se:.2g}, where {asked.target:g} "
        f"is asked. {'. '.join(advice)}. Or accept less, with a larger value of {looser}"
    )


def contradicted(problem: TuningProblem, tuned: Trial, fresh: Trial, name: str) -> Unsolved:
    """The confirmation disagrees, and no more replicates are allowed."""
    return Unsolved(
        f"fresh replicates do not confirm the tuning: {_setting(problem, tuned)} was tuned to give "
        f"{tuned.readings[name].value:.4g} for {problem.describe(name)}, and they give "
        f"{fresh.readings[name].value:.4g}. Raise max_replicates from {len(tuned.replicates):,}"
    )
