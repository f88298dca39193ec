"""One index's values, errors and catchability, from its rows of INDEX_2."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.data.index_errors import MOST_SE
from mse.stock_synthesis.report_file import PRINT_TOLERANCE, numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import warn
from operating_models.common.settings import Array

NORMAL_ERRORS = -1
MOST_POWER = 5  # The limit of `observation.hyperstability`.


class LeftOutError(Exception):
    """An index cannot be imported. The message says why."""


class IndexValues(NamedTuple):
    """An index with one value a year. Each array is (year,)."""

    years: Array
    timing: Array  # The share of the year gone, as printed.
    observed: Array
    se: Array  # On the log scale, with all that the run added.
    available: Array  # The stock that it follows in the run.
    catchability: Array  # Relative to the first year's.
    power: float  # It follows that stock to this power.
    notes: tuple[str, ...]


def read_index(run: SynthesisRun, fleet: int) -> IndexValues:
    """The values that the run fitted, or a `LeftOutError`."""
    rows, name = run.indices[run.indices.fleet == str(fleet)], run.name(fleet)
    if (rows.filter(regex="^supr_?per$") != "_").any(axis=None):
        raise LeftOutError("some of its values are means over several years (super-periods)")
    positive = (numbers(rows.obs) > 0) & (numbers(rows.exp) > 0)
    if not positive.any():
        raise LeftOutError("none of its values is positive")
    if not positive.all():
        warn(
            f"index {name}: its values in {', '.join(rows.yr[~positive])} were left out, "
            "as they are not positive and our errors are lognormal"
        )
    rows = rows[positive].iloc[np.argsort(numbers(rows.time[positive]), kind="stable")]
    observed, expected, se = numbers(rows.obs), numbers(rows.exp), numbers(rows.se)
    notes = []
    if run.definitions[fleet].index_errors == NORMAL_ERRORS:
        se = np.sqrt(np.log1p((se / observed) ** 2))
        notes.append(
            f"Index {name} has normal errors in the run. Its SEs are now on the log scale."
        )
    catchability, power = _link(rows)
    years = numbers(rows.yr).astype(int)
    last = np.append(years[1:] != years[:-1], True)  # Each year's last value.
    if not last.all():
        # Residuals are averaged, so that values from different months can be joined.
        same = years[last, None] == years
        precision = same @ se**-2
        residual = same @ (np.log(observed / expected) / se**2) / precision
        observed, se = expected[last] * np.exp(residual), precision**-0.5
        notes.append(f"Index {name} has several values in some years, which were averaged.")
    if (se > MOST_SE).any():  # A way of keeping a value in a run while ignoring it.
        notes.append(f"Index {name} has SEs of up to {se.max():g}, which were cut to {MOST_SE:g}.")
    return IndexValues(
        years=years[last],
        timing=_timing(rows)[last],
        observed=observed,
        se=np.minimum(se, MOST_SE),
        available=numbers(rows.vuln_bio)[last],
        catchability=catchability[last] / catchability[last][0],
        power=power,
        notes=tuple(notes),
    )


def _timing(rows: pd.DataFrame) -> Array:
    """The share of the year gone (value,). The printed time has only two decimals."""
    printed = (numbers(rows.time) % 1).round(3)
    if "month" not in rows:
        return printed
    exact = ((numbers(rows.month) - 1) / 12).round(4)
    return np.where(np.abs(exact - printed) < 0.01, exact, printed)


def _link(rows: pd.DataFrame) -> tuple[Array, float]:
    """The q (value,) and the power with which expected values are q x stock^power."""
    expected, stock, q = numbers(rows.exp), numbers(rows.vuln_bio), numbers(rows.calc_q)
    if not (stock > 0).all():
        raise LeftOutError("the report gives no stock for it to follow")
    if np.ptp(np.log(expected / stock)) <= PRINT_TOLERANCE:
        return np.ones(len(rows)), 1.0
    if (q > 0).all():
        scaled, log_stock = np.log(expected / q), np.log(stock)
        for power in (1.0, round(float(scaled @ log_stock / (log_stock @ log_stock)), 5)):
            if np.ptp(scaled - power * log_stock) <= PRINT_TOLERANCE and 0 < power <= MOST_POWER:
                return q, power
    raise LeftOutError("it is not proportional to a power of the stock (its q may have an offset)")
