"""Our equilibrium yield curve, with switches for the ways in which a run may work its own out.

It serves only to test an explanation of a gap: the points that we use come from the kernels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mse.stock_synthesis.benchmarks.reading import Points
from operating_models.common.settings import Array
from operating_models.stock.at_age import IN_WEIGHT, KEPT, Stock
from operating_models.stock.recruitment import unfished_numbers


class _PerRecruit(NamedTuple):
    spawning: float
    catch: float  # Dead weight.
    maximised: float  # The part of that, or of the landings, whose peak is sought.


class _Equilibrium(NamedTuple):
    spawning: float
    recruits: float


@dataclass(frozen=True)
class YieldCurve:
    """Equilibrium against a multiplier of the fleets' F."""

    stock: Stock  # With the M and selectivity of the benchmark years.
    r0: float
    mix: Array  # (fleet,) relative F
    unscaled_f: Array | float = 0.0  # (fleet,) F that stays as it is.
    counted: Array | float = 1.0  # (fleet,) 1 for those whose catch is maximised.
    maximises_landings: bool = False  # And not dead catch.
    old_equilibrium: bool = False  # Of the low-fecundity curve, as up to 3.30.24.1.
    moves_unfished: bool = False  # The stock-recruit curve is fixed to the benchmark years' M.
    spr: float | None = None  # Stop at this SPR, and not at the peak.

    def points(self) -> Points:
        """The reference points; NaN if there are none."""
        peak = float((self.mix @ self.stock.selectivity).max())
        if not peak > 0:
            return Points(np.nan, np.nan, np.nan)
        grid = np.append(0.0, np.geomspace(1e-4, self.stock.max_f, 80)) / peak
        if self.spr is None:
            best = int(np.argmax([self._sought(f) for f in grid]))
            bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            f = optimize.minimize_scalar(
                lambda own: -self._sought(own),
                bounds=bounds,
                method="bounded",
                options={"xatol": 1e-7 * bounds[1]},
            ).x
        elif self._spr(grid[-1]) < self.spr < self._spr(0.0):
            f = optimize.brentq(lambda own: self._spr(own) - self.spr, 0.0, grid[-1])
        else:
            return Points(np.nan, np.nan, np.nan)
        each = self._per_recruit(f * self.mix + self.unscaled_f)
        spawning, recruits = self._equilibrium(each.spawning)
        return Points(float(each.catch * recruits), spawning, self._spr(f))

    def _per_recruit(self, rates: Array) -> _PerRecruit:
        stock = self.stock
        z = stock.mortality + rates @ stock.selectivity
        fish = np.zeros(len(z))
        for sex, share in enumerate(stock.sex_share):
            cells = slice(sex * stock.ages, (sex + 1) * stock.ages)
            fish[cells] = unfished_numbers(share, z[cells])
        present = fish * -np.expm1(-z) / z
        dead = rates * (stock.catch_weight @ present)
        sought = (
            rates * (stock.fates[KEPT + IN_WEIGHT] @ present) if self.maximises_landings else dead
        )
        return _PerRecruit(float(fish @ stock.spawning), dead.sum(), (sought * self.counted).sum())

    def _spr(self, f: float) -> float:
        fished = self._per_recruit(f * self.mix + self.unscaled_f)
        return fished.spawning / self._per_recruit(0 * self.mix).spawning

    def _sought(self, f: float) -> float:
        each = self._per_recruit(f * self.mix + self.unscaled_f)
        return each.maximised * self._equilibrium(each.spawning).recruits

    def _equilibrium(self, per_recruit: float) -> _Equilibrium:
        stock, h = self.stock, self.stock.compensation
        unfished = stock.unfished_spawning
        if self.moves_unfished:
            unfished = self._per_recruit(0 * self.mix).spawning
        ratio = max(per_recruit / unfished, 1e-300)
        if not stock.low_fecundity:
            depletion = max((4 * h * ratio - (1 - h)) / (5 * h - 1), 0.0)
            return _Equilibrium(self.r0 * unfished * depletion, self.r0 * depletion / ratio)
        z0 = np.log(unfished * stock.pups_per_spawner)
        if self.old_equilibrium:
            depletion = max(1 + np.log(ratio) / (h * z0) ** (1 / stock.beta), 0.0)
        else:
            depletion = max(1 + np.log(ratio) / (h * z0), 0.0) ** (1 / stock.beta)
        recruits = depletion * np.exp(h * z0 * (1 - depletion**stock.beta))
        return _Equilibrium(float(self.r0 * unfished * depletion), float(self.r0 * recruits))
