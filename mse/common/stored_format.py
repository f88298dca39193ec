"""The type of stored results (a DataTree for `assess`, else a Dataset), and their format number."""

from typing import TypeAlias

import xarray as xr

FORMAT = 1
Stored: TypeAlias = xr.Dataset | xr.DataTree
