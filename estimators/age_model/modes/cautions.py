"""What a user must know of a mode, and of the normal approximation about it."""

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.modes.laplace import Approximation
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.modes.profiles import profile_points
from estimators.age_model.posterior import AgePosterior

AT_LIMIT = 1.25  # A position this far beyond its limit has a value within 0.2% of an SD of it.
LIMIT_SCORE = 1.96
# The profile must put each 95% limit of R0 within this ratio of that many SEs from the mode.
MOST_MISFIT = 1.35
USE_MCMC = 'Use method = "mcmc"'


def at_limits(posterior: AgePosterior, peak: Peak) -> dict[str, float]:
    """The unknowns whose mode is on a limit of their priors, each with that limit."""
    table, count = posterior.unknowns.table, len(posterior.unknowns.members)
    low, high = (table[:, [at.LOW, at.HIGH]].T - table[:, at.CENTRE]) / table[:, at.SCALE]
    beyond = np.maximum(low - peak.point[:count], peak.point[:count] - high)
    # A small initial F is near 0 on its prior's scale, but is not held there: the fit still curves.
    is_held = (beyond > AT_LIMIT) & (np.diag(peak.covariance)[:count] > 1.0)
    nearer = np.where(peak.point[:count] < low, table[:, at.LOW], table[:, at.HIGH])
    limits = posterior.unknowns.values(nearer)
    return {posterior.names[n]: float(limits[n]) for n in np.flatnonzero(is_held)}


def limit_cautions(posterior: AgePosterior, peak: Peak) -> list[str]:
    """A sentence on the unknowns that end on a limit."""
    if not (held := at_limits(posterior, peak)):
        return []
    listed = ", ".join(f"{name} ({limit:.4g})" for name, limit in held.items())
    return [
        f"The mode is on a limit of the prior for {listed}. The data would go further, so the "
        "limit shapes the results, and the intervals treat it as known. Widen it unless it is firm "
        "knowledge"
    ]


def _profile_caution(normal: Approximation) -> list[str]:
    """Compare the normal's 95% limits for R0 with the fall in the profile likelihood there."""
    posterior, peak, unknowns = normal.posterior, normal.peak, normal.posterior.unknowns
    count, sd = len(unknowns.members), np.sqrt(normal.covariance[0, 0])
    variables = np.tile(unknowns.variables(peak.point[:count]), (2, 1))
    wanted = variables[:, 0] + LIMIT_SCORE * sd * np.array([-1, 1])
    variables[:, 0] = wanted.clip(*unknowns.table[0, [at.LOW, at.HIGH]])
    r0 = unknowns.values(variables)[:, 0]
    points = np.vstack([peak.point, profile_points(posterior, peak, r0)])
    density = posterior.evaluate(points, jacobian=0.0, gradient=False).density
    ratios = np.sqrt(2 * np.maximum(density[0] - density[1:], 0.0)) / LIMIT_SCORE
    findings = [
        f"its {side} 95% limit for R0, {limit:.4g}, "
        + ("is all but ruled out by the data" if ratio > 1 else "leaves out values that fit well")
        for side, limit, ratio, inside in zip(
            ("lower", "upper"), r0, ratios, wanted == variables[:, 0], strict=True
        )
        if ratio > MOST_MISFIT or (inside and ratio < 1 / MOST_MISFIT)
    ]
    return [f"The normal approximation is poor: {', and '.join(findings)}. {USE_MCMC}"] * bool(
        findings
    )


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
    return cautions
