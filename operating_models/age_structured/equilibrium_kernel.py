"""Equilibria of the age-structured dynamics: reference points and initial states.

Here F is the largest total F at age under a fixed pattern of fleets. The subroutines give sizes
for R0 = 1, and share the workspace (row, cell) of `dynamics_kernel`, with two more rows.

In the equations, phi is spawning output per recruit over its unfished value in the base regime,
k is the regime's multiplier of recruitment, and z0 is the log of the pups that an unfished recruit
leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from operating_models.age_structured.arrays import FirstYear, InitialConditions, InitialDraws
from operating_models.age_structured.dynamics_kernel import (
    MEAN_NUMBERS,
    NUMBERS,
    SURVIVAL,
    WORK_ROWS,
    dot,
    recruit,
    survivorship,
    weigh,
)
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import WIDTH, exp, load, store
from operating_models.dynamics.population import NO_REGIME, Multipliers, ReferencePoints
from operating_models.stock.at_age import Stock

# More rows of the workspace.
PATTERN = WORK_ROWS  # F at age when F = 1.
YIELD_PATTERN = WORK_ROWS + 1  # That times the weight of the fish caught.
ALL_ROWS = WORK_ROWS + 2

# The measures of an equilibrium that `_solve` can aim at.
LOG_SPAWNING = 0  # Log spawning output per recruit.
SPAWNING = 1
YIELD = 2
YIELD_PER_RECRUIT = 3
YIELD_SLOPE = 4  # d yield / d F


class Life(NamedTuple):
    """The fields of a `Stock` that the solvers need. They pass it on often, so it is kept small."""

    ages: int
    sex_share: Array
    mortality: Array
    spawning: Array
    low_fecundity: bool
    compensation: float
    beta: float
    pups_per_spawner: float
    unfished_spawning: float
    max_f: float


class Equilibrium(NamedTuple):
    """Where a constant F leaves a stock with R0 = 1."""

    spawning_per_recruit: float
    yield_per_recruit: float
    recruits: float


class MsyRates(NamedTuple):
    """The values of F at the peak and at the end of the yield curve."""

    fmsy: float  # At most the cap on F.
    fcrash: float  # NaN if it lies beyond the cap.


@kernel
def _life(stock: Stock) -> Life:
    return Life(
        stock.ages,
        stock.sex_share,
        stock.mortality,
        stock.spawning,
        stock.low_fecundity,
        stock.compensation,
        stock.beta,
        stock.pups_per_spawner,
        stock.unfished_spawning,
        stock.max_f,
    )


@subroutine
def _set_pattern(stock: Stock, rates: Array, work: Array) -> float:
    """Fill the two pattern rows from the fleets' `rates` (fleet,), and return the F of those rates.

    That F is the largest sum over fleets of rate x selectivity. Both rows are divided by it.
    """
    peak = 0.0
    for cell in range(work.shape[1]):
        fishing = caught = 0.0
        for fleet in range(len(rates)):
            fishing += rates[fleet] * stock.selectivity[fleet, cell]
            caught += rates[fleet] * stock.catch_weight[fleet, cell]
        work[PATTERN, cell], work[YIELD_PATTERN, cell] = fishing, caught
        peak = max(peak, fishing)
    for cell in range(0, work.shape[1], WIDTH):
        for row in (PATTERN, YIELD_PATTERN):
            store(work, (row, cell), load(work, (row, cell)) / max(peak, 1e-300))
    return peak


@subroutine
def _crash_ratio(life: Life, regime: Multipliers) -> float:
    """The phi at which the stock dies out.

        Beverton-Holt  (1 - h) / (4 h k)
        low-fecundity  exp(-z_frac z0) / k

    It is at least exp(-z0), where every pup would have to survive.
    """
    pups = life.unfished_spawning * life.pups_per_spawner
    if life.low_fecundity:
        ratio = pups**-life.compensation
    else:
        ratio = (1 - life.compensation) / (4 * life.compensation)
    return max(ratio / regime.recruitment, 1 / pups, 1e-300)


@subroutine
def _equilibrium(life: Life, f: float, regime: Multipliers, work: Array) -> Equilibrium:
    """The equilibrium at an F. Its numbers per recruit, l, stay in the workspace's `NUMBERS`.

        Z                 = F x pattern + M x the regime's multiplier
        yield per recruit = F sum(yield pattern x l (1 - exp(-Z)) / Z)
        recruits          = d / phi

    Depletion d is 0 at or below `_crash_ratio`, and otherwise:

        Beverton-Holt  d = (4 h k phi - (1 - h)) / (5 h - 1)
        low-fecundity  d = (1 + log(k phi) / (z_frac z0))^(1 / beta)
    """
    for cell in range(0, work.shape[1], WIDTH):
        z = f * load(work, (PATTERN, cell)) + regime.mortality * load(life.mortality, cell)
        survival = exp(-z)
        store(work, (SURVIVAL, cell), survival)
        store(work, (MEAN_NUMBERS, cell), load(work, (YIELD_PATTERN, cell)) / z * (1.0 - survival))
    survivorship(life, work, NUMBERS, len(life.sex_share))
    spawning = weigh(life.spawning, work, NUMBERS)
    ratio, depletion = spawning / life.unfished_spawning, 0.0
    if ratio > _crash_ratio(life, regime):
        h, k = life.compensation, regime.recruitment
        if life.low_fecundity:
            z0 = math.log(life.unfished_spawning * life.pups_per_spawner)
            depletion = max(1 + math.log(k * ratio) / (h * z0), 0.0) ** (1 / life.beta)
        else:
            depletion = (4 * h * k * ratio - (1 - h)) / (5 * h - 1)
    caught = f * dot(work, MEAN_NUMBERS, work, NUMBERS)
    return Equilibrium(spawning, caught, depletion / max(ratio, 1e-300))


@subroutine
def _measure(life: Life, kind: int, f: float, regime: Multipliers, work: Array) -> float:
    """One measure of the equilibrium at an F. The slope of yield is a central difference."""
    step = 1e-5 * f + 1e-9 if kind == YIELD_SLOPE else 0.0
    state = _equilibrium(life, f + step, regime, work)
    if kind == LOG_SPAWNING:
        return math.log(max(state.spawning_per_recruit, 1e-300))
    if kind == SPAWNING:
        return state.spawning_per_recruit * state.recruits
    if kind == YIELD_PER_RECRUIT:
        return state.yield_per_recruit
    caught = state.yield_per_recruit * state.recruits
    if kind == YIELD:
        return caught
    below = _equilibrium(life, f - step, regime, work)
    return (caught - below.yield_per_recruit * below.recruits) / (2 * step)


@subroutine
def _solve(
    life: Life, kind: int, target: float, high: float, regime: Multipliers, work: Array
) -> float:
    """The F in [0, high] at which a measure meets its target, or NaN (Illinois method)."""
    a, b = 0.0, high
    at_a = _measure(life, kind, a, regime, work) - target
    at_b = _measure(life, kind, b, regime, work) - target
    if at_a == 0:
        return a
    if at_a * at_b > 0:
        return math.nan
    for _ in range(200):
        f = b - at_b * (b - a) / (at_b - at_a)
        at_f = _measure(life, kind, f, regime, work) - target
        if at_f * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a /= 2
        b, at_b = f, at_f
        if at_f == 0 or abs(b - a) < 1e-8 * b:
            break
    return b


@subroutine
def _msy_rates(life: Life, regime: Multipliers, work: Array) -> MsyRates:
    """Fcrash, where phi falls to `_crash_ratio`, and Fmsy, where d yield / d F = 0 below that."""
    target = math.log(_crash_ratio(life, regime) * life.unfished_spawning)
    crash = _solve(life, LOG_SPAWNING, target, life.max_f, regime, work)
    high = life.max_f if math.isnan(crash) else crash * (1 - 1e-4)
    best = _solve(life, YIELD_SLOPE, 0.0, high, regime, work)
    return MsyRates(high if math.isnan(best) else best, crash)


@kernel
def reference_points(
    stock: Stock, r0: Array, patterns: Array, regime: Multipliers, out: ReferencePoints
) -> None:
    """Fill `out` with the reference points of each pattern of fleet rates.

    Each size is R0 x equilibrium recruits x its value per recruit, at Fmsy or, for SB0, at F = 0.

        r0        (draw or 1,)
        patterns  (draw, fleet)
    """
    work, life = np.zeros((ALL_ROWS, len(stock.mortality))), _life(stock)
    for draw in range(len(patterns)):
        out.recent_f[draw] = _set_pattern(stock, patterns[draw], work)
        fmsy, fcrash = _msy_rates(life, regime, work)
        unfished = _equilibrium(life, 0.0, regime, work)
        at_msy = _equilibrium(life, fmsy, regime, work)
        scale, sbmsy = r0[draw % len(r0)], at_msy.spawning_per_recruit * at_msy.recruits
        out.msy[draw] = at_msy.yield_per_recruit * at_msy.recruits * scale
        out.sbmsy[draw] = sbmsy * scale
        out.bmsy[draw] = weigh(stock.weight, work, NUMBERS) * at_msy.recruits * scale
        out.sb0[draw] = unfished.spawning_per_recruit * unfished.recruits * scale
        out.fmsy[draw], out.fcrash[draw] = fmsy, fcrash
        high = stock.max_f if math.isnan(fcrash) else fcrash
        out.flim[draw] = _solve(life, SPAWNING, sbmsy / 2, high, regime, work)
        out.spr_msy[draw] = at_msy.spawning_per_recruit / unfished.spawning_per_recruit
        out.unfished_spawning[draw] = unfished.spawning_per_recruit


@kernel
def rate_for_spawning(
    stock: Stock, patterns: Array, regime: Multipliers, spawning: Array, out: Array
) -> None:
    """Fill `out` with the F, from 0 to the cap, that leaves a spawning output per recruit.

    `patterns` is (draw, fleet); `spawning` and `out` are (draw,).
    """
    work, life = np.zeros((ALL_ROWS, len(stock.mortality))), _life(stock)
    for draw in range(len(patterns)):
        _set_pattern(stock, patterns[draw], work)
        target = math.log(max(spawning[draw], 1e-300))
        if _measure(life, LOG_SPAWNING, 0.0, regime, work) <= target:
            out[draw] = 0.0
        else:
            f = _solve(life, LOG_SPAWNING, target, stock.max_f, regime, work)
            out[draw] = stock.max_f if math.isnan(f) else f


@kernel
def start(stock: Stock, conditions: InitialConditions, draws: InitialDraws, out: FirstYear) -> None:
    """Fill `out` with each draw's first year, from the equilibrium under its initial fishing.

        N = R0 x equilibrium recruits x numbers per recruit x the age's multiplier

    Age 0 then comes from the stock-recruit curve, with the draw's deviation. A catch is met by an
    F below Fmsy, since the other solution has a nearly extinct stock.
    """
    work, life, regime = np.zeros((ALL_ROWS, len(stock.mortality))), _life(stock), NO_REGIME
    peak = _set_pattern(stock, conditions.fleet_rates, work)
    kind = YIELD_PER_RECRUIT if conditions.unfished_recruits else YIELD
    fmsy = _msy_rates(life, regime, work).fmsy if conditions.fishing_is_catch else 0.0
    most = _measure(life, kind, fmsy, regime, work)
    for draw in range(len(draws.r0)):
        r0, f, untaken = draws.r0[draw], draws.fishing[draw] * peak, 0.0
        if conditions.fishing_is_catch:
            catch = draws.fishing[draw] / r0
            f = _solve(life, kind, catch, fmsy, regime, work) if catch < most else fmsy
            untaken = max(1 - most / catch, 0.0) if catch > 0 else 0.0
        born = _equilibrium(life, f, regime, work).recruits
        if conditions.unfished_recruits:
            born = 1.0
        if born <= 0:
            born, untaken = 1e-6, 1.0
        for cell in range(len(stock.sex_share) * stock.ages):
            work[NUMBERS, cell] *= r0 * born * conditions.age_multipliers[cell % stock.ages]
        recruit(stock, r0, draws.deviation[draw], work)
        out.initial_f[draw], out.infeasibility[draw] = f / peak, untaken
        for cell in range(0, work.shape[1], WIDTH):
            store(out.numbers, (draw, cell), load(work, (NUMBERS, cell)))
