"""One surplus production posterior as plain numbers, for the baselines to build models from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import mse
from estimators import SPM
from operating_models import Observations
from operating_models.common.settings import Array
from operating_models.production.curve import shape_from_bmsy_k

QUANTITIES = ("K", "r", "b_bmsy", "h_hmsy")


class Timed(NamedTuple):
    """Draws (quantity, chain, draw) of `QUANTITIES`, and the CPU seconds that they took."""

    draws: Array
    seconds: float


class CaseArrays(NamedTuple):
    """The data, under their names in the JAGS model. Positions are counted from 0."""

    reported: Array  # (year,) catch
    quiet: Array  # (year + 1,) 1 before process error starts, and then 0.
    year: Array  # (value,) the position of each index value's year.
    series: Array  # (value,) the position of its index.
    observed: Array  # (value,)
    known: Array  # (value,) the part of its variance that is not estimated.


@dataclass(frozen=True)
class Case:
    """A scenario's estimator `spm` and its data."""

    spm: SPM
    data: Observations

    @classmethod
    def load(cls, source: str) -> "Case":
        """Refuses the options that the baselines do not have."""
        scenario = mse.load_scenario(source)
        spm = SPM(**scenario.settings.estimators["spm"])
        special = spm.shared_q or spm.shared_variance or spm.depletion_prior or spm.correlation
        if special or spm.q != "uniform" or not spm.process_power:
            raise SystemExit(f"{source}: the baselines need process error and plain uniform q")
        return cls(spm, scenario.data)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each a number or a prior. `process` to the `process_power` is the process SD."""
        spm = self.spm
        m = spm.shape if spm.bmsy_k is None else float(shape_from_bmsy_k(spm.bmsy_k))
        return {
            "K": spm.K,
            "r": spm.r,
            "m": m,
            "psi": spm.initial_depletion,
            "process": spm.process,
        }

    @property
    def arrays(self) -> CaseArrays:
        """The data as plain arrays."""
        data, (years, series) = self.data, self.data.observed
        first = years.min() if self.spm.process_start == "first-index" else 0
        return CaseArrays(
            reported=data.total_catch,
            quiet=1.0 * (np.arange(len(data.years) + 1) < first),
            year=years,
            series=series,
            observed=data.indices[years, series],
            known=data.se[years, series] ** 2 + self.spm.fixed_sd**2,
        )


def quantities(k: Array, r: Array, m: Array, depletion: Array, catch: Array) -> Array:
    """`QUANTITIES`, from parameters and the last catch year's B/K and catch."""
    return np.array([k, r, depletion * m ** (1 / (m - 1)), catch / (k * depletion) * m / r])
