"""Estimators and procedures to start from."""

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.report_file import numbers
from operating_models.dynamics import trajectory


def add_starters(draft: Draft) -> None:
    """Estimators and procedures to start from, so that the scenario runs as it is."""
    rule = {"rule": "hockey-stick", "target": 0.8}
    procedures: Raw = {
        "constant-catch": {"rule": "constant-catch"},
        "perfect-f": {"estimator": "perfect"} | rule,
    }
    if "indices" in draft.model:
        data = draft.scenario().data
        seen = np.isfinite(data.indices)
        usable = seen.sum(axis=0) >= 3
        last = np.where(seen & usable, data.years[:, None], 0).max(axis=0)
        continuing = [
            name
            for name, year in zip(data.index_names, last, strict=True)
            if year and year > last.max() - 3
        ]
        draft.raw["observation"] = {"continuing": continuing}
        replay = draft.replay()
        unfished = float(numbers(draft.run.series.bio_all)[0])

        def lognormal(value: float, sd: float) -> Raw:
            return {"dist": "lognormal", "median": float(f"{value:.3g}"), "sd_log": sd}

        draft.raw["estimators"] = {
            "spm": {
                "type": "spm",
                "r": lognormal(2 * replay.initial_references.hmsy[0], 0.4),
                "K": lognormal(unfished, 1.0),
                "initial_depletion": lognormal(
                    replay.past.annual[0, 0, trajectory.BIOMASS] / unfished, 0.25
                ),
                "process_sd": 0.07,
                "extra_variance": {"dist": "inverse-gamma", "shape": 2, "scale": 0.02},
            },
            "aspm": {"type": "aspm", "r0": lognormal(draft.model["r0"], 1.0)},
        }
        procedures = {
            f"{name}-f": {"estimator": name} | rule for name in ("spm", "aspm")
        } | procedures
    draft.raw["procedures"] = procedures
