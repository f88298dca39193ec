"""What a user must know of a mode, and of the normal approximation about it."""

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.modes.laplace import Approximation
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.modes.profiles import profile_points
from estimators.age_model.posterior import AgePosterior
from operating_models.dynamics.trajectory import RECRUITS, SB

# A position this far beyond its limit has a value within 1% of a prior's SD of it. Any nearer, and
# the barrier gives it a smaller SE than its prior's, however little the data say.
AT_LIMIT = 0.8
LIMIT_SCORE = 1.96
# The profile must put each 95% limit of R0 within this ratio of that many SEs from the mode.
MOST_MISFIT = 1.35
LEAST_GAP = 0.1  # The same goes for log depletion there, unless it is out by less than this.
CONFLICT = 5.0  # In a prior's SDs.
USE_MCMC = 'Use method = "mcmc"'


def at_limits(posterior: AgePosterior, peak: Peak) -> dict[str, float]:
    """The unknowns whose mode is on a limit of their priors, each with that limit."""
    table, count = posterior.unknowns.table, len(posterior.unknowns.members)
    low, high = (table[:, [at.LOW, at.HIGH]].T - table[:, at.CENTRE]) / table[:, at.SCALE]
    beyond = np.maximum(low - peak.point[:count], peak.point[:count] - high)
    # A small initial F is near 0 on its prior's scale, but is not held there: the fit still curves.
    is_held = (beyond > AT_LIMIT) & peak.is_held[:count]
    nearer = np.where(peak.point[:count] < low, table[:, at.LOW], table[:, at.HIGH])
    limits = posterior.unknowns.values(nearer)
    return {posterior.names[n]: float(limits[n]) for n in np.flatnonzero(is_held)}


def limit_cautions(posterior: AgePosterior, peak: Peak) -> list[str]:
    """A sentence on the unknowns that end on a limit."""
    if not (held := at_limits(posterior, peak)):
        return []
    listed = ", ".join(f"{name} ({limit:.4g})" for name, limit in held.items())
    return [
        f"The mode is on a limit of the prior for {listed}, and the intervals treat that as known. "
        "If the data would go further, widen the limit unless it is firm knowledge. If they say "
        'little of it, give its prior a peak or use method = "mcmc"'
    ]


def _profile_caution(normal: Approximation) -> list[str]:
    """Compare the normal's 95% limits for R0 with the fall in the profile likelihood there."""
    posterior, peak, unknowns = normal.posterior, normal.peak, normal.posterior.unknowns
    count, sd = len(unknowns.members), np.sqrt(normal.covariance[0, 0])
    variables = np.tile(unknowns.variables(peak.point[:count]), (2, 1))
    effects = np.outer([-LIMIT_SCORE, LIMIT_SCORE], normal.covariance[0] / sd)
    wanted = variables[:, 0] + normal.moves(effects)[:, 0]
    variables[:, 0] = wanted.clip(*unknowns.table[0, [at.LOW, at.HIGH]])
    r0 = unknowns.values(variables)[:, 0]
    points = np.vstack([peak.point, profile_points(posterior, peak, r0)])
    density, _, _, depletion = posterior.evaluate(points, jacobian=0.0, gradient=False)
    ratios = np.sqrt(2 * np.maximum(density[0] - density[1:], 0.0)) / LIMIT_SCORE
    findings = [
        f"its {side} 95% limit for R0, {limit:.4g}, "
        + ("is all but ruled out by the data" if ratio > 1 else "leaves out values that fit well")
        for side, limit, ratio, inside in zip(
            ("lower", "upper"), r0, ratios, wanted == variables[:, 0], strict=True
        )
        if ratio > MOST_MISFIT or (inside and ratio < 1 / MOST_MISFIT)
    ]
    # R0 may be normal enough, from its prior, and yet depletion far from linear in it.
    true, drawn = depletion[1:] - depletion[0], normal.log_depletions(effects)
    is_off = np.abs(true - drawn) > np.maximum(LEAST_GAP, (MOST_MISFIT - 1) * np.abs(drawn))
    for n in np.flatnonzero(is_off & (wanted == variables[:, 0]))[: 0 if findings else 1]:
        findings.append(
            f"at an R0 of {r0[n]:.4g} it puts spawning output at "
            f"{np.exp(depletion[0] + drawn[n]):.2f} of unfished, where the model gives "
            f"{np.exp(depletion[1 + n]):.2f}"
        )
    return [f"The normal approximation is poor: {', and '.join(findings)}. {USE_MCMC}"] * bool(
        findings
    )


def _cap_caution(posterior: AgePosterior, peak: Peak) -> list[str]:
    """A sentence on the years whose recruits are all the pups that were born."""
    annual = posterior.histories(peak.point[None]).annual[0]
    pups = annual[:, SB] * posterior.target.life.pups_per_spawner
    years = posterior.data.years[annual[:, RECRUITS] > (1 - at.CORNER) * pups]
    return [
        f"Every pup survives in {', '.join(map(str, years))}, so the cap on recruits shapes the "
        "fit. Check the litter size, the stock-recruit curve and recruitment.sd"
    ] * bool(len(years) and not posterior.target.life.as_synthesis)


def conflict_cautions(posterior: AgePosterior, peak: Peak) -> list[str]:
    """A sentence on the unknowns whose mode is one that their priors all but rule out."""
    unknowns, values = posterior.unknowns, posterior.values(peak.point)
    has_peak = (unknowns.table[:, at.PRECISION] > 0) | (unknowns.table[:, at.ABOVE] != 0)
    has_peak &= ~peak.is_held[: len(has_peak)]
    centre, scales = unknowns.table[:, at.CENTRE], unknowns.scales
    scores = np.abs(unknowns.variables(peak.point[: len(scales)]) - centre) / scales
    scores *= np.sqrt(min(posterior.settings.weights.priors, 1.0))
    listed = ", ".join(
        f"{posterior.names[n]} ({values[n]:.4g})"
        for n in np.flatnonzero(has_peak & (scores > CONFLICT))
    )
    return [
        f"The data and the priors conflict: the mode is over {CONFLICT:g} of its prior's SDs from "
        f"the median for {listed}. Check the prior and its unit, since it may pull the fit far"
    ] * bool(listed)


def approximation_cautions(normal: Approximation) -> list[str]:
    """Sentences on where the normal is poor."""
    posterior, cautions = normal.posterior, []
    if vague := [posterior.names[n] for n in np.flatnonzero(normal.beyond_prior)]:
        cautions.append(
            f"The normal approximation is poor: the data say little of {', '.join(vague)}, "
            f"so the mode is arbitrary. {USE_MCMC}"
        )
    if posterior.r0_column is not None and "r0" not in (*vague, *at_limits(posterior, normal.peak)):
        cautions += _profile_caution(normal)
    return cautions + _cap_caution(posterior, normal.peak)
