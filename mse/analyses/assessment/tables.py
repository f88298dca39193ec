"""One fit as labelled draws and tables, laid out as ArviZ expects."""

import numpy as np
import pandas as pd
import xarray as xr

from estimators.diagnostics import fit_statistics as diagnostics
from estimators.diagnostics.fit_statistics import IndexFit
from estimators.protocol import Details, Estimate
from estimators.sampling.convergence import ess_and_rhat
from mse.results.fits import IN_CATCH_UNITS, LABELS
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis

INTERVAL = (0.5, 0.025, 0.975)
BOUNDS = ["median", "lower", "upper"]
CRITERIA_DRAWS = 4000


def default_basis(estimate: Estimate, asked: Basis | None) -> Basis:
    """The fishing measure asked for, or the usual one for this kind of model."""
    return asked or ("F" if "1-SPR" in estimate.bases else "H")


def stock_name(estimate: Estimate) -> str:
    """The name of the ratio that says whether the stock is overfished."""
    return "sb_sbmsy" if "1-SPR" in estimate.bases else "b_bmsy"


def trajectories(estimate: Estimate) -> dict[str, Array]:
    """Draws by year. Stock sizes run one year further than fishing does."""
    series = {"biomass": estimate.biomass, "b_bmsy": estimate.biomass / estimate.bmsy[:, None]}
    series[stock_name(estimate)] = estimate.stock_ratio
    return series | {
        FISHING_VARIABLE[basis]: estimate.fishing_ratio(basis) for basis in estimate.bases
    }


def scalars(estimate: Estimate, details: Details) -> dict[str, Array]:
    """Parameters, reference points, and status in the last catch year."""
    last = len(estimate.data.years) - 1
    plain = {name: values for name, values in details.parameters.items() if "[" not in name}
    points = {"msy": estimate.msy, "bmsy": estimate.bmsy, "hmsy": estimate.msy / estimate.bmsy}
    return (
        plain
        | points
        | {name: values[:, last] for name, values in trajectories(estimate).items()}
        | details.parameters
    )


def median_and_limits(values: Array) -> Array:
    """Median and 95% limits over the first axis, as the last axis."""
    return np.quantile(values, INTERVAL, axis=0).T


def interval_columns(name: str, values: Array) -> dict[str, float]:
    """The median and 95% limits of some draws, as columns of a table's row."""
    return dict(
        zip((name, f"{name}_lower", f"{name}_upper"), median_and_limits(values), strict=True)
    )


def summary_table(estimate: Estimate, draws: dict[str, Array]) -> pd.DataFrame:
    """`quantity, median, lower, upper, ess, rhat`, then Geweke's z where there are chains."""
    values = np.array(list(draws.values()))
    table = pd.DataFrame(median_and_limits(values.T), columns=BOUNDS)
    table.insert(0, "quantity", list(draws))
    if estimate.chains == 1:
        return table.assign(ess=estimate.convergence.ess, rhat=np.nan, geweke=np.nan)
    chains = values.reshape(len(values), estimate.chains, -1)
    ess, rhat = ess_and_rhat(chains)
    return table.assign(ess=ess, rhat=rhat, geweke=[diagnostics.geweke(each) for each in chains])


def trajectory_table(estimate: Estimate, details: Details) -> pd.DataFrame:
    """`quantity, year, median, lower, upper`."""
    series = trajectories(estimate) | {"catch": estimate.catch}
    if details.deviations is not None:
        series["deviation"] = details.deviations
    first = int(estimate.data.years[0])
    parts = [
        pd.DataFrame(median_and_limits(values), columns=BOUNDS).assign(
            quantity=name, year=first + np.arange(values.shape[1])
        )
        for name, values in series.items()
    ]
    return pd.concat(parts, ignore_index=True)[["quantity", "year", *BOUNDS]]


def index_tables(estimate: Estimate, fit: IndexFit, predicted: Array) -> dict[str, pd.DataFrame]:
    """Each index value beside its fit, and each index's residual statistics."""
    data, (rows, columns) = estimate.data, estimate.data.observed
    fitted, spread = median_and_limits(fit.expected), np.exp(median_and_limits(predicted))
    values = pd.DataFrame(
        {
            "index": np.array(data.index_names)[columns],
            "year": data.years[rows],
            "observed": np.exp(fit.observed),
            "sd": np.median(fit.sd, axis=0),
            **dict(zip(("fitted", "lower", "upper"), np.exp(fitted).T, strict=True)),
            "predictive_lower": spread[:, 1],
            "predictive_upper": spread[:, 2],
            "residual": fit.observed - fitted[:, 0],
        }
    )
    shares = {data.index_names[n]: fit.q_share(columns == n) for n in np.unique(columns)}
    return {"index_fit": values, "residuals": residual_table(values, shares)}


