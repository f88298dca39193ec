"""The dynamics and equilibria of draws that each have their own M, gear and steepness.

Each kernel calls its namesake once for each draw, with that draw's `Stock`.
"""

from operating_models.age_structured import dynamics_kernel, equilibrium_kernel
from operating_models.age_structured.arrays import StockDraws
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel
from operating_models.dynamics.population import Multipliers, ReferencePoints
from operating_models.dynamics.trajectory import Environment, Trajectory
from operating_models.stock.at_age import Stock


@kernel
def _own_stock(shared: Stock, draws: StockDraws, draw: int) -> Stock:
    return Stock(
        ages=shared.ages,
        sex_share=draws.sex_share[draw],
        mortality=draws.mortality[draw],
        weight=shared.weight,
        spawning=shared.spawning,
        selectivity=draws.selectivity[draw],
        catch_weight=draws.catch_weight[draw],
        counted_number=draws.counted_number[draw],
        counted_weight=draws.counted_weight[draw],
        fates=draws.fates[draw],
        peak_selectivity=draws.peak_selectivity[draw],
        index_weight=shared.index_weight,
        index_timing=shared.index_timing,
        low_fecundity=shared.low_fecundity,
        compensation=draws.compensation[draw],
        beta=shared.beta,
        pups_per_spawner=shared.pups_per_spawner,
        unfished_spawning=draws.unfished_spawning[draw],
        unfished_spawning_now=draws.unfished_spawning_now[draw],
        max_f=shared.max_f,
    )


@kernel
def _row(values: Array, draw: int) -> Array:
    """A draw's part (1, ...) of an array (draw or 1, ...)."""
    row = draw % len(values)
    return values[row : row + 1]


@kernel
def simulate(
    shared: Stock,
    draws: StockDraws,
    r0: Array,
    numbers: Array,
    controls: Array,
    in_numbers: Array,
    environment: Environment,
    path: Trajectory,
    start: int,
    stop: int,
) -> None:
    """See `dynamics_kernel.simulate`."""
    for n in range(len(r0)):
        dynamics_kernel.simulate(
            _own_stock(shared, draws, n),
            _row(r0, n),
            _row(numbers, n),
            _row(controls, n),
            in_numbers,
            Environment(_row(environment.deviations, n), environment.scaling),
            Trajectory(_row(path.annual, n), _row(path.fleets, n), _row(path.abundance, n)),
            start,
            stop,
        )


@kernel
def reference_points(
    shared: Stock,
    draws: StockDraws,
    r0: Array,
    patterns: Array,
    regime: Multipliers,
    out: ReferencePoints,
) -> None:
    """See `equilibrium_kernel.reference_points`."""
    for n in range(len(patterns)):
        own = ReferencePoints(
            _row(out.recent_f, n),
            _row(out.msy, n),
            _row(out.sbmsy, n),
            _row(out.bmsy, n),
            _row(out.sb0, n),
            _row(out.fmsy, n),
            _row(out.flim, n),
            _row(out.fcrash, n),
            _row(out.spr_msy, n),
            _row(out.unfished_spawning, n),
        )
        stock = _own_stock(shared, draws, n % len(r0))
        equilibrium_kernel.reference_points(stock, _row(r0, n), _row(patterns, n), regime, own)


@kernel
def rate_for_spawning(
    shared: Stock,
    draws: StockDraws,
    patterns: Array,
    regime: Multipliers,
    spawning: Array,
    out: Array,
) -> None:
    """See `equilibrium_kernel.rate_for_spawning`."""
    for n in range(len(patterns)):
        equilibrium_kernel.rate_for_spawning(
            _own_stock(shared, draws, n), _row(patterns, n), regime, _row(spawning, n), _row(out, n)
        )
