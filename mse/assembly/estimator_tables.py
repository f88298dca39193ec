"""Completing an estimator's table with what it takes from the rest of the scenario."""

from mse.assembly.life_history import life_history_draws
from mse.data.sheets.cells import fold
from mse.scenario.editing import Raw, merged, without
from mse.scenario.loading import Scenario
from mse.scenario.messages import validate
from operating_models.age_structured.settings import SCALE_KEYS, AgeModelSettings
from operating_models.common.errors import InputError, warn
from operating_models.common.table_settings import Table
from operating_models.common.variation import priors_in
from operating_models.stock.settings import VARYING_TABLES

FROM_LIFE_HISTORY = "life-history"


def completed_table(scenario: Scenario, name: str) -> Raw:
    """An estimator's table, with what it takes from other sections filled in."""
    table = scenario.settings.estimators[name]
    if table.get("type") in ("aspm", "integrated"):
        # It assumes the operating model as written, never that of a grid cell, which is the truth.
        model = (scenario.base or scenario.raw).get("operating_model", {})
        if model.get("type") != "surplus-production":
            start = {"initial_f", "initial_catch"}
            keys = set(AgeModelSettings.model_fields) - {*SCALE_KEYS}
            if table["type"] == "integrated":
                keys.add("length_errors")
            if "equilibrium" in table:
                keys -= {*start, "initial_fleets"}
            elif start & table.keys():
                keys -= start
            if priors_in({key: model.get(key) for key in VARYING_TABLES}):
                model = model | _central_tables(scenario)
            model = _without_absent_fleets(scenario, model)
            table = merged({key: value for key, value in model.items() if key in keys}, table)
        return scenario.resolved(table, f"estimators.{name}")
    if table.get("type") == "spm":
        where = f"{scenario.source}: estimators.{name}"
        table = _with_catch_errors(scenario, _without_absent_surveys(scenario, table, name), name)
        return _with_life_history(scenario, table, where)
    return table


def _without_absent_fleets(scenario: Scenario, model: Raw) -> Raw:
    """A grid cell that lacks a fleet cannot have had it before the first year either."""
    given = model.get("initial_fleets")
    if scenario.base is None or scenario.settings.data is None or not isinstance(given, dict):
        return model
    present = {fleet: rate for fleet, rate in given.items() if fleet in scenario.series.fleets}
    return without(model, ["initial_fleets"]) | ({"initial_fleets": present} if present else {})


def _central_tables(scenario: Scenario) -> Raw:
    """The stock as written, with a central value for each prior, whose draw no assessor knows."""
    if scenario.base:
        scenario = Scenario(scenario.base, scenario.source, scenario.files)
    assert isinstance(scenario.settings.operating_model, AgeModelSettings)
    return scenario.settings.operating_model.central_tables


def _with_life_history(scenario: Scenario, table: Raw, where: str) -> Raw:
    wanted = [key for key in ("r", "m") if table.get(key) == FROM_LIFE_HISTORY]
    if not wanted:
        return table
    prior = life_history_draws(scenario).joint_prior()
    if len(wanted) == 1:
        return table | {wanted[0]: prior[wanted[0]]}
    if "correlation" in table:
        warn(f"{where}: correlation is not used, since the life history gives that of r and m")
    return without(table, ["correlation"]) | prior


def _without_absent_surveys(scenario: Scenario, table: Raw, name: str) -> Raw:
    """A grid cell that leaves out an index leaves out the prior on its q too."""
    given = table.get("q_priors")
    if scenario.base is None or scenario.settings.data is None or not isinstance(given, dict):
        return table
    written = scenario.base.get("estimators", {}).get(name, {}).get("q_priors", {})
    source = scenario.settings.data.indices
    absent = [index for index in written if index not in scenario.series.index_names]
    in_file = {*map(fold, scenario.files.reader(source).names if source else ())}
    return table | {"q_priors": without(given, [own for own in absent if fold(own) in in_file])}


def _with_catch_errors(scenario: Scenario, table: Raw, name: str) -> Raw:
    """Read a file of catch errors into a table by year."""
    for key in ("catch_sd", "catch_cv"):
        given = table.get(key)
        if isinstance(given, str) or (isinstance(given, dict) and "file" in given):
            written = {"file": given} if isinstance(given, str) else given
            source = validate(Table, written, scenario.source, f"estimators.{name}.{key}")
            source.refuse_error_columns(f"estimators.{name}.{key}")
            series = scenario.files.reader(source).read()
            if len(series) != 1:
                raise InputError(
                    f"{source.file}: {key} is that of the total catch, so it needs one column. "
                    f'Choose it with {{ file = "{source.file}", columns = [...] }}'
                )
            table = table | {key: {str(year): own for year, own in series[0].values.items()}}
    return table
