"""Conditioning where numbers of the biology or the gear are priors.

Where there are lengths, the fit estimates those that it can. Each replicate draws its own values of
the others, and is then conditioned on them alone, as a cell of a grid is. So the data set its scale
and its recruitments, but do not move those values from their priors.

Values that are impossible, or under which no past can be found, are drawn again and counted.
"""

from dataclasses import replace

import numpy as np

from estimators.protocol import FitError
from estimators.sampling.convergence import LEAST_ESS
from mse.conditioning.fits import Draws, final_states
from mse.conditioning.from_priors import try_history
from mse.conditioning.pool import cannot_take_catch, fill_pool
from mse.conditioning.unconditioned import UnconditionedModel
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.common.variation import dotted
from operating_models.truth.settings import AgeStructured

# How often one replicate may draw again, which is less where each try costs more.
MOST_IMPOSSIBLE = 2000
MOST_WITHOUT_PAST = 300
MOST_FAILED_FITS = 25


def with_own_values(unconditioned: UnconditionedModel, seed: int, number: int) -> Draws:
    """One replicate's row of unknowns, with its `values` in the order of `model.parameters`."""
    settings, name = unconditioned.settings, unconditioned.model.name
    assert isinstance(settings, AgeStructured)
    # Each prior has a stream of its own, so that adding one does not change the others' draws.
    priors = [
        (place, prior, stream(seed, name, number, "value", dotted(place)))
        for place, prior in settings.priors.items()
        if place not in unconditioned.estimated
    ]
    rng, is_fitted = stream(seed, name, number, "history"), unconditioned.is_fitted
    impossible = without_past = 0
    while True:
        values = {place: float(prior.quantile(own.random())) for place, prior, own in priors}
        try:
            own_model = unconditioned.with_values(values)
        except InputError as error:
            if (impossible := impossible + 1) == MOST_IMPOSSIBLE:
                raise _gave_up(f"{impossible} draws of its priors were impossible", error) from None
            continue
        try:
            draw = _fitted(own_model, rng) if is_fitted else try_history(own_model, rng)
        except (FitError, InputError) as error:
            without_past += 1
            if without_past == (MOST_FAILED_FITS if is_fitted else MOST_WITHOUT_PAST):
                problem = f"no past was found under {without_past} draws of its biology and gear"
                raise _gave_up(problem, error) from None
            continue
        if without_past:  # The mean over replicates is then that of each one's first set of values.
            draw["conditioning_range_probability"] *= 0
        if unconditioned.estimated:
            values |= zip(unconditioned.estimated, draw["values"][0], strict=True)
            impossible += draw["values_impossible"][0]
            without_past += draw["values_without_past"][0]
        in_order = np.array([values[place] for place in settings.priors])
        return draw | _record(unconditioned, in_order, impossible, without_past)


def from_pool(unconditioned: UnconditionedModel, pool: Draws, rng: np.random.Generator) -> Draws:
    """One row of a pool that has estimated all the `values`, and that the model itself accepts."""
    impossible = without_past = 0
    while without_past < MOST_WITHOUT_PAST:
        pick = rng.integers(len(pool["values"]))
        draw = {key: values[[pick]] for key, values in pool.items()}
        try:
            history = unconditioned.model.with_values(draw["values"][0]).history
        except InputError as error:
            if (impossible := impossible + 1) == MOST_IMPOSSIBLE:
                raise _gave_up(f"{impossible} draws from its fit were impossible", error) from None
            continue
        if final_states(history, draw, unconditioned.settings.depletion).usable[0]:
            return draw | _record(unconditioned, draw["values"][0], impossible, without_past)
        without_past += 1
    raise cannot_take_catch(without_past)


def _record(
    unconditioned: UnconditionedModel, values: Array, impossible: int, without_past: int
) -> Draws:
    """A replicate's values, and how they were come by."""
    estimated = [*map(dotted, unconditioned.estimated)]
    return {
        "values": values[None],
        "values_estimated": np.isin(unconditioned.model.parameters, estimated)[None],
        "values_impossible": np.array([impossible]),
        "values_without_past": np.array([without_past]),
        "fitted_separately": np.array([unconditioned.is_fitted and unconditioned.has_own_values]),
    }


def _gave_up(problem: str, last: Exception) -> InputError:
    return InputError(f"{problem}. With the last, {last}")


def _fitted(unconditioned: UnconditionedModel, rng: np.random.Generator) -> Draws:
    """One history from a fit of its own, which need only be long enough to converge."""
    settings = unconditioned.settings.model_copy(update={"conditioning_ess": LEAST_ESS})
    pool, record = fill_pool(replace(unconditioned, settings=settings).fitter(), rng)
    # No other replicate shares this pool, so its size adds nothing to the Monte Carlo error.
    record = record._replace(conditioning_ess=np.nan, conditioning_ess_wanted=np.nan)
    if unconditioned.estimated:
        return from_pool(unconditioned, pool, rng) | record.repeated(1)
    pick = rng.integers(len(pool["deviations"]))
    return {key: values[[pick]] for key, values in pool.items()} | record.repeated(1)
