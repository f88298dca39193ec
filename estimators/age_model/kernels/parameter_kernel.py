"""From a position to the model's numbers, with the cost of their priors, and back again."""

import math

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Births, Life, Parameters, Work
from estimators.age_model.kernels.maths_kernel import TINY, add
from estimators.sampling.prior_kernel import constrain, from_score
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    load,
    log,
    maximum,
    spread,
    store,
)

INSIDE = 1e-14  # In SDs of a prior.


@subroutine
def _log_term(multiple: float, distance: Lanes) -> tuple[Lanes, Lanes]:
    """multiple x log(distance), and its slope."""
    if not multiple:
        return spread(0.0), spread(0.0)
    distance = maximum(distance, TINY)
    return multiple * log(distance), multiple / distance


@subroutine
def fill_values(parameters: Parameters, position: Array, gradient: Array, work: Work) -> None:
    """Fill the slots, and start `gradient` with the derivative of the priors' costs."""
    priors, weights, values = parameters.priors, work.weights, work.values[at.VALUE]
    for n in range(len(priors)):
        own = priors[n]
        centre, scale = own[at.CENTRE], own[at.SCALE]
        low, high = own[at.LOW], own[at.HIGH]
        inside = constrain(load(position, n), (low - centre) / scale, (high - centre) / scale)
        y, slope = centre + scale * inside.value, scale * inside.slope
        # Rounding must not take it to a limit or beyond: a theta of 0 or less has no density.
        least = low + INSIDE * scale
        y = if_less(y, least, least, if_less(high, y, high, y))

        score = (y - own[at.MEAN]) * own[at.PRECISION]
        above, by_above = _log_term(own[at.ABOVE], y - own[at.FLOOR])
        below, by_below = _log_term(own[at.BELOW], own[at.CEILING] - y)
        cost = 0.5 * score * score + above + below + own[at.LINEAR] * y
        by_y = score * own[at.PRECISION] + by_above - by_below + own[at.LINEAR]
        if own[at.INVERSE]:
            cost, by_y = cost + own[at.INVERSE] / y, by_y - own[at.INVERSE] / (y * y)
        store(work.costs, at.FIRST_PRIOR + n, cost)
        by_y *= weights[at.FIRST_PRIOR + n]

        value, by_value = y, spread(1.0)
        if own[at.IS_EMPIRICAL]:
            value, by_value = from_score(y, priors, n)
        for _ in range(int(own[at.EXPS])):
            value = exp(value)
            by_value *= value
        if own[at.SOFT_BOUNDS]:
            above, by_above = _log_term(-own[at.SOFT_BOUNDS], y - low + at.SOFT_MARGIN)
            below, by_below = _log_term(-own[at.SOFT_BOUNDS], high - y + at.SOFT_MARGIN)
            add(work.costs, at.SOFT_COST, above + below)
            by_y += by_above - by_below
        add(work.costs, at.JACOBIAN, -inside.log_jacobian)
        store(gradient, n, by_y * slope - weights[at.JACOBIAN] * inside.jacobian_gradient)
        store(values, n, value)
        store(work.values, (at.SLOPE, n), by_value * slope)

    for n in range(len(parameters.links)):
        link = parameters.links[n]
        factor = parameters.link_factors[n] * exp(load(values, link[at.LOG_MULTIPLIER]))
        value = factor * load(values, link[at.SOURCE]) + load(values, link[at.ADD])
        store(values, link[at.TARGET], value)
        store(work.values, (at.SLOPE, link[at.TARGET]), factor)


@subroutine
def through_values(parameters: Parameters, gradient: Array, work: Work) -> None:
    """Carry the derivatives in the slots back through the links, and add them to `gradient`."""
    values, by_values, slopes = (
        work.values[at.VALUE],
        work.values[at.BY_VALUE],
        work.values[at.SLOPE],
    )
    for n in range(len(parameters.links) - 1, -1, -1):
        link = parameters.links[n]
        by_target = load(by_values, link[at.TARGET])
        by_source = by_target * load(slopes, link[at.TARGET])
        add(by_values, link[at.ADD], by_target)
        add(by_values, link[at.SOURCE], by_source)
        add(by_values, link[at.LOG_MULTIPLIER], by_source * load(values, link[at.SOURCE]))
    for n in range(len(parameters.priors)):
        add(gradient, n, load(by_values, n) * load(slopes, n))


