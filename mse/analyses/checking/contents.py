"""Building every part of a scenario as its command would, and listing what it holds."""

import pandas as pd

from mse.analyses.assessment.planning import checked_inputs
from mse.analyses.evaluation.experiment import Experiment
from mse.analyses.evaluation.planning import plan_run
from mse.analyses.tuning.objectives import check_tuning
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.commands import audit_advice
from mse.audit.findings import report
from mse.audit.sections import audit_simtest
from mse.scenario.loading import Scenario


def checked_contents(scenario: Scenario, builder: ProcedureBuilder) -> pd.DataFrame:
    """`part, holds`: a row on each part of the scenario. Any that is not valid raises."""
    contents = _check_estimators(scenario, builder) | _check_procedures(scenario, builder)
    check_tuning(scenario, builder)
    report(scenario, audit_simtest(scenario))
    contents |= _check_operating_models(scenario, builder)
    contents |= {key.replace("_", " "): note for key, note in scenario.data_notes.items()}
    return pd.DataFrame(list(contents.items()), columns=["part", "holds"])


def _check_estimators(scenario: Scenario, builder: ProcedureBuilder) -> dict[str, str]:
    settings = scenario.settings
    if not settings.estimators:
        return {}
    contents = {"estimators": ", ".join(settings.estimators)}
    for name, table in settings.estimators.items():
        fits_lengths = table.get("type") == "integrated"
        if settings.data and (settings.data.indices or (settings.data.lengths and fits_lengths)):
            cells = checked_inputs(scenario, builder, name).cells
            if len(cells) > 1:
                contents[f"sensitivity runs of {name}"] = str(len(cells))
        elif settings.operating_model or not settings.data:  # It may be for simulated data only.
            builder.estimator(scenario, name)
        else:
            checked_inputs(scenario, builder, name)
    return contents


def _check_procedures(scenario: Scenario, builder: ProcedureBuilder) -> dict[str, str]:
    settings = scenario.settings
    if not settings.procedures:
        return {}
    names = builder.procedure_names(scenario)
    procedures = builder.build_procedures(scenario, names)
    # With no operating model, the procedures can only be meant for `advise`.
    if settings.data and settings.data.catch and not settings.operating_model:
        for name, own in procedures.items():
            audit_advice(scenario, name, own, int(scenario.data.years[-1]) + 1 + own.data_lag)
    return {"procedures": ", ".join(names)}


def _check_operating_models(scenario: Scenario, builder: ProcedureBuilder) -> dict[str, str]:
    settings = scenario.settings
    if not settings.operating_model:
        return {}
    if settings.procedures:
        experiment, plan = plan_run(scenario, builder, None)
    else:
        experiment = Experiment(scenario)
        plan = experiment.prepare(lambda _: {}, range(1))
    drawn = ", ".join(plan.shape.parameters)
    robust = sum(cell.robustness for cell in experiment.cells)
    return {
        "operating models": (
            f"{len(experiment.cells) - robust} in the reference set, {robust} for robustness"
        ),
        "each is run for": (
            f"{settings.simulation.replicates} replicates of {settings.simulation.years} years"
        ),
    } | ({"drawn for each replicate": drawn} if drawn else {})
