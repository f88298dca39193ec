"""`mse check`: validate a whole scenario without computing, and show what was read."""

import numpy as np
import pandas as pd

from mse.analyses.assessment.planning import checked_inputs
from mse.analyses.evaluation.experiment import Experiment
from mse.analyses.evaluation.planning import plan_run
from mse.analyses.tuning.problem import check_tuning
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder, life_history_table
from mse.audit.commands import audit_advice
from mse.audit.findings import report
from mse.audit.plausibility import prior_biomass
from mse.audit.sections import audit_simtest
from mse.scenario.loading import Scenario, ScenarioLike, load_scenario


def check(scenario: ScenarioLike, *, plugins: Paths = ()) -> dict[str, pd.DataFrame]:
    """Build everything that a scenario describes, in every cell of its grid.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    plugins : list of path
        As for `run`.

    Returns
    -------
    dict of pandas.DataFrame
        `series` sums up each fleet and index; `catch`, `indices` and `se` hold every value as the
        models will get it; `prior_unfished_biomass` shows each model's scale; `contents`
        counts the rest, and says which catch was assumed and which new index values are left out.

    Examples
    --------
    >>> check("np-blue")["indices"].columns.tolist()
    ['year', 'JPE', 'JPL']
    """
    scenario, builder = load_scenario(scenario), ProcedureBuilder(Plugins.load(plugins))
    settings, contents = scenario.settings, {}
    if settings.estimators:
        contents["estimators"] = ", ".join(settings.estimators)
    for name in settings.estimators:
        if settings.data and settings.data.indices:
            cells = checked_inputs(scenario, builder, name).cells
            if len(cells) > 1:
                contents[f"sensitivity runs of {name}"] = str(len(cells))
        elif settings.operating_model or not settings.data:
            builder.estimator(scenario, name)
        else:
            checked_inputs(scenario, builder, name)
    if settings.procedures:
        names = builder.procedure_names(scenario)
        procedures = builder.build_procedures(scenario, names)
        if settings.data and settings.data.catch and not settings.operating_model:
            for name, own in procedures.items():  # All that they can do is advise.
                audit_advice(scenario, name, own, int(scenario.data.years[-1]) + 1 + own.data_lag)
        contents["procedures"] = ", ".join(names)
    check_tuning(scenario, builder)
    report(scenario, audit_simtest(scenario))
    if settings.operating_model:
        if settings.procedures:
            experiment = plan_run(scenario, builder, None)[0]
        else:
            experiment = Experiment(scenario)
            experiment.prepare(lambda _: {}, range(1))
        robust = sum(cell.robustness for cell in experiment.cells)
        contents["operating models"] = (
            f"{len(experiment.cells) - robust} in the reference set, {robust} for robustness"
        )
        contents["each is run for"] = (
            f"{settings.simulation.replicates} replicates of {settings.simulation.years} years"
        )
    contents |= {key.replace("_", " "): note for key, note in scenario.data_notes.items()}
    tables = _data_tables(scenario) if settings.data else {}
    if settings.data and len(scale := _scale_table(scenario, builder)):
        tables["prior_unfished_biomass"] = scale
    if settings.life_history:
        tables["life_history"] = life_history_table(scenario)
    return tables | {"contents": pd.DataFrame(list(contents.items()), columns=["part", "holds"])}


def _scale_table(scenario: Scenario, builder: ProcedureBuilder) -> pd.DataFrame:
    settings = scenario.settings
    models = {
        f"estimators.{name}": builder.estimator(scenario, name) for name in settings.estimators
    }
    rows = [
        (name, *biomass)
        for name, model in (models | {"operating_model": settings.operating_model}).items()
        if (biomass := prior_biomass(model, scenario)) is not None
    ]
    return pd.DataFrame(rows, columns=["model", "median", "lower", "upper"])


def _data_tables(scenario: Scenario) -> dict[str, pd.DataFrame]:
    data, settings = scenario.series, scenario.settings.data
    kind = "effort" if settings and settings.effort else "catch"
    se = np.where(np.isfinite(data.indices), data.se, np.nan)
    tables = {
        name: pd.DataFrame(values, pd.Index(data.years, name="year"), list(columns))
        for name, values, columns in (
            (kind, data.catch, data.fleets),
            ("indices", data.indices, data.index_names),
            ("se", se, data.index_names),
        )
        if columns
    }
    kinds = [f"{kind} in numbers" if numbers else kind for numbers in data.in_numbers] + [
        "index"
    ] * len(data.index_names)
    columns = [
        own.dropna()
        for name in (kind, "indices")
        if name in tables
        for _, own in tables[name].items()
    ]
    errors = [np.nan] * len(data.fleets) + np.nanmean(se, axis=0).tolist()
    series = pd.DataFrame(
        [
            (own.name, sort, own.index[0], own.index[-1], len(own), own.min(), own.max(), error)
            for own, sort, error in zip(columns, kinds, errors, strict=True)
        ],
        columns=["series", "kind", "first", "last", "values", "least", "most", "mean_se"],
    )
    if data.assumed_years:
        tables[kind].insert(len(data.fleets), "assumed", ~data.is_recorded, allow_duplicates=True)
    return {"series": series} | {
        name: table.reset_index(allow_duplicates=True) for name, table in tables.items()
    }
