"""Cautions on conditioning: too few fitted histories, or a depletion range that overrides them.

Each operating model has a pool of histories, from which every replicate draws its past.
"""

import numpy as np
import xarray as xr

from mse.results.start.scale import DOUBTFUL, scale_verdicts
from mse.results.stored_settings import settings_of
from operating_models.common.settings import Array

LEAST_SHARE_IN_RANGE = 0.02  # A depletion range that keeps fewer histories overrides them.
MANY_REDRAWS = 0.1  # Leaving out this share of a prior can move it noticeably.
MOST_NAMED = 5


def listed(names: Array) -> str:
    """The first few names, for use in a sentence."""
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more


def named_models(chosen: xr.DataArray) -> str:
    """The operating models for which `chosen` (om,) is true, for use in a sentence."""
    names = chosen.om.values[chosen.values]
    return f"operating model{'s' * (len(names) > 1)} {listed(names)}"


def is_fitted(results: xr.Dataset) -> xr.DataArray:
    """Whether each operating model's pasts were fitted to data, in one pool or one by one."""
    fitted = results.conditioning_ess.notnull()
    if "fitted_separately" in results:
        fitted = fitted | (results.fitted_separately > 0).any("replicate")
    return fitted


def history_sources(results: xr.Dataset) -> list[str]:
    """Where each operating model's pasts came from, in words, with any doubt about their scale."""
    return [
        str(source) + f"; scale {verdict}" * (verdict in DOUBTFUL)
        for source, verdict in zip(_data_fitted(results), scale_verdicts(results), strict=True)
    ]


def _data_fitted(results: xr.Dataset) -> Array:
    sources = np.where(is_fitted(results), "fitted to indices", "from priors")
    if "conditioning_length_samples" not in results:  # Older results had no lengths.
        return sources
    lengths, indices = (
        (results[f"conditioning_{name}"] > 0).any("replicate")
        for name in ("length_samples", "index_values")
    )
    with_lengths = np.where(indices, "fitted to indices and lengths", "fitted to lengths")
    return np.where(lengths, with_lengths, sources)


def redrawn_share(results: xr.Dataset) -> xr.DataArray:
    """The share (om,) of the draws of biology and gear that had to be made again."""
    redrawn = (results.values_impossible + results.values_without_past).sum("replicate")
    return redrawn / (redrawn + results.sizes["replicate"])


def shortfall(results: xr.Dataset) -> str:
    """A clause on the pools that fall short of `conditioning_ess`; empty if none does."""
    found = results.conditioning_ess.reset_coords(drop=True)
    # Older results do not record what was asked of each model, and the scenario stands in.
    model = settings_of(results).operating_model
    wanted = xr.full_like(found, model.conditioning_ess if model else 0)
    if "conditioning_ess_wanted" in results:
        wanted = results.conditioning_ess_wanted.isel(replicate=0, drop=True).fillna(wanted)
    if not (short := found.round() < wanted).any():
        return ""
    worst = int(np.nanargmin(found / wanted))
    return (
        f"conditioning_ess was not met for {named_models(short)}. "
        f"{'At worst, the' if short.sum() > 1 else 'The'} replicates rest on an effective "
        f"{float(found[worst]):,.0f} histories, of the {float(wanted[worst]):,.0f} asked for"
    )


def pool_cautions(results: xr.Dataset) -> list[str]:
    """Sentences on a shortfall, and on ranges that override the data or the priors."""
    lines = []
    if clause := shortfall(results):
        lines.append(
            f"{clause}. More replicates will not help. Widen any depletion range, or ease the fit "
            "with fixed_sd or narrower priors"
        )
    if "parameter_value" in results and ((shares := redrawn_share(results)) > MANY_REDRAWS).any():
        lines.append(
            f"in {named_models(shares > MANY_REDRAWS)}, up to {float(shares.max()):.0%} of the "
            "draws of biology and gear were impossible or allowed no past, and were made again. "
            "The values that were used are therefore not those of the priors; see parameters.csv"
        )
    if "conditioning_range_probability" not in results:
        return lines
    left, fitted = results.conditioning_range_probability.mean("replicate"), is_fitted(results)
    for source, own in (("data", fitted), ("priors", ~fitted)):
        if (overridden := own & (left < LEAST_SHARE_IN_RANGE)).any():
            # The share is a rough count, so only a bound on it is quoted.
            bound = 0.01 if left[overridden].max() < 0.01 else LEAST_SHARE_IN_RANGE
            lines.append(
                f"the depletion range overrides the {source} for {named_models(overridden)}: it "
                f"leaves under {bound:.0%} of the histories that the {source} allow. "
                "Stock status there is assumed, not estimated"
            )
    return lines
