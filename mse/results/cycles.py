"""Giving the results of `simtest` the dimensions of those of `run`."""

import xarray as xr

from operating_models.common.errors import InputError


def as_cycles(results: xr.Dataset) -> xr.Dataset:
    """A simulation test as a run of one cycle, with each estimator as a procedure."""
    if not isinstance(results, xr.Dataset) or "estimate" not in results:
        raise InputError("this needs the results of run or simtest")
    if "estimator" not in results.dims:
        return results
    results = results.rename(estimator="procedure")
    fitted = [str(name) for name, values in results.data_vars.items() if "procedure" in values.dims]
    return results.assign({name: results[name].expand_dims(cycle=[1], axis=3) for name in fitted})
