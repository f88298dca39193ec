"""Tables of a scenario's inputs, as the models will get them."""

import numpy as np
import pandas as pd

from mse.analyses.checking.lengths import length_tables
from mse.assembly.life_history import life_history_table
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.plausibility import prior_biomass
from mse.scenario.loading import Scenario


def input_tables(scenario: Scenario, builder: ProcedureBuilder) -> dict[str, pd.DataFrame]:
    """The data, each model's prior on unfished biomass, and the life history, if it has them."""
    tables: dict[str, pd.DataFrame] = {}
    if scenario.settings.data:
        tables |= _data_tables(scenario) | length_tables(scenario.series.lengths)
        if len(priors := _prior_biomass_table(scenario, builder)):
            tables["prior_unfished_biomass"] = priors
    if scenario.settings.life_history:
        tables["life_history"] = life_history_table(scenario)
    return tables


def _prior_biomass_table(scenario: Scenario, builder: ProcedureBuilder) -> pd.DataFrame:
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
    """`series`, then every value by year: `catch` or `effort`, `indices` and `se`."""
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
    kinds = [f"{kind} in numbers" if numbers else kind for numbers in data.in_numbers]
    series = _series_table(
        [own for name in (kind, "indices") if name in tables for _, own in tables[name].items()],
        kinds=kinds + ["index"] * len(data.index_names),
        mean_ses=[np.nan] * len(data.fleets) + np.nanmean(se, axis=0).tolist(),
    )
    if data.assumed_years:
        tables[kind].insert(len(data.fleets), "assumed", ~data.is_recorded, allow_duplicates=True)
    return {"series": series} | {
        name: table.reset_index(allow_duplicates=True) for name, table in tables.items()
    }


def _series_table(
    columns: list[pd.Series], kinds: list[str], mean_ses: list[float]
) -> pd.DataFrame:
    """A row that sums up each fleet and each index, from its values by year."""
    present = [column.dropna() for column in columns]
    return pd.DataFrame(
        [
            (own.name, kind, own.index[0], own.index[-1], len(own), own.min(), own.max(), mean_se)
            for own, kind, mean_se in zip(present, kinds, mean_ses, strict=True)
        ],
        columns=["series", "kind", "first", "last", "values", "least", "most", "mean_se"],
    )