def residual_table(index_fit: pd.DataFrame, q_shares: dict[str, float]) -> pd.DataFrame:
    """Each index's residual statistics. One that is not in `q_shares` has a q to itself."""
    rows = []
    for name, own in index_fit.groupby("index", sort=False):
        residuals, share = own.residual.to_numpy(), q_shares.get(name, 1.0)
        rows.append(
            {
                "index": name,
                "n": len(own),
                "rmse": float(np.sqrt((residuals**2).mean())),
                "sdnr": diagnostics.sdnr(residuals / own.sd.to_numpy(), share),
                "sdnr_limit": diagnostics.sdnr_limit(len(own), share),
                "runs_p": diagnostics.runs_test(residuals),
                "degrees_of_freedom": len(own) - share,
            }
        )
    return pd.DataFrame(rows)


def _by_chain(draws: dict[str, Array], chains: int) -> xr.Dataset:
    """Scalars as variables, with those named like `q[JPN]` gathered along a dimension."""
    count = len(next(iter(draws.values()), []))
    group = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(count // chains)})
    gathered: dict[str, dict[str, Array]] = {}
    for name, values in draws.items():
        if "[" in name:
            stem, member = name.split("[", 1)
            gathered.setdefault(stem, {})[member[:-1]] = values.reshape(chains, -1)
        else:
            group[name] = ("chain", "draw"), values.reshape(chains, -1)
    for stem, members in gathered.items():
        group[stem] = xr.DataArray(
            np.stack(list(members.values()), axis=-1),
            dims=("chain", "draw", f"{stem}_index"),
            coords={f"{stem}_index": list(members)},
        )
    return group


def describe_fit(
    estimate: Estimate, rng: np.random.Generator, unit: str
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    """ArviZ's groups, and the tables."""
    details, chains, data = estimate.details(rng), estimate.chains, estimate.data
    draws = scalars(estimate, details)
    tables = {
        "summary": summary_table(estimate, draws),
        "trajectory": trajectory_table(estimate, details),
    }

    def chained(values: Array) -> Array:
        return values.reshape(chains, -1, values.shape[-1]).astype(np.float32)

    years = np.append(data.years, data.years[-1] + 1)
    posterior = _by_chain(draws, chains).assign_coords(year=years)
    for name, values in trajectories(estimate).items():
        padded = np.pad(values, ((0, 0), (0, len(years) - values.shape[1])), constant_values=np.nan)
        posterior[f"{name}_by_year"] = ("chain", "draw", "year"), chained(padded)
    for key, variable in posterior.data_vars.items():
        stem = str(key).removesuffix("_by_year")
        variable.attrs = {
            "long_name": LABELS.get(stem, stem),
            "units": unit if stem in IN_CATCH_UNITS else "1",
        }
    groups = {"posterior": posterior}
    if details.prior_draws:
        groups["prior"] = _by_chain(details.prior_draws, 1)
        rows = [(name, *median_and_limits(values)) for name, values in details.prior_draws.items()]
        tables["priors"] = pd.DataFrame(rows, columns=["quantity", *BOUNDS])
    if details.diverged is not None:
        groups["sample_stats"] = _by_chain({"diverging": details.diverged}, chains)
    if fit := IndexFit.of(data, details):
        predicted = fit.expected + fit.sd * rng.standard_normal(fit.expected.shape)
        thin = slice(None, None, max(len(predicted) // CRITERIA_DRAWS, 1))
        thinned = fit.thinned(thin)
        tables |= index_tables(estimate, thinned, predicted[thin])
        if len(predicted) >= 100:
            criteria = diagnostics.information_criteria(thinned)
            tables["criteria"] = pd.DataFrame(
                {"criterion": list(criteria), "value": list(criteria.values())}
            )
        labels = {
            f"observation_{key}": ("observation", np.array(tables["index_fit"][key].tolist()))
            for key in ("index", "year")
        }
        groups["observed_data"] = xr.Dataset({"log_index": ("observation", fit.observed)}, labels)
        for name, values in (
            ("log_likelihood", fit.log_likelihood()),
            ("posterior_predictive", predicted),
        ):
            coordinates = labels | {"chain": posterior.chain, "draw": posterior.draw}
            groups[name] = xr.Dataset(
                {"log_index": (("chain", "draw", "observation"), chained(values))}, coordinates
            )
    return groups, tables
