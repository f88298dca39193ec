"""What the run's length samples are worth, for the operating model as well as the estimator."""

import copy
from collections.abc import Iterable

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fitting.unknowns import Unknowns
from operating_models.fishery.length_plans import SIZE_YEARS, LengthPlan

LEAST_THETA = 1e-4  # For samples that are worth no more than one fish.


def add_model_errors(draft: Draft, unknowns: Unknowns) -> None:
    """Give the operating model the run's weights, in case it is conditioned on the lengths."""
    errors = copy.deepcopy(unknowns.table.get("length_errors", {}))
    for source, theta in errors.get("theta", {}).items():
        if isinstance(theta, dict):
            errors["theta"][source] = float(f"{unknowns.values[f'theta[{source}]']:.6g}")
    if errors:
        draft.model["length_errors"] = errors


def add_future_noise(draft: Draft, plans: Iterable[LengthPlan]) -> None:
    """Make future samples as noisy as the run's weights say that the recent ones were."""
    errors, sizes = draft.model.get("length_errors", {}), dict[str, list[float]]()
    for plan in plans:
        if len(plan.due_years):
            recent = plan.series.sizes[plan.is_real][-SIZE_YEARS:]
            sizes.setdefault(plan.series.source, []).extend(recent.tolist())
    for source, own in sizes.items():
        size = sum(own) / len(own)
        if (worth := _effective_size(errors, source, size)) < size:
            # The theta with which (1 + theta n) / (1 + theta) is that effective size.
            theta = max((worth - 1) / (size - worth), LEAST_THETA)
            sampling = draft.raw.setdefault("observation", {}).setdefault("lengths", {})
            sampling[source] = {"theta": float(f"{theta:.3g}")}


def _effective_size(errors: Raw, source: str, size: float) -> float:
    multiplier = errors.get("size_multiplier", 1.0)
    size *= multiplier.get(source, 1.0) if isinstance(multiplier, dict) else multiplier
    thetas = errors.get("theta", {})
    theta = thetas.get(thetas.get(source), thetas.get(source))  # It may name another source.
    return size if theta is None else float((1 + theta * size) / (1 + theta))
