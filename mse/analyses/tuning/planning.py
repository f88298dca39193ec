"""The problem and the experiment of `tune`, checked before any computing."""

from typing import NamedTuple

from mse.analyses.evaluation.experiment import Experiment, ExperimentPlan
from mse.analyses.evaluation.planning import plan_run
from mse.analyses.tuning.problem import TuningProblem
from mse.assembly.procedures import ProcedureBuilder
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint


class TuningPlan(NamedTuple):
    """What is to be solved, and on which operating models."""

    problem: TuningProblem
    experiment: Experiment
    identity: dict[str, str]  # Fingerprints by which an output folder tells this from other work.


def plan_tuning(scenario: Scenario, builder: ProcedureBuilder) -> TuningPlan:
    """Plan the tuning of a scenario that comes from `with_aim`."""
    problem = TuningProblem(scenario, builder)
    identity, experiment = _checked_identity(problem), Experiment(scenario)
    # Objectives are weighted over the cells, so one with no weight need not be run.
    experiment.cells = [cell for cell in experiment.cells if cell.weight]
    return TuningPlan(problem, experiment, identity)


def _checked_identity(problem: TuningProblem) -> dict[str, str]:
    """Check a run at each bound, and fingerprint all that the answer depends on."""
    settings = problem.scenario.settings
    required = {name: problem.objectives[name].as_table() for name in problem.required}
    at_low, at_high = (_plan_at(problem, bound, required) for bound in problem.bounds)
    question = fingerprint(
        at_low.identity,
        [at_low.fingerprints, at_high.fingerprints],
        required,
        [settings.all_statistics[own["statistic"]] for own in required.values()],
        # Asking for more precision, or allowing more replicates, goes on from the saved work.
        settings.tuning.model_dump(exclude={"precision", "max_replicates"}),
        settings.simulation.model_dump(exclude={"replicates"}),
    )
    return at_low.identity | {"command": "tune", "scenario": question}


def _plan_at(problem: TuningProblem, value: float, objectives: Raw) -> ExperimentPlan:
    scenario = problem.at(value).changed({"objectives": objectives})
    _, plan = plan_run(scenario, problem.builder, problem.family)
    return plan
