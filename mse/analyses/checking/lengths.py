"""Tables of a scenario's length samples, as the models will get them."""

from typing import Any

import numpy as np
import pandas as pd

from operating_models.fishery.lengths import LengthSeries


def length_tables(lengths: tuple[LengthSeries, ...]) -> dict[str, pd.DataFrame]:
    """`length_series` sums up each series; `lengths` has a row for each bin of each sample."""
    if not lengths:
        return {}
    values = pd.concat(map(_values, lengths), keys=range(len(lengths)), names=["series", "row"])
    # Number the samples, so that the table reads back as it is.
    values["sample"] = values.groupby(["series", "sample"]).ngroup() + 1
    return {
        "length_series": pd.DataFrame(map(_summary, lengths)),
        "lengths": values.reset_index(drop=True),
    }


def _summary(series: LengthSeries) -> dict[str, Any]:
    means = series.shares.sum(axis=1) @ series.midpoints
    return {
        "fleet": series.source,
        "sexes": series.sexes,
        "part": series.part,
        "first": series.years[0],
        "last": series.years[-1],
        "samples": len(series.years),
        "mean_n": series.sizes.mean(),
        "bins": f"{len(series.edges)}: {series.edges[0]:g} to {series.edges[-1]:g}+",
        "mean_length": np.average(means, weights=series.sizes),
    }


def _values(series: LengthSeries) -> pd.DataFrame:
    sexes = np.array(["female", "male"] if series.sexes == "joint" else [series.sexes])
    sample, sex, length = np.indices(series.shares.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "fleet": series.source,
            "year": series.years[sample],
            "sample": sample,
            "sex": sexes[sex],
            "part": series.part,
            "timing": series.timing[sample],
            "sizes_at": series.sizes_at[sample],
            "sample_size": series.sizes[sample],
            "length": series.edges[length],
            "count": series.shares.ravel(),
        }
    )
