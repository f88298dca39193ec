"""The tables that summarise one fit: its parameters, trajectories, priors and fit to indices."""

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.diagnostics import fit_statistics
from estimators.diagnostics.fit_statistics import IndexFit
from estimators.protocol import Details, Estimate
from estimators.sampling.convergence import ess_and_rhat
from mse.analyses.assessment.draws import median_and_limits, trajectories
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import RECRUITS

BOUNDS = ["median", "lower", "upper"]


def summary_table(estimate: Estimate, draws: dict[str, Array]) -> pd.DataFrame:
    """`quantity, median, lower, upper, ess, rhat`, then Geweke's z where there are chains."""
    values = np.array(list(draws.values()))
    table = pd.DataFrame(median_and_limits(values.T), columns=BOUNDS)
    table.insert(0, "quantity", list(draws))
    if estimate.chains == 1:
        return table.assign(ess=estimate.convergence.ess, rhat=np.nan, geweke=np.nan)
    chains = values.reshape(len(values), estimate.chains, -1)
    ess, rhat = ess_and_rhat(chains)
    return table.assign(ess=ess, rhat=rhat, geweke=[fit_statistics.geweke(each) for each in chains])


def trajectory_table(estimate: Estimate, details: Details) -> pd.DataFrame:
    """`quantity, year, median, lower, upper`."""
    series = trajectories(estimate) | {"catch": estimate.catch}
    if isinstance(estimate, AgeEstimate):
        series["recruits"] = estimate.annual[..., RECRUITS]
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


def prior_table(prior_draws: dict[str, Array]) -> pd.DataFrame:
    """`quantity, median, lower, upper`."""
    rows = [(name, *median_and_limits(values)) for name, values in prior_draws.items()]
    return pd.DataFrame(rows, columns=["quantity", *BOUNDS])


def criteria_table(fit: IndexFit) -> pd.DataFrame:
    """`criterion, value` for each information criterion."""
    criteria = fit_statistics.information_criteria(fit)
    return pd.DataFrame({"criterion": list(criteria), "value": list(criteria.values())})


def index_tables(estimate: Estimate, fit: IndexFit, predicted: Array) -> dict[str, pd.DataFrame]:
    """`index_fit`, with each index value beside its fit, and each index's `residuals`.

    `predicted` (draw, observation) holds posterior predictive draws of the log index values.
    """
    data, (rows, columns) = estimate.data, estimate.data.observed
    log_fitted = median_and_limits(fit.expected)
    log_median, _, _ = log_fitted.T
    fitted, lower, upper = np.exp(log_fitted).T
    _, predictive_lower, predictive_upper = np.exp(median_and_limits(predicted)).T
    values = pd.DataFrame(
        {
            "index": np.array(data.index_names)[columns],
            "year": data.years[rows],
            "observed": np.exp(fit.observed),
            "sd": np.median(fit.sd, axis=0),
            "fitted": fitted,
            "lower": lower,
            "upper": upper,
            "predictive_lower": predictive_lower,
            "predictive_upper": predictive_upper,
            "residual": fit.observed - log_median,
        }
    )
    shares = {data.index_names[n]: fit.q_share(columns == n) for n in np.unique(columns)}
    freedom = None if fit.freedom is None else dict(zip(values["index"], fit.freedom, strict=True))
    return {"index_fit": values, "residuals": residual_table(values, shares, freedom)}


def residual_table(
    index_fit: pd.DataFrame, q_shares: dict[str, float], t_freedom: dict[str, float] | None = None
) -> pd.DataFrame:
    """Each index's residual statistics. One that is not in `q_shares` has a q to itself.

    `t_freedom` has each index's degrees of freedom if errors may be Student's t: infinite if not.
    """
    rows = []
    for name, own in index_fit.groupby("index", sort=False):
        residuals, share = own.residual.to_numpy(), q_shares.get(name, 1.0)
        freedom = np.inf if t_freedom is None else t_freedom[name]
        scores = fit_statistics.normal_scores(residuals / own.sd.to_numpy(), freedom)
        rows.append(
            {
                "index": name,
                "n": len(own),
                "rmse": float(np.sqrt((residuals**2).mean())),
                "sdnr": fit_statistics.sdnr(scores, share),
                "sdnr_limit": fit_statistics.sdnr_limit(len(own), share),
                "runs_p": fit_statistics.runs_test(residuals),
                "degrees_of_freedom": len(own) - share,
            }
            | ({} if t_freedom is None else {"t_freedom": freedom if freedom < np.inf else np.nan})
        )
    return pd.DataFrame(rows)
