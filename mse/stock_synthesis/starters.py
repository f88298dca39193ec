"""Estimators and procedures to start from, so that an imported scenario runs as it is.

A run learns the stock's size mostly from its lengths and ages, which these estimators do not see.
Indices alone often say only that the stock is not too small. A vague prior is then cut off from
below, its median lies far above the run, and the TAC is several times MSY. So the priors on scale
stand in for the lengths, and are about as narrow as an assessment's own uncertainty.
"""

from collections.abc import Sequence

import numpy as np

from mse.audit.plausibility import prior_biomass
from mse.scenario.editing import Raw, merged
from mse.scenario.loading import Scenario
from mse.stock_synthesis.draft import Draft
from operating_models.common.errors import warn
from operating_models.dynamics import trajectory
from operating_models.fishery.observations import Observations
from operating_models.production.curve import shape_from_bmsy_k
from operating_models.truth.replicate import Replicate

SCALE_SD = 0.2  # Of log R0 and log K.
PRODUCTIVITY_SD = 0.2  # Of log r.
DEPLETION_SD = 0.2  # Of log B/K in the first year.
PROCESS_SD = 0.07
UNMODELLED_SD = 0.1  # Added to the ASPM's SEs, as it has no recruitment deviations.
PEAK_RANGE = (0.2, 0.8)  # Of Bmsy/K.
CAP_OVER_MSY = 1.25  # Far above Bmsy, even a rule with perfect information asks for several MSY.
LEAST_VALUES = 3  # An index with fewer cannot show its error.
CURRENT_YEARS = 3  # An index continues if it ends within this many years of the newest.
MOST_CORRELATION = 0.8
POOR_FIT = 3.0  # Root mean square of all the residuals, in SEs.
COMMENTS = {
    "integrated": (
        "The run's own fit, with its bounds, priors and weights. It takes whatever is not written "
        "here from the operating model. likelihood.csv compares the two at the run's estimates."
    ),
    "estimators": (
        "These priors are narrow and centred on the imported estimates, and the ASPM assumes the "
        "biology and selectivity written above. That flatters both. The priors stand in for "
        "lengths and ages: made vague, they give a far larger stock and TAC wherever the indices "
        "say little of scale."
    ),
    "procedures": (
        f"Procedures to start from, not to adopt. max_tac is {CAP_OVER_MSY} times the imported MSY "
        "(in an ensemble, the largest). Change it and the priors if you change the stock's size."
    ),
}


def add_starters(draft: Draft) -> None:
    """Write the estimators and procedures, and what they need of the data."""
    scenario = draft.scenario()
    data = scenario.data
    if data.index_names:
        draft.raw.setdefault("observation", {})["continuing"] = _continuing(data)
    replay = draft.replay()
    cap = CAP_OVER_MSY * replay.initial_references.msy[0]
    rule = {"rule": "hockey-stick", "target": 0.8, "max_tac": _three_figures(cap)}
    if data.index_names:
        _weight_indices(draft, data, replay)
        draft.raw["estimators"] = {"spm": _spm(scenario, replay), "aspm": _aspm(scenario, replay)}
    draft.raw["procedures"] = {
        **{f"{name}-f": {"estimator": name} | rule for name in draft.raw.get("estimators", ())},
        "constant-catch": {"rule": "constant-catch"},
        "perfect-f": {"estimator": "perfect"} | rule,
    }


def _three_figures(value: float) -> float:
    return float(f"{value:.3g}")


def _lognormal(median: float, sd_log: float) -> Raw:
    return {"dist": "lognormal", "median": _three_figures(median), "sd_log": sd_log}


def _continuing(data: Observations) -> list[str]:
    seen = np.isfinite(data.indices)
    usable = seen.sum(axis=0) >= LEAST_VALUES
    last = np.where(seen & usable, data.years[:, None], 0).max(axis=0)
    return [
        name
        for name, year in zip(data.index_names, last, strict=True)
        if year and year > last.max() - CURRENT_YEARS
    ]


