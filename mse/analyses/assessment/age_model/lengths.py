"""The tables on a fit to length compositions."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.diagnostics import fit_statistics, length_statistics
from estimators.diagnostics.length_statistics import Moments
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries

SEX_WORDS = {"pooled": "unsexed", "female": "females", "male": "males", "joint": "by sex"}


class LengthFit(NamedTuple):
    """One series of samples and what the model makes of it. Shares are (sample, sex, bin)."""

    name: str
    series: LengthSeries
    expected: Array
    sizes: Array  # (sample,) effective
    weight: float  # Of its log likelihood. With 0 it was not fitted.
    # The observed and expected shares as residuals compare them: folded, and with the added
    # share. A bin that is folded away has 0.
    compared: tuple[Array, Array]


def series_names(lengths: Sequence[LengthSeries]) -> list[str]:
    """A name for each series: its source, and whatever tells it from that source's others."""
    names: list[str] = []
    for own in lengths:
        kin = [other for other in lengths if other.source == own.source]
        words: list[str] = [own.part] * any(other.part != own.part for other in kin)
        words += [SEX_WORDS[own.sexes]] * any(other.sexes != own.sexes for other in kin)
        name = stem = f"{own.source} ({', '.join(words)})" if words else own.source
        count = 1
        while name in names:  # They differ only in their bins.
            count += 1
            name = f"{stem} #{count}"
        names.append(name)
    return names


def length_tables(fits: Sequence[LengthFit]) -> dict[str, pd.DataFrame]:
    """`length_fit` by bin, `mean_length` by sample, and `length_residuals` by series."""
    means = [_mean_lengths(fit) for fit in fits]
    residuals = [own.residual.dropna().to_numpy() for own in means]
    by_source: dict[str, list[float]] = defaultdict(list)
    for fit, own in zip(fits, residuals, strict=True):
        by_source[fit.series.source] += own.tolist()
    statistics = [
        _statistics(fit, own, np.array(by_source[fit.series.source]))
        for fit, own in zip(fits, residuals, strict=True)
    ]
    return {
        "length_fit": pd.concat(map(_bins, fits), ignore_index=True),
        "mean_length": pd.concat(means, ignore_index=True),
        "length_residuals": pd.DataFrame(statistics),
    }


def _bins(fit: LengthFit) -> pd.DataFrame:
    series = fit.series
    sample, sex, length = np.indices(series.shares.shape).reshape(3, -1)
    sexes = np.array(["female", "male"] if series.sexes == "joint" else [series.sexes])
    return pd.DataFrame(
        {
            "series": fit.name,
            "sample": sample + 1,
            "year": series.years[sample],
            "sex": sexes[sex],
            "length": series.edges[length],
            "observed": series.shares.ravel(),
            "expected": fit.expected.ravel(),
            "effective_size": fit.sizes[sample],
            "residual": length_statistics.pearson_residuals(*fit.compared, fit.sizes).ravel(),
        }
    )


def _mean_lengths(fit: LengthFit) -> pd.DataFrame:
    series = fit.series
    expected, variance = Moments.of(fit.expected, series.midpoints)
    return pd.DataFrame(
        {
            "series": fit.name,
            "sample": np.arange(len(series.years)) + 1,
            "year": series.years,
            "size": series.sizes,
            "effective_size": fit.sizes,
            "observed": Moments.of(series.shares, series.midpoints).mean,
            "expected": expected,
            "se": np.sqrt(variance / fit.sizes),
            # On the bins' lower edges, as the weighting is.
            "residual": length_statistics.mean_length_residuals(
                *fit.compared, fit.sizes, series.edges
            ),
        }
    )


def _statistics(fit: LengthFit, residuals: Array, of_source: Array) -> dict[str, object]:
    """From the mean-length residuals of a series, and of its source, which is weighted as one."""
    series = fit.series
    francis, lower, upper = length_statistics.francis_multiplier(of_source)
    return {
        "series": fit.name,
        "source": series.source,
        "part": series.part,
        "sexes": series.sexes,
        "weight": fit.weight,
        "n": len(series.years),
        "mean_size": series.sizes.mean(),
        "mean_effective_size": fit.sizes.mean(),
        "francis": francis,
        "francis_lower": lower,
        "francis_upper": upper,
        # No degree of freedom is taken for selectivity, which may be fixed or shared.
        "sdnr": fit_statistics.sdnr(residuals, 0.0),
        "sdnr_limit": fit_statistics.sdnr_limit(len(residuals), 0.0),
        "runs_p": fit_statistics.runs_test(residuals),
        "gap": length_statistics.overall_gap(series.shares, fit.expected, fit.sizes),
        "gap_limit": length_statistics.overall_gap_limit(fit.sizes),
    }
