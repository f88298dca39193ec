"""Equilibria of the age-structured dynamics: reference points and initial states.

Here F is the largest total F at age under a fixed pattern of fleets, and sizes are for R0 = 1.
A regime is a pair: a multiplier of recruitment, and a multiplier of natural mortality.
"""

import math

import numpy as np

from operating_models.age_structured.dynamics_kernel import (
    MEAN_NUMBERS,
    NUMBERS,
    SURVIVAL,
    dot,
    recruit,
    survivorship,
    weigh,
)
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import WIDTH, exp, load, store
from operating_models.stock.at_age import Stock

PATTERN, YIELD_PATTERN = 5, 6  # Rows of the workspace, after those of the dynamics.
LOG_SPAWNING, STOCK, YIELD, YIELD_PER_RECRUIT, YIELD_SLOPE = range(5)  # What `_solve` can aim at.
Regime = tuple[float, float]


@subroutine
def _set_pattern(stock: Stock, rates: Array, work: Array) -> float:
    """Store F and yield at age for the fleets' rates scaled to F = 1; return their own F."""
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
def _crash_ratio(stock: Stock, regime: Regime) -> float:
    """The spawning per recruit, relative to its base value, at which the stock dies out."""
    pups = stock.unfished_spawning * stock.pups_per_spawner
    if stock.low_fecundity:
        ratio = pups**-stock.compensation
    else:
        ratio = (1 - stock.compensation) / (4 * stock.compensation)
    return max(ratio / regime[0], 1 / pups, 1e-300)


@subroutine
def _equilibrium(stock: Stock, f: float, regime: Regime, work: Array) -> tuple[float, float, float]:
    """Spawning and yield per recruit, and recruits; numbers per recruit stay in the workspace."""
    for cell in range(0, work.shape[1], WIDTH):
        z = f * load(work, (PATTERN, cell)) + regime[1] * load(stock.mortality, cell)
        survival = exp(-z)
        store(work, (SURVIVAL, cell), survival)
        store(work, (MEAN_NUMBERS, cell), load(work, (YIELD_PATTERN, cell)) / z * (1.0 - survival))
    survivorship(stock, work, NUMBERS, len(stock.sex_share))
    spawning = weigh(stock.spawning, work, NUMBERS)
    ratio, depletion = spawning / stock.unfished_spawning, 0.0
    if ratio > _crash_ratio(stock, regime):
        h = stock.compensation
        if stock.low_fecundity:
            z0 = math.log(stock.unfished_spawning * stock.pups_per_spawner)
            depletion = max(1 + math.log(regime[0] * ratio) / (h * z0), 0.0) ** (1 / stock.beta)
        else:
            depletion = (4 * h * regime[0] * ratio - (1 - h)) / (5 * h - 1)
    return spawning, f * dot(work, MEAN_NUMBERS, work, NUMBERS), depletion / max(ratio, 1e-300)


@subroutine
def _measure(stock: Stock, kind: int, f: float, regime: Regime, work: Array) -> float:
    step = 1e-5 * f + 1e-9 if kind == YIELD_SLOPE else 0.0
    spawning, caught, born = _equilibrium(stock, f + step, regime, work)
    if kind == LOG_SPAWNING:
        return math.log(max(spawning, 1e-300))
    if kind == STOCK:
        return spawning * born
    if kind == YIELD_PER_RECRUIT:
        return caught
    if kind == YIELD:
        return caught * born
    _, caught_below, born_below = _equilibrium(stock, f - step, regime, work)
    return (caught * born - caught_below * born_below) / (2 * step)


@subroutine
def _solve(
    stock: Stock, kind: int, target: float, high: float, regime: Regime, work: Array
) -> float:
    """The F in [0, high] at which a measure meets its target, or NaN (Illinois method)."""
    a, b = 0.0, high
    at_a = _measure(stock, kind, a, regime, work) - target
    at_b = _measure(stock, kind, b, regime, work) - target
    if at_a == 0:
        return a
    if at_a * at_b > 0:
        return math.nan
    for _ in range(200):
        f = b - at_b * (b - a) / (at_b - at_a)
        at_f = _measure(stock, kind, f, regime, work) - target
        if at_f * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a /= 2
        b, at_b = f, at_f
        if at_f == 0 or abs(b - a) < 1e-8 * b:
            break
    return b


