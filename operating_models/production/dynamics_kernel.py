"""The surplus production dynamics, with the fleets and outputs of the age-structured model."""

import math

import numpy as np

from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.fleet_kernel import allocate, scale_back, tally
from operating_models.production.curve import DEPLETION_FLOOR, MOST_HARVEST


@kernel
def simulate(
    parameters: Array,
    biomass: Array,
    forcing: tuple[Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> None:
    """Advance `biomass` in place. `parameters` has rows K, r, m - 1 and Plim."""
    controls, deviations, scaling = forcing
    annual, fleets, abundance = outputs
    years, fleet_count = controls.shape[1:3]
    rates = np.zeros((fleet_count, column.FLEET_COLUMNS))
    in_numbers = np.zeros(fleet_count, dtype=np.bool_)
    for draw in range(len(biomass)):
        k, r, power = parameters[0, draw], parameters[1, draw], parameters[2, draw]
        faltering = parameters[3, draw] * k
        for year in range(years):
            stock, own, row = (
                biomass[draw],
                controls[draw % len(controls), year],
                annual[draw, year],
            )
            harvest = 0.0
            for fleet in range(fleet_count):
                rates[fleet, column.EXPOSED_WEIGHT] = rates[fleet, column.EXPOSED_NUMBER] = stock
                allocate(own, rates, fleet, stock, MOST_HARVEST)
                harvest += rates[fleet, column.DEATH_RATE]
            if harvest > MOST_HARVEST:
                scale_back(rates, MOST_HARVEST / harvest)
                harvest = MOST_HARVEST
            tally(own, rates, in_numbers, row)
            row[column.SB] = row[column.BIOMASS] = stock
            row[column.RECRUITS] = row[column.SPR] = math.nan
            row[column.F] = -math.log1p(-harvest)
            for index in range(abundance.shape[2]):
                abundance[draw, year, index] = stock
            kept_year = year - (years - fleets.shape[1])
            if kept_year >= 0:
                for fleet in range(fleet_count):
                    for item in range(column.FLEET_COLUMNS):
                        fleets[draw, kept_year, fleet, item] = rates[fleet, item]
            growth = -r * scaling[year] * math.expm1(power * math.log(stock / k)) / power
            if stock < faltering:
                growth *= stock / faltering
            expected = max(stock * (1 + growth - harvest), DEPLETION_FLOOR * k)
            biomass[draw] = expected * math.exp(deviations[draw % len(deviations), year])
