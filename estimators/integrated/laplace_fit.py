"""A fit by the normal approximation about the mode, and about any rival to it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.histories import Histories
from estimators.age_model.modes.cautions import (
    approximation_cautions,
    at_limits,
    conflict_cautions,
    limit_cautions,
)
from estimators.age_model.modes.laplace import Approximation
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from estimators.protocol import Convergence, FitError, FitOptions, Mode
from operating_models.common.settings import Array

LEAST_PROBABILITY = 0.02  # A rival with less is left out.
LEAST_POSSIBLE = 0.4  # With a smaller share of possible draws, the mode is hardly possible itself.


@dataclass(frozen=True, kw_only=True, eq=False)
class LaplaceEstimate(AgeEstimate):
    """Draws from a normal distribution about each peak, in proportion to its mass."""

    peak_of_draw: Array  # (draw,) 0 for the best peak

    def modes(self) -> list[Mode]:
        members = [self.peak_of_draw == n for n in np.unique(self.peak_of_draw)]
        found = [
            Mode(
                label=f"R0 near {np.median(self.final.r0[own]):.3g}",
                probability=own.mean(),
                draws=own,
            )
            for own in members
        ]
        return sorted(found, key=lambda mode: -mode.probability) if len(found) > 1 else []

    def limits_reached(self) -> list[str]:
        return limit_cautions(self.posterior, self.peak)

    def cautions(self) -> list[str]:
        cautions = super().cautions() + conflict_cautions(self.posterior, self.peak)
        if modes := self.modes():
            listed = "; ".join(f"{mode.probability:.0%} with {mode.label}" for mode in modes)
            cautions.append(
                f"The fit has rival modes ({listed}). Their weights rest on the normal "
                "approximation, and are rough"
            )
        return cautions + approximation_cautions(Approximation(self.posterior, self.peak))


def laplace_fit(
    posterior: AgePosterior, peak: Peak, options: FitOptions, notes: tuple[str, ...]
) -> LaplaceEstimate:
    """As many draws as the effective sample size that is aimed at, in mirrored pairs."""
    normals = [Approximation(posterior, own) for own in (peak, *peak.rivals)]
    shares = special.softmax([own.log_mass for own in normals])
    shares[1:] *= shares[1:] >= LEAST_PROBABILITY
    pairs = (
        np.ceil(shares / shares.sum() * options.ess / 2)
        .astype(int)
        .clip(np.eye(len(shares), dtype=int)[0])
    )
    draws = []
    for normal, count in zip(normals, pairs, strict=True):
        if count:
            scores = options.rng.standard_normal((count, posterior.size))
            draws.append(normal.draw(np.vstack([scores, -scores])))
    points = np.concatenate([own.points for own in draws])
    histories = Histories(*map(np.concatenate, zip(*(own.histories for own in draws), strict=True)))
    # Callers thin draws by taking them at even steps, or the first so many.
    order, problem = options.rng.permutation(len(points)), peak.problem
    for what, outside in posterior.stock.slots.impossible(histories.values).items():
        order = order[~outside[order]]  # As in an operating model, this cuts the prior off.
        if len(order) < LEAST_POSSIBLE * len(points):
            raise FitError(f"the fit puts {what}. Limit the priors that its link depends on")
    if "r0" in (held := at_limits(posterior, peak)):
        problem = problem or (
            f"R0 ends on its prior's limit, {held['r0']:.4g}, so the data do not give the stock's "
            f"size and it has no SE. Give {posterior.settings.scale_key} a prior with a peak, or "
            'use method = "mcmc"'
        )
    return LaplaceEstimate.of(
        posterior,
        points[order],
        options.rng,
        histories=histories.select(order),
        known_peak=peak,
        notes=notes,
        convergence=Convergence(problem=problem),
        peak_of_draw=np.repeat(np.arange(len(pairs)), 2 * pairs)[order],
    )