@subroutine
def _msy_rate(stock: Stock, regime: Regime, work: Array) -> tuple[float, float]:
    """Fmsy, at most the cap on F, and Fcrash, which is NaN if it lies beyond the cap."""
    target = math.log(_crash_ratio(stock, regime) * stock.unfished_spawning)
    crash = _solve(stock, LOG_SPAWNING, target, stock.max_f, regime, work)
    high = stock.max_f if math.isnan(crash) else crash * (1 - 1e-4)
    best = _solve(stock, YIELD_SLOPE, 0.0, high, regime, work)
    return high if math.isnan(best) else best, crash


@kernel
def reference_points(stock: Stock, patterns: Array, regime: Regime, out: Array) -> None:
    """For each draw's fleet rates, fill a column of `out` in the order of `ReferencePoints`."""
    work = np.zeros((7, len(stock.mortality)))
    for draw in range(len(patterns)):
        out[0, draw] = _set_pattern(stock, patterns[draw], work)
        fmsy, crash = _msy_rate(stock, regime, work)
        unfished, _, r0 = _equilibrium(stock, 0.0, regime, work)
        spawning, caught, born = _equilibrium(stock, fmsy, regime, work)
        out[1, draw], out[2, draw] = caught * born, spawning * born
        out[3, draw], out[4, draw] = weigh(stock.weight, work, NUMBERS) * born, unfished * r0
        high = stock.max_f if math.isnan(crash) else crash
        out[5, draw] = fmsy
        out[6, draw] = _solve(stock, STOCK, spawning * born / 2, high, regime, work)
        out[7, draw], out[8, draw], out[9, draw] = crash, spawning / unfished, unfished


@kernel
def rate_for_spawning(
    stock: Stock, patterns: Array, regime: Regime, spawning: Array, out: Array
) -> None:
    """The F that leaves each draw the given spawning per recruit, at most the cap."""
    work = np.zeros((7, len(stock.mortality)))
    for draw in range(len(patterns)):
        _set_pattern(stock, patterns[draw], work)
        target = math.log(max(spawning[draw], 1e-300))
        if _measure(stock, LOG_SPAWNING, 0.0, regime, work) <= target:
            out[draw] = 0.0
        else:
            f = _solve(stock, LOG_SPAWNING, target, stock.max_f, regime, work)
            out[draw] = stock.max_f if math.isnan(f) else f


@kernel
def start(
    stock: Stock,
    setup: tuple[Array, Array, bool, bool],
    draws: tuple[Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> None:
    """Fill each draw's first numbers, its initial F, and the share by which it is infeasible.

    `setup` is the fleets' relative rates, multipliers of the numbers at age, whether the initial
    recruitment is R0 and whether fishing is given as a catch. `draws` is R0, that catch or the
    multiplier of the rates, and the first recruitment deviation. A catch is met on the rising side
    of the yield curve, since the other side has a nearly extinct stock.
    """
    rates, by_age, unfished_recruits, as_catch = setup
    r0, fishing, deviation = draws
    numbers, multiplier, excess = outputs
    work, regime = np.zeros((7, len(stock.mortality))), (1.0, 1.0)
    peak = _set_pattern(stock, rates, work)
    kind = YIELD_PER_RECRUIT if unfished_recruits else YIELD
    fmsy = _msy_rate(stock, regime, work)[0] if as_catch else 0.0
    most = _measure(stock, kind, fmsy, regime, work)
    for draw in range(len(r0)):
        f, excess[draw] = fishing[draw] * peak, 0.0
        if as_catch:
            catch = fishing[draw] / r0[draw]
            f = _solve(stock, kind, catch, fmsy, regime, work) if catch < most else fmsy
            excess[draw] = max(1 - most / catch, 0.0) if catch > 0 else 0.0
        born = _equilibrium(stock, f, regime, work)[2]
        if unfished_recruits:
            born = 1.0
        if born <= 0:
            born, excess[draw] = 1e-6, 1.0
        for cell in range(len(stock.sex_share) * stock.ages):
            work[NUMBERS, cell] *= r0[draw] * born * by_age[cell % stock.ages]
        recruit(stock, r0[draw], deviation[draw], work)
        multiplier[draw] = f / peak
        for cell in range(0, work.shape[1], WIDTH):
            store(numbers, (draw, cell), load(work, (NUMBERS, cell)))
