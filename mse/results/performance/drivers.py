"""Which of the values that each replicate drew make a difference to its outcome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from mse.results.kobe import as_outcomes, model_weights
from mse.results.performance.statistics import annual_values
from operating_models.common.settings import Array

REFERENCE_SET = "reference set"
OUTCOMES = {
    "final_sb_sbmsy": "SB/SBmsy in the last year",
    "share_green": "Share of years in the green quadrant",
    "mean_landings": "Mean landings",
}
COLUMNS = ["set", "procedure", "outcome", "parameter", "correlation", "lower", "upper", "is_clear"]
LEAST_REPLICATES = 5
RANK_VARIANCE = 1.06  # Fisher's z of a rank correlation has about this variance over n - 3.


def drivers(results: xr.Dataset) -> pd.DataFrame:
    """How strongly each outcome follows each number of the biology and gear that is a prior.

    The measure is the rank correlation across the replicates of an operating model, averaged over
    the reference set by weight. It misses an effect that rises and then falls.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        A row for each `set` (the reference set or a robustness test), `procedure`, `outcome` and
        `parameter`, strongest first, with the `correlation` and its 95% interval, `lower` to
        `upper`. `is_clear` says that chance is unlikely to explain it, given how many parameters
        were tried. It has no rows where there are no such priors, or under five replicates.

    Examples
    --------
    >>> drivers(results).query("is_clear").parameter.unique()  # doctest: +SKIP
    array(['biology.mortality_multiplier'], dtype=object)
    """
    results, rows = as_outcomes(results), []
    if "parameter_value" in results and results.sizes["replicate"] >= LEAST_REPLICATES:
        if "parameter" not in results.dims:
            results = results.assign(
                parameter_value=results.parameter_value.expand_dims("parameter")
            )
        for name, own in _sets(results.transpose("om", "procedure", "replicate", "year", ...)):
            rows += [(name, *row) for row in _rows(own)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _sets(results: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    is_test = results.robustness.values.astype(bool)
    if not is_test.all():
        yield REFERENCE_SET, results.isel(om=~is_test)
    for position in np.flatnonzero(is_test):
        yield str(results.om.values[position]), results.isel(om=[position])


def _rank_scores(values: Array) -> Array:
    """Centred ranks along the last axis, whose squares add to 1; 0 where all values are equal."""
    from scipy.stats import rankdata  # Slow to import, and few runs have drivers.

    # Rounding, so that the solvers' error is not ranked where every replicate has the same catch.
    size = np.maximum(np.abs(values).max(axis=-1, keepdims=True), 1e-300)
    ranks = rankdata((values / size).round(5), axis=-1) - (values.shape[-1] + 1) / 2
    return ranks / np.maximum(np.linalg.norm(ranks, axis=-1, keepdims=True), 1e-300)


def _rows(results: xr.Dataset) -> Iterator[tuple[object, ...]]:
    values = results.parameter_value.transpose("om", "parameter", "replicate").values
    # A parameter is pooled over just those operating models in which it is a prior.
    weights = model_weights(results)[:, None] * np.isfinite(values).all(axis=-1)
    if not (drawn := weights.any(axis=0)).any():
        return
    names, weights = results.parameter.values[drawn], weights[:, drawn] / weights[:, drawn].sum(0)
    scores = _rank_scores(np.nan_to_num(values[:, drawn]))
    usual, strict = special.ndtri([0.975, 1 - 0.025 / len(names)])
    outcomes = (
        results.sb_sbmsy.values[..., -1],
        annual_values(results, "green").mean(axis=-1),
        results.landings.values.mean(axis=-1),
    )
    outcome_scores = [_rank_scores(own) for own in outcomes]
    variance = RANK_VARIANCE / (results.sizes["replicate"] - 3)
    for position, procedure in enumerate(results.procedure.values.tolist()):
        for outcome, by_procedure in zip(OUTCOMES, outcome_scores, strict=True):
            ranks = by_procedure[:, position]  # (om, replicate)
            own = np.einsum("okr,or,ok->k", scores, ranks, weights)
            # An outcome that is the same in every replicate follows nothing, beyond any doubt.
            error = np.sqrt(variance * (ranks.any(axis=1) @ weights**2))
            z = np.arctanh(own.clip(-1 + 1e-12, 1 - 1e-12))
            lower, upper = np.tanh(z - usual * error), np.tanh(z + usual * error)
            for n in np.argsort(-np.abs(own), kind="stable"):
                is_clear = bool(abs(z[n]) > strict * error[n])
                yield procedure, outcome, str(names[n]), own[n], lower[n], upper[n], is_clear
