"""The two shapes that results are stored in, and the version of their layout."""

from typing import TypeAlias

import xarray as xr

FORMAT = 1
Stored: TypeAlias = xr.Dataset | xr.DataTree
