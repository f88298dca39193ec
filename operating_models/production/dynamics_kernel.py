"""The surplus production dynamics, with the fleets and outputs of the age-structured model."""

import math

import numpy as np

from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel
from operating_models.dynamics.fleet_kernel import allocate, scale_back, tally
from operating_models.dynamics.trajectory import (
    BIOMASS,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FLEET_COLUMNS,
    RECRUITS,
    SB,
    SPR,
    F,
    Trajectory,
)
from operating_models.production.curve import (
    DEPLETION_FLOOR,
    K_ROW,
    MOST_HARVEST,
    PLIM_ROW,
    POWER_ROW,
    R_ROW,
)


@kernel
def simulate(
    parameters: Array,
    biomass: Array,
    controls: Array,
    deviations: Array,
    scaling: Array,
    path: Trajectory,
) -> None:
    """Advance `biomass` in place, and fill `path`.

        growth = scaling x r (1 - (B/K)^(m-1)) / (m-1) x min(1, B / (Plim K))
        next B = max(B (1 + growth - H), DEPLETION_FLOOR x K) exp(deviation)

    H is the sum of the fleets' death rates, at most `MOST_HARVEST`. Every fleet and every index
    sees the whole biomass at the start of the year.

        parameters  (row, draw), with the rows that `curve` names
        biomass     (draw,)
        controls    (draw or 1, year, fleet, column)
        deviations  (draw or 1, year)
        scaling     (year,)
    """
    annual, fleets, abundance = path.annual, path.fleets, path.abundance
    years, fleet_count = controls.shape[1:3]
    rates = np.zeros((fleet_count, FLEET_COLUMNS))
    in_numbers = np.zeros(fleet_count, dtype=np.bool_)
    for draw in range(len(biomass)):
        k, r, power = parameters[K_ROW, draw], parameters[R_ROW, draw], parameters[POWER_ROW, draw]
        blim = parameters[PLIM_ROW, draw] * k
        for year in range(years):
            stock, row = biomass[draw], annual[draw, year]
            year_controls = controls[draw % len(controls), year]
            harvest = 0.0
            for fleet in range(fleet_count):
                rates[fleet, EXPOSED_WEIGHT] = rates[fleet, EXPOSED_NUMBER] = stock
                allocate(year_controls, rates, fleet, stock, MOST_HARVEST)
                harvest += rates[fleet, DEATH_RATE]
            if harvest > MOST_HARVEST:
                scale_back(rates, MOST_HARVEST / harvest)
                harvest = MOST_HARVEST
            tally(year_controls, rates, in_numbers, row)
            row[SB] = row[BIOMASS] = stock
            row[RECRUITS] = row[SPR] = math.nan
            row[F] = -math.log1p(-harvest)
            for index in range(abundance.shape[2]):
                abundance[draw, year, index] = stock
            kept_year = year - (years - fleets.shape[1])
            if kept_year >= 0:
                for fleet in range(fleet_count):
                    for item in range(FLEET_COLUMNS):
                        fleets[draw, kept_year, fleet, item] = rates[fleet, item]
            growth = -r * scaling[year] * math.expm1(power * math.log(stock / k)) / power
            if stock < blim:
                growth *= stock / blim
            expected = max(stock * (1 + growth - harvest), DEPLETION_FLOOR * k)
            biomass[draw] = expected * math.exp(deviations[draw % len(deviations), year])
