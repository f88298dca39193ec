"""The experiments of `run` and `simtest`, checked before any computing."""

from mse.analyses.evaluation.experiment import Experiment, ExperimentPlan
from mse.analyses.evaluation.subjects import EstimatorTest, Subject
from mse.assembly.procedures import Names, ProcedureBuilder
from mse.audit.findings import report
from mse.audit.management.objectives import audit_objectives
from mse.audit.sections import audit_simtest
from mse.scenario.loading import Scenario
from mse.scenario.statistics import period_years
from operating_models.common.errors import InputError


def plan_run(
    scenario: Scenario, builder: ProcedureBuilder, names: Names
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


def plan_simtest(
    scenario: Scenario, builder: ProcedureBuilder, names: Names
) -> tuple[Experiment, ExperimentPlan]:
    """Check everything that a simulation test needs."""
    settings = scenario.settings
    chosen, test = builder.estimator_names(scenario, names), settings.simtest
    if test.years > settings.simulation.years:
        raise InputError(f"{scenario.source}: simtest.years is more than simulation.years")
    report(scenario, audit_simtest(scenario))

    def build(variant: Scenario) -> dict[str, Subject]:
        return {
            name: EstimatorTest(builder.estimator(variant, name), test.effort, test.years)
            for name in chosen
        }

    experiment = Experiment(scenario, with_interim=False)
    return experiment, experiment.prepare(build, range(settings.simulation.replicates))


def plan_condition(scenario: Scenario) -> tuple[Experiment, ExperimentPlan]:
    """Check the operating models alone."""
    experiment = Experiment(scenario, with_interim=False)
    replicates = range(scenario.settings.simulation.replicates)
    return experiment, experiment.prepare(lambda _: {}, replicates)
