"""Conditioning: each replicate's past, drawn under its operating model's own assumptions.

With real indices or lengths the draws come from the posterior that the matching estimator would
give. Without them they come from the priors. Either way, they are truncated to those that can take
the catch and that end within the stated range of depletion.
"""

from collections.abc import Sequence

import numpy as np

from estimators.protocol import FitError
from mse.conditioning.fits import Draws
from mse.conditioning.from_priors import draw_history, share_in_range
from mse.conditioning.own_values import from_pool, with_own_values
from mse.conditioning.pool import fill_pool
from mse.conditioning.unconditioned import UnconditionedModel
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream


def condition(unconditioned: UnconditionedModel, seed: int, replicates: Sequence[int]) -> Draws:
    """A row of unknowns for each replicate; it does not depend on which others are asked for."""
    try:
        return _condition(unconditioned, seed, replicates)
    except (FitError, InputError) as error:
        name = unconditioned.model.name
        raise InputError(f"operating model '{name}' cannot be conditioned: {error}") from None


def _condition(unconditioned: UnconditionedModel, seed: int, replicates: Sequence[int]) -> Draws:
    name = unconditioned.model.name
    if unconditioned.has_own_values:
        return joined([with_own_values(unconditioned, seed, number) for number in replicates])
    streams = [stream(seed, name, number, "history") for number in replicates]
    shared = stream(seed, name, "conditioning")
    if not unconditioned.is_fitted:
        has_range = unconditioned.settings.depletion
        share = share_in_range(unconditioned, shared) if has_range else np.nan
        return joined([draw_history(unconditioned, share, rng) for rng in streams])
    pool, record = fill_pool(unconditioned.fitter(), shared)
    if unconditioned.estimated:
        return joined([from_pool(unconditioned, pool, rng) | record.repeated(1) for rng in streams])
    picks = [rng.integers(len(pool["deviations"])) for rng in streams]
    return {key: values[picks] for key, values in pool.items()} | record.repeated(len(picks))


def joined(parts: Sequence[Draws]) -> Draws:
    """The rows of several sets of draws, in order."""
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