@subroutine
def fill_mortality(life: Life, work: Work) -> None:
    """Fill M in every era and cell, and the fish on 1 January for each recruit of each sex."""
    values, cells = work.values[at.VALUE], len(life.sex_share) * life.ages
    for era in range(len(work.mortality)):
        for cell in range(cells):
            store(work.mortality, (era, cell), spread(0.0))
    for n in range(len(life.mortality_terms)):
        term = life.mortality_terms[n]
        rate = load(values, term[at.RATE]) * load(values, term[at.MULTIPLIER])
        place = term[at.TERM_ERA], term[at.TERM_CELL]
        add(work.mortality, place, life.mortality_weights[n] * rate)
    for sex in range(len(life.sex_share)):
        carried_back = exp(life.settlement * load(work.mortality, (0, sex * life.ages)))
        store(work.totals, at.SEX_SHARE + sex, life.sex_share[sex] * carried_back)


@subroutine
def through_mortality(life: Life, work: Work) -> None:
    """The reverse of `fill_mortality`."""
    values, by_values = work.values[at.VALUE], work.values[at.BY_VALUE]
    for sex in range(len(life.sex_share)):
        by_share = load(work.totals, at.BY_LOG_SHARE + sex)
        add(work.by_mortality, (0, sex * life.ages), life.settlement * by_share)
    for n in range(len(life.mortality_terms)):
        term = life.mortality_terms[n]
        place = term[at.TERM_ERA], term[at.TERM_CELL]
        by_term = life.mortality_weights[n] * load(work.by_mortality, place)
        add(by_values, term[at.RATE], by_term * load(values, term[at.MULTIPLIER]))
        add(by_values, term[at.MULTIPLIER], by_term * load(values, term[at.RATE]))


@subroutine
def fill_deviations(births: Births, scores: Array, work: Work) -> None:
    """Fill each birth year's log multiplier, from an AR(1) series of the `scores` (n, lane)."""
    for row in range(len(births.offsets)):
        store(work.deviations, row, spread(births.offsets[row]))
    rho, deviation, main_sum = births.autocorrelation, spread(0.0), spread(0.0)
    for n in range(len(scores)):
        score = load(scores, n)
        deviation = rho * deviation + births.sd * (math.sqrt(1 - rho**2) if n else 1.0) * score
        add(work.deviations, births.first + n, deviation)
        cost = at.RECRUITMENT if n < births.late else at.LATE_RECRUITMENT
        add(work.costs, cost, 0.5 * score * score)
        if births.main <= n < births.late:
            main_sum += deviation
    if births.sum_to_zero:  # The mean keeps its prior, and so is 0 at the mode.
        for n in range(births.main, births.late):
            add(work.deviations, births.first + n, main_sum / (births.main - births.late))


@subroutine
def through_deviations(births: Births, scores: Array, gradient: Array, work: Work) -> None:
    """The reverse of `fill_deviations`. It fills the `gradient` of the scores."""
    by_mean, by_deviation, rho = spread(0.0), spread(0.0), births.autocorrelation
    if births.sum_to_zero:
        for n in range(births.main, births.late):
            by_mean += load(work.by_deviations, births.first + n) / (births.main - births.late)
    for n in range(len(scores) - 1, -1, -1):
        by_deviation = rho * by_deviation + load(work.by_deviations, births.first + n)
        if births.main <= n < births.late:
            by_deviation += by_mean
        weight = work.weights[at.RECRUITMENT if n < births.late else at.LATE_RECRUITMENT]
        slope = births.sd * (math.sqrt(1 - rho**2) if n else 1.0)
        store(gradient, n, slope * by_deviation + weight * load(scores, n))
