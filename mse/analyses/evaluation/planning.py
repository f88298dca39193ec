"""The experiments of `run` and `simtest`, checked before any computing."""

from typing import Any

from mse.analyses.evaluation.experiment import Experiment, ExperimentPlan
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.findings import report
from mse.audit.procedure import audit_objectives
from mse.scenario.loading import Scenario
from mse.scenario.statistics import period_years
from operating_models.common.errors import InputError


def plan_run(
    scenario: Scenario, builder: ProcedureBuilder, names: Any
) -> tuple[Experiment, ExperimentPlan]:
    """Check everything that a run needs."""
    experiment, chosen = Experiment(scenario), builder.procedure_names(scenario, names)
    replicates = range(scenario.settings.simulation.replicates)
    plan = experiment.prepare(
        lambda variant: dict(builder.build_procedures(variant, chosen)), replicates
    )
    for name, objective in scenario.settings.objectives.items():
        try:
            period_years(objective.years, *plan.shape.future[[0, -1]])
        except InputError as error:
            raise InputError(f"{scenario.source}: objectives.{name}: {error}") from None
    report(scenario, audit_objectives(scenario.settings, plan.shape.future, plan.shape.cycles))
    return experiment, plan
