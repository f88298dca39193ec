"""Cautions on where the operating models start, which `condition`, `run` and `simtest` share."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mse.results.kobe import model_weights
from mse.results.start import scale
from mse.results.start.comparison import (
    COMPARED,
    STATED,
    disagreements,
    has_assessment,
    quantity_name,
)

PREFIX = "check the operating model: "  # So that one filter matches all such cautions.
# A grid is meant to reach beyond the assessment, so its edges alone give no caution.
DISAGREEING_WEIGHT = 0.25
_ON_SCALE = {
    scale.PRIOR: "scale is mostly the prior in {models}. The data hardly narrow it",
    scale.LOWER_BOUND: (
        "the upper end of scale is mostly the prior in {models}. The data give a lower bound, but "
        "hardly an upper one, so the prior decides how large the stock may be"
    ),
    scale.STRAINED: (
        "the prior on scale conflicts with the data in {models}. The fit lies in the prior's top "
        f"{scale.FAR_IN_TAIL:.0%}, so the prior may be all that keeps the stock from being larger"
    ),
}


def start_cautions(results: xr.Dataset) -> list[str]:
    """A sentence or two for each doubt. Results from older releases have none."""
    if "start_model" not in results:
        return []
    return [PREFIX + line for line in (*_on_scale(results), *_on_assessment(results))]


def figure(value: float) -> str:
    """Three significant figures."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 or not rounded else f"{rounded:#.3g}"


def _models(chosen: xr.DataArray) -> str:
    """One by name, or else how many, since the names in a grid are long."""
    names = chosen.om.values[chosen.values]
    if len(names) == 1:
        return f"operating model '{names[0]}'"
    return f"{len(names):,} of {chosen.size:,} operating models"


def _on_scale(results: xr.Dataset) -> Iterator[str]:
    verdicts = scale.scale_verdicts(results)
    for verdict, text in _ON_SCALE.items():
        if not (chosen := verdicts == verdict).any():
            continue
        example = int(np.argmax(np.where(chosen, results.weight.values, -1)))
        own = results.isel(om=example)
        where = f"In '{own.om.item()}', the" if chosen.sum() > 1 else "The"
        stated = [name for name in STATED.values() if name in own.start_quantity]
        also = "".join(
            f" That of {quantity_name(own, name)} is {_before_and_after(own, name)}."
            for name in stated
            if own.start_prior.loc[name].notnull().all()
        )
        yield (
            text.format(models=_models(results.weight.copy(data=chosen)))
            + f". {where} 90% interval of unfished biomass is "
            f"{_before_and_after(own, 'b0', ' ' + results.attrs['catch_unit'])}.{also} MSY, status "
            "and risk depend on that prior, so justify it, or try others in a grid"
        )


def _before_and_after(model: xr.Dataset, quantity: str, unit: str = "") -> str:
    prior, fitted = (
        " to ".join(map(figure, own.sel(start_quantity=quantity, percentile=[5, 95]).data))
        for own in (model.start_prior, model.start_model)
    )
    return f"{prior}{unit} before the fit, and {fitted} after it"


def _on_assessment(results: xr.Dataset) -> Iterator[str]:
    if results.attrs.get("assessment_failed"):
        yield f"it could not be compared with an assessment. {results.attrs['assessment_problem']}"
    if not has_assessment(results):
        return
    found, weights = disagreements(results), model_weights(results)
    chosen = found.any("start_quantity") & (weights > 0)
    if (share := weights @ chosen.values) < DISAGREEING_WEIGHT - 1e-9:
        return
    example = int(np.argmax(weights * chosen.values))
    model, assessment = (
        own.sel(percentile=50) for own in (results.start_model[example], results.start_assessment)
    )
    unit = results.attrs["catch_unit"]
    gaps = ", ".join(
        f"{COMPARED[name].long_name} is {figure(float(model.loc[name]))} against "
        f"{figure(float(assessment.loc[name]))}{f' {unit}' * (name == 'msy')}"
        for name in found.start_quantity.values[found[example].values]
    )
    several = bool((weights > 0).sum() > 1)
    where = f"'{results.om.values[example]}'" if several else "the model"
    yield (
        f"the assessment '{results.attrs['assessment']}' disagrees widely with "
        f"{_models(chosen)}{f' ({share:.0%} of the weight)' * several}. "
        f"In {where}, {gaps}. Unless that is meant, procedures and estimators are judged on a "
        "stock unlike the one assessed. The report of mse condition shows both"
    )
