"""The pool of fitted histories, filled until those that can be used have the ESS asked for.

The first fit ignores the depletion range, and so shows how much of the posterior the range leaves.
If that is too little, the range goes inside the sampler as "walls": a penalty on depletion outside
it. More fits make up for the draws that cannot be used.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.protocol import FitError
from estimators.sampling.convergence import LEAST_ESS
from estimators.sampling.walls import Walls
from mse.conditioning.fits import ConditioningFit, Draws, HistoryFitter
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

ENOUGH_IN_RANGE = 0.25  # With this share of draws in range, longer chains beat harder walls.
MOST_WALLED_FITS = 5
MOST_FAILURES = 2  # Walled fits that do not converge.
SOFTENING = 4.0  # After each of those, the walls are made this much softer.
MOST_FITS = 8  # Further fits, to top the pool up.
LONGEST_FIT = 5000  # In effective draws, unless more are wanted in all.
# The most that a range may add to the yearly errors' sum of squared scores: a ten-sigma event.
MOST_STRAIN = 100.0


class ConditioningRecord(NamedTuple):
    """How the draws were made. The results store each field as a variable of the same name."""

    draws_proposed: int
    draws_rejected: int
    conditioning_ess: float = np.nan
    conditioning_ess_wanted: float = np.nan
    conditioning_range_probability: float = np.nan
    conditioning_rival_probability: float = np.nan
    conditioning_limits_reached: float = np.nan
    conditioning_index_values: int = 0
    conditioning_length_samples: int = 0

    def repeated(self, count: int) -> Draws:
        """The fields as arrays, to go beside that many draws."""
        return {key: np.full(count, value) for key, value in self._asdict().items()}


class MeasuredFit(NamedTuple):
    """A converged fit, and the effective number of its usable histories."""

    fit: ConditioningFit
    ess: float

    @classmethod
    def of(cls, fit: ConditioningFit) -> "MeasuredFit":
        """Measure a fit."""
        return cls(fit, fit.usable_ess())


def cannot_take_catch(tried: int) -> InputError:
    """The error for draws of which none is feasible."""
    return InputError(
        f"none of {tried} draws can take the recorded catch. Allow a larger stock (r0 or K) or "
        "a lower initial F, or check the units of catch and weight"
    )


def cannot_reach_range(depletion: list[float], reached: Array) -> InputError:
    """The error for a range in which no draw ends, given where the feasible ones do."""
    low, high = depletion
    nearest = reached[np.abs(reached - (low + high) / 2).argmin()]
    return InputError(
        f"no history that was tried ends within the depletion range, {low:g} to {high:g}; the "
        f"nearest ends at {nearest:.3g}. Widen the range or the priors"
    )


def fill_pool(fitter: HistoryFitter, rng: np.random.Generator) -> tuple[Draws, ConditioningRecord]:
    """Equally likely usable histories, and the record of how they were found."""
    wanted, depletion = fitter.settings.conditioning_ess, fitter.settings.depletion
    free = fitter.fit(wanted, rng)
    feasible, usable, converged = free.ends.feasible, free.ends.usable, free.convergence.converged
    is_cut = (usable != feasible).any()
    if not converged and not is_cut:  # A range might cut off whatever troubled the fit.
        raise _not_converged(fitter, free)
    if not feasible.any():
        raise cannot_take_catch(len(feasible))
    parts, share = [MeasuredFit.of(free)] if converged else [], usable.sum() / feasible.sum()
    if not parts or (parts[0].ess < wanted and not usable.all()):
        # Walls cost weighted draws nothing, and their longer runs hold few more distinct draws.
        prefer_walls = share < ENOUGH_IN_RANGE or free.by_chain is None
        if is_cut and (prefer_walls or not parts):
            parts = [_between_walls(fitter, free, parts, rng)]
        _top_up(fitter, parts, rng)
    fits, sizes = [part.fit for part in parts], [part.fit.ends.usable.sum() for part in parts]
    pool = {
        key: np.concatenate([fit.draws[key][fit.ends.usable] for fit in fits]) for key in free.draws
    }
    largest = fits[int(np.argmax(sizes))]
    return pool, ConditioningRecord(
        draws_proposed=sum(fit.proposed for fit in fits),
        draws_rejected=sum(
            fit.rejected + round((fit.proposed - fit.rejected) * (1 - fit.ends.usable.mean()))
            for fit in fits
        ),
        conditioning_ess=_pooled_ess(parts),
        conditioning_ess_wanted=wanted,
        conditioning_range_probability=share if depletion else np.nan,
        conditioning_rival_probability=largest.rival_probability,
        conditioning_limits_reached=largest.limits_reached,
        conditioning_index_values=len(fitter.data.observed.rows),
        conditioning_length_samples=sum(len(series.years) for series in fitter.data.lengths),
    )


def _not_converged(fitter: HistoryFitter, fit: ConditioningFit) -> InputError:
    if fit.walls:
        return InputError(
            f"its fit within the depletion range did not converge ({fit.convergence.problem}). "
            "Widen the range, or check that the catch and the indices allow it"
        )
    if fitter.data.lengths:
        return InputError(
            f"its fit to the lengths did not converge ({fit.convergence.problem}). Narrow the "
            "priors that the lengths say little about, lower their weight in length_errors, or "
            "set fit_lengths = false"
        )
    return InputError(
        f"its fit to the indices did not converge ({fit.convergence.problem}). Indices that "
        "conflict, or SEs that are too small, are the usual cause; try fixed_sd"
    )


def _between_walls(
    fitter: HistoryFitter, free: ConditioningFit, parts: list[MeasuredFit], rng: np.random.Generator
) -> MeasuredFit:
    """The best of `parts` and of fits between walls, which harden until enough draws stay in."""
    depletion, wanted = fitter.settings.depletion, fitter.settings.conditioning_ess
    assert depletion is not None
    reached = free.ends.depletion[free.ends.feasible]
    walls, parts, failed = Walls.against(depletion, np.log(reached)), list(parts), []
    for _ in range(MOST_WALLED_FITS):
        try:
            fit = fitter.fit(wanted, rng, walls)
        except FitError:  # Nothing within the range can take the catch.
            break
        assert fit.walls is not None
        own = fit.ends.depletion[fit.ends.feasible]
        reached = np.append(reached, own)
        if not fit.convergence.converged:
            failed.append(fit)
            if len(failed) == MOST_FAILURES or (parts and parts[-1].fit.walls):
                break
            walls = replace(walls, softness=SOFTENING * walls.softness)
            continue
        parts.append(MeasuredFit.of(fit))
        beyond = np.abs(walls.outside(np.log(own)))
        if (
            parts[-1].ess >= wanted
            or failed
            or not len(own)
            or (beyond == 0).mean() >= ENOUGH_IN_RANGE
        ):
            break
        walls = fit.walls.hardened(float(np.median(beyond[beyond > 0])))
    best = max(parts, key=lambda part: part.ess, default=None)
    if best is None or not best.ess:
        if hopeful := [fit for fit in (free, *failed) if fit.ends.usable.any()]:
            raise _not_converged(fitter, hopeful[-1])
        raise cannot_reach_range(depletion, reached)
    strain = best.fit.squared_errors[best.fit.ends.usable].mean() - free.squared_errors.mean()
    if strain > MOST_STRAIN:
        raise InputError(
            f"the depletion range, {depletion[0]:g} to {depletion[1]:g}, can be reached only by "
            "recruitment or process errors far beyond their SD. Without it the median depletion "
            f"is {np.median(free.ends.depletion):.2g}. Move the range, or widen the priors"
        )
    return best


def _top_up(fitter: HistoryFitter, parts: list[MeasuredFit], rng: np.random.Generator) -> None:
    """Add independent fits like the first, until the ESS is reached or `MOST_FITS` are made."""
    wanted, first = fitter.settings.conditioning_ess, parts[0]
    if first.fit.walls and first.fit.by_chain is None:
        return  # Importance sampling between walls has already run as long as it may.
    yielded = min(first.ess / first.fit.convergence.ess, 1.0)
    for _ in range(MOST_FITS):
        if (lacking := wanted - _pooled_ess(parts)) <= 0:
            return
        aim = np.clip(1.2 * lacking / yielded, LEAST_ESS, max(wanted, LONGEST_FIT))
        try:
            fit = fitter.fit(math.ceil(aim), rng, first.fit.walls)
        except FitError:  # What has been found still stands, and any shortfall is reported.
            continue
        if fit.convergence.converged and fit.ends.usable.any():
            parts.append(MeasuredFit.of(fit))


def _pooled_ess(parts: list[MeasuredFit]) -> float:
    """1 / sum(w^2 / ESS), where w is each fit's share of the usable rows."""
    if len(parts) == 1:
        return parts[0].ess
    sizes = np.array([part.fit.ends.usable.sum() for part in parts])
    return float(1 / ((sizes / sizes.sum()) ** 2 / [part.ess for part in parts]).sum())
