"""Each operating model beside the scenario's own assessment of the real data."""

import numpy as np
import xarray as xr

from mse.results.variables import ANNUAL, CATCH, Label

PERCENTILES = (5, 25, 50, 75, 95)
# In the last catch year, or with that year's reference points.
# The quantity on which each of these keys of an operating model puts a prior.
STATED = {"msy": "msy", "current_sb_sbmsy": "sb_sbmsy", "current_depletion": "current_depletion"}
COMPARED = {
    "sb_sbmsy": ANNUAL["sb_sbmsy"],
    "h_hmsy": ANNUAL["h_hmsy"],
    "msy": Label("MSY", CATCH),
    "hmsy": Label("Hmsy", "per year"),
    "biomass": Label("Biomass", CATCH),
    "b0": Label("Unfished biomass", CATCH),
}
# The factor that counts as wide. H/Hmsy is about catch over MSY and status, so it has both errors.
# Biomass and Hmsy are not judged, as a production model's biomass is not the whole stock's.
WIDE = {"sb_sbmsy": 1.5, "h_hmsy": 2.0, "msy": 1.5}


def has_assessment(results: xr.Dataset) -> bool:
    """Whether there is an estimate to compare with."""
    return "start_assessment" in results and bool(results.start_assessment.notnull().any())


def disagreements(results: xr.Dataset) -> xr.DataArray:
    """Whether (om, start_quantity) a model differs widely from the assessment, for each of `WIDE`.

    It does if its median is outside the assessment's 90% interval and the medians differ by the
    factor; or if the two intervals lie on opposite sides of 1, and so of the Kobe plot.
    """
    names = [*WIDE]
    (low, median, high), (least, estimate, most) = (
        [own.sel(start_quantity=names, percentile=level, drop=True) for level in (5, 50, 95)]
        for own in (results.start_model, results.start_assessment)
    )
    factor = xr.DataArray([*WIDE.values()], {"start_quantity": names})
    is_far = (median > factor * estimate) | (estimate > factor * median)
    # Two points, each with no interval, may fall on either side of 1 by a hair.
    is_apart = np.maximum(median, estimate) > 1.2 * np.minimum(median, estimate)
    is_opposite = ((low > 1) & (most < 1)) | ((high < 1) & (least > 1))
    is_outside = (median < least) | (median > most)
    return (is_far & is_outside) | (is_opposite & is_apart & (factor.start_quantity != "msy"))


def quantity_name(results: xr.Dataset, quantity: str) -> str:
    """One of `start_quantity` in words, with its unit. An unknown keeps the name of its key."""
    if quantity not in COMPARED:
        return quantity
    name, unit = COMPARED[quantity]
    return f"{name} ({results.attrs['catch_unit']})" if unit == CATCH else name