def _weight_indices(draft: Draft, data: Observations, replay: Replicate) -> None:
    """Raise the SEs of each index that strays further from the run's history than they allow.

    In the run, the other data keep such an index in check. With those gone and its SEs believed, it
    would outweigh any prior, and drive the fit to a huge stock or to the brink of collapse.
    """
    fit = replay.calibration
    # Residuals that run in streaks tell as little of a trend as independent ones this much larger.
    correlation = np.clip(fit.correlation, 0, MOST_CORRELATION)
    errors = fit.sd * np.sqrt((1 + correlation) / (1 - correlation))
    seen = np.isfinite(data.indices)
    floors = {
        name: round(min(float(error), 5.0), 2)
        for name, error, se, rows in zip(data.index_names, errors, data.se.T, seen.T, strict=True)
        if rows.sum() >= LEAST_VALUES and round(error, 2) > se[rows].mean()
    }
    if floors:
        draft.raw["data"].setdefault("weighting", {})["min_mean_se"] = floors
        draft.notes.append(
            "Where an index strays further from the run's history than its SEs allow, "
            "data.weighting raises them. se.csv has the run's own."
        )
    followed = replay.past.abundance[0] ** replay.model.observation_model.power
    residuals = np.log(data.indices[seen] / (np.exp(fit.log_q) * followed)[seen])
    misfit = np.sqrt(np.mean((residuals / np.maximum(data.se[seen], 0.01)) ** 2))
    if misfit > POOR_FIT:
        warn(
            f"the indices do not fit the run's own history: they miss it by {misfit:.1f} SEs on "
            "average. Check that the run was fitted and converged. Their SEs were raised in "
            "data.weighting, and their future values will be as noisy as these misfits"
        )


def _spm(scenario: Scenario, replay: Replicate) -> Raw:
    """A production curve with the run's MSY and Bmsy, scaled down to the catch that is recorded."""
    points, annual = replay.initial_references, replay.past.annual[0]
    biomass = prior_biomass(scenario.settings.operating_model, scenario)
    assert biomass is not None
    unfished = biomass[0]
    shape = float(shape_from_bmsy_k(np.clip(points.bmsy[0] / unfished, *PEAK_RANGE)))
    recorded = scenario.data.total_catch.sum() / annual[:, trajectory.DEAD].sum()
    return {
        "type": "spm",
        "r": _lognormal(shape * points.hmsy[0], PRODUCTIVITY_SD),
        "K": _lognormal(recorded * unfished, SCALE_SD),
        "m": _three_figures(shape),
        "initial_depletion": _lognormal(annual[0, trajectory.BIOMASS] / unfished, DEPLETION_SD),
        "process_sd": PROCESS_SD,
        "extra_variance": {"dist": "inverse-gamma", "shape": 2, "scale": 0.02},
    }


def _aspm(scenario: Scenario, replay: Replicate) -> Raw:
    """It takes the catch as recorded, so its R0 is scaled down by any catch multipliers."""
    data = scenario.data
    true_catch = replay.model.history.removals @ np.where(data.in_numbers, data.mean_weight, 1.0)
    r0 = replay.population.r0[0] * data.total_catch.sum() / true_catch.sum()
    return {"type": "aspm", "r0": _lognormal(r0, SCALE_SD), "fixed_sd": UNMODELLED_SD}


def widened(base: Raw, runs: Sequence[Raw]) -> Raw:
    """The starters of an ensemble: those of `base`, with room for the differences among `runs`."""
    cap = max(run["procedures"]["perfect-f"]["max_tac"] for run in runs)
    procedures = {
        name: own | {"max_tac": cap} if "max_tac" in own else own
        for name, own in base["procedures"].items()
    }
    if "estimators" not in base:
        return {"procedures": procedures}
    spms = [run["estimators"]["spm"] for run in runs if "estimators" in run]

    def wider(key: str) -> Raw:
        prior = base["estimators"]["spm"][key]
        gaps = np.log([spm[key]["median"] / prior["median"] for spm in spms])
        return {"sd_log": round(float(np.sqrt(prior["sd_log"] ** 2 + np.mean(gaps**2))), 2)}

    # The runs' values of R0 cannot be compared if their M differs, but their biomass can.
    spreads = {
        "spm": {key: wider(key) for key in ("r", "K", "initial_depletion")},
        "aspm": {"r0": wider("K")},
    }
    return {"estimators": merged(base["estimators"], spreads), "procedures": procedures}


def comments_on_starters(raw: Raw) -> dict[tuple[str, ...], list[str]]:
    """What to write above the estimators and the first procedure, by their tables' paths."""
    places = {
        "integrated": ("estimators", "integrated"),
        "estimators": ("estimators", "spm"),
        "procedures": ("procedures", next(iter(raw["procedures"]))),
    }
    return {place: [COMMENTS[subject]] for subject, place in places.items()}
