"""One fit as `fit.nc` holds it: draws in the groups that ArviZ expects, and summary tables."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from estimators.diagnostics.fit_statistics import IndexFit
from estimators.protocol import Estimate
from mse.analyses.assessment.age_model.main_fit import (
    index_weights,
    integrated_tables,
    is_integrated,
    t_freedom,
)
from mse.analyses.assessment.draws import scalars, trajectories
from mse.analyses.assessment.tables import (
    criteria_table,
    index_tables,
    prior_table,
    summary_table,
    trajectory_table,
)
from mse.results.fits import IN_CATCH_UNITS, LABELS
from operating_models.common.settings import Array

THINNED_DRAWS = 4000  # About this many draws make the tables on the fit to the indices.
FEWEST_CRITERIA_DRAWS = 100


class FitDescription(NamedTuple):
    """The parts of `fit.nc` that come from the main fit, each by its name there."""

    groups: dict[str, xr.Dataset]
    tables: dict[str, pd.DataFrame]


def describe_fit(estimate: Estimate, rng: np.random.Generator, catch_unit: str) -> FitDescription:
    """Every group and table that the estimate has the details for."""
    details, chains = estimate.details(rng), estimate.chains
    draws = scalars(estimate, details)
    tables = {
        "summary": summary_table(estimate, draws),
        "trajectory": trajectory_table(estimate, details),
    }
    if is_integrated(estimate):
        tables["summary"] = tables["summary"].merge(estimate.standard_errors(), "left", "quantity")
        tables |= integrated_tables(estimate)
    groups = {"posterior": _posterior_group(estimate, draws, catch_unit)}
    if details.prior_draws:
        groups["prior"] = _scalar_group(details.prior_draws, chains=1)
        tables["priors"] = prior_table(details.prior_draws)
    if details.diverged is not None:
        groups["sample_stats"] = _scalar_group({"diverging": details.diverged}, chains)
    if (fit := IndexFit.of(estimate.data, details)) and len(fit.observed):
        of_indices = _describe_indices(estimate, fit, rng, groups["posterior"])
        groups, tables = groups | of_indices.groups, tables | of_indices.tables
    return FitDescription(groups, tables)


def _describe_indices(
    estimate: Estimate, fit: IndexFit, rng: np.random.Generator, posterior: xr.Dataset
) -> FitDescription:
    """The fit to every index. The criteria and ArviZ's groups have only those that were fitted."""
    columns, weights = estimate.data.observed.columns, index_weights(estimate)
    if is_integrated(estimate):
        fit = fit._replace(freedom=t_freedom(estimate)[columns])
    predicted = fit.predictions(rng)
    thin = slice(None, None, max(len(predicted) // THINNED_DRAWS, 1))
    tables = index_tables(estimate, fit.thinned(thin), predicted[thin])
    if is_integrated(estimate):
        tables["residuals"]["weight"] = weights[np.unique(columns)]
    if not (fitted := weights[columns] > 0).any():
        return FitDescription({}, tables)
    fit = fit.of_values(fitted)
    if len(predicted) >= FEWEST_CRITERIA_DRAWS:
        tables["criteria"] = criteria_table(fit.thinned(thin))
    groups = _index_groups(fit, predicted[:, fitted], tables["index_fit"][fitted], posterior)
    return FitDescription(groups, tables)


def _posterior_group(estimate: Estimate, draws: dict[str, Array], catch_unit: str) -> xr.Dataset:
    """The scalars, and each trajectory as `<name>_by_year`."""
    years = np.append(estimate.data.years, estimate.data.years[-1] + 1)
    posterior = _scalar_group(draws, estimate.chains).assign_coords(year=years)
    for name, values in trajectories(estimate).items():
        padded = np.pad(values, ((0, 0), (0, len(years) - values.shape[1])), constant_values=np.nan)
        posterior[f"{name}_by_year"] = ("chain", "draw", "year"), _by_chain(padded, estimate.chains)
    for key, variable in posterior.data_vars.items():
        stem = variable.attrs.get("parameter", str(key).removesuffix("_by_year"))
        variable.attrs |= {
            "long_name": LABELS.get(stem, stem),
            "units": catch_unit if stem in IN_CATCH_UNITS else "1",
        }
    return posterior


def _index_groups(
    fit: IndexFit, predicted: Array, index_fit: pd.DataFrame, posterior: xr.Dataset
) -> dict[str, xr.Dataset]:
    """The log index values, with their likelihood and their predictions in each draw."""
    labels = {
        f"observation_{key}": ("observation", np.array(index_fit[key].tolist()))
        for key in ("index", "year")
    }
    coordinates = labels | {"chain": posterior.chain, "draw": posterior.draw}

    def group(values: Array) -> xr.Dataset:
        by_chain = _by_chain(values, posterior.sizes["chain"])
        return xr.Dataset({"log_index": (("chain", "draw", "observation"), by_chain)}, coordinates)

    return {
        "observed_data": xr.Dataset({"log_index": ("observation", fit.observed)}, labels),
        "log_likelihood": group(fit.log_likelihood()),
        "posterior_predictive": group(predicted),
    }


def _by_chain(values: Array, chains: int) -> Array:
    """From (draw, n) to (chain, draw, n), in single precision."""
    return values.reshape(chains, -1, values.shape[-1]).astype(np.float32)


def _scalar_group(draws: dict[str, Array], chains: int) -> xr.Dataset:
    """Scalars as variables, with those named like `q[JPN]` gathered along a dimension."""
    count = len(next(iter(draws.values()), []))
    group = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(count // chains)})
    gathered: dict[str, dict[str, Array]] = {}
    for name, values in draws.items():
        if match := re.fullmatch(r"(\w+)\[(.*)\]", name, re.DOTALL):
            gathered.setdefault(match[1], {})[match[2]] = values.reshape(chains, -1)
        else:
            key, attributes = _variable_name(name, group)
            group[key] = ("chain", "draw"), values.reshape(chains, -1), attributes
    for stem, members in gathered.items():
        key, attributes = _variable_name(stem, group)
        group[key] = xr.DataArray(
            np.stack(list(members.values()), axis=-1),
            dims=("chain", "draw", f"{key}_index"),
            coords={f"{key}_index": list(members)},
            attrs=attributes,
        )
    return group


def _variable_name(name: str, group: xr.Dataset) -> tuple[str, dict[str, str]]:
    """A free name that netCDF allows, and attributes that keep the real one if it differs."""
    key = re.sub(r"[/\x00-\x1f]", "_", name)
    while key in group:
        key += "_"
    return key, {} if key == name else {"parameter": name}
