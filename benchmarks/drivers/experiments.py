"""The experiments. Each changes one thing in a base operating model or in a procedure."""

from typing import Any, NamedTuple

import mse
from benchmarks.drivers.priors import mean_catch, r0_for_msy

Changes = dict[str, Any]
WRONG_STEEPNESS = "Assumes a steepness of 0.59, as `aspm-wrong-f` does"


class Series(NamedTuple):
    """One procedure, and the changes to try on it, by label."""

    procedure: str
    replicates: int
    changes: dict[str, Changes]


def times(scenario: mse.Scenario, prior: str, factor: float) -> Changes:
    """Multiply a prior's median."""
    table = scenario.raw
    for key in prior.split("."):
        table = table[key]
    return {f"{prior}.median": factor * table["median"]}


def levels(scenario: mse.Scenario, *axes: str) -> dict[str, Changes]:
    """Each level of these axes that differs from the base, and each robustness test."""
    grid, found = scenario.settings.grid, {}
    for axis in axes:
        for name, level in grid.axes[axis].resolved().items():
            if scenario.changed(level.set).raw != scenario.raw:
                found[f"True {axis}: {name}"] = level.set
    return found | {f"Robustness test `{name}`": own.set for name, own in grid.robustness.items()}


def np_mako(scenario: mse.Scenario) -> list[Series]:
    """Is it the priors, the form of the estimator, or the ages that the fleets take?"""
    model, wrong = scenario.raw["operating_model"], scenario.raw["estimators"]["aspm-wrong"]

    def recentred(changes: Changes) -> Changes:
        """Keep the MSY that the prior on R0 implies, so that only the assumption changes."""
        r0 = r0_for_msy(scenario.changed(changes), mean_catch(scenario), "aspm")
        return changes | {"estimators.aspm.r0.median": r0}

    late = {"type": "logistic", "length_50": 200, "length_95": 230}
    large = {"operating_model.selectivity": dict.fromkeys(model["selectivity"], late)}
    large["operating_model.r0.median"] = r0_for_msy(scenario.changed(large), 3127)
    faster = times(scenario, "estimators.spm.r", 3)
    spm = {
        "K prior halved": times(scenario, "estimators.spm.K", 0.5),
        "K prior doubled": times(scenario, "estimators.spm.K", 2),
        "r prior tripled": faster,
        "r prior tripled, at the same MSY": faster | times(scenario, "estimators.spm.K", 1 / 3),
        "The fleets take large sharks, at the same MSY": large,
    }
    flat = {"estimators.aspm.selectivity": {name: {"last": 9} for name in model["selectivity"]}}
    aspm = {
        "R0 prior halved": times(scenario, "estimators.aspm.r0", 0.5),
        "R0 prior doubled": times(scenario, "estimators.aspm.r0", 2),
        "Given the OM's own R0 prior": {"estimators.aspm.r0": model["r0"]},
        WRONG_STEEPNESS: {"estimators.aspm": wrong},
        "Assumes flat-topped selectivity": recentred(flat),
        "Assumes both": recentred(flat | {"estimators.aspm.recruitment": wrong["recruitment"]}),
        "Perfect information": {"procedures.aspm-f.estimator": "perfect"},
    }
    truths = levels(scenario, "catch", "steepness", "mortality")
    larger = {"True R0 prior doubled": times(scenario, "operating_model.r0", 2)}
    return [
        Series("spm-f", 40, spm),
        Series("aspm-f", 40, aspm | levels(scenario)),
        Series("constant-catch (catch=3500)", 200, truths | larger),
        Series("constant-catch (catch=1500)", 200, levels(scenario)),
    ]


def np_blue(scenario: mse.Scenario) -> list[Series]:
    """Why is the ASPM so cautious, and perfect information no safer than the SPM?"""
    spm = {
        "r prior halved": times(scenario, "estimators.spm.r", 0.5),
        "Log-uniform prior on q": {"estimators.spm.q": "log-uniform"},
        "Target of 1, as in `spm-ramp`": {"procedures.spm-h.target": 1.0},
    }
    aspm = {
        "R0 prior doubled": times(scenario, "estimators.aspm.r0", 2),
        "No true recruitment deviations": {"operating_model.recruitment.sd": 0.0},
        "Adds an SD of 0.3 to the indices": {"estimators.aspm.fixed_sd": 0.3},
        "No limit on a rise in TAC": {"procedures.aspm-f.max_increase": None},
    }
    perfect = {
        "Sets F, not H": {"procedures.perfect-h.basis": "F"},
        "Judged on H, not F": {"simulation.fishing_measure": "H"},
    }
    return [
        Series("spm-h", 30, spm),
        Series("aspm-f", 30, aspm),
        Series("perfect-h", 200, perfect),
    ]


def swp_blue(scenario: mse.Scenario) -> list[Series]:
    """What do measures achieve, why does the SPM overfish, and is a closure always green?"""
    higher = scenario.settings.grid.axes["catch"].resolved()["higher"].set
    spm = {
        "r prior halved": times(scenario, "estimators.spm.r", 0.5),
        "K prior halved": times(scenario, "estimators.spm.K", 0.5),
        "Perfect information": {"procedures.spm-h.estimator": "perfect"},
        "No effort floor": {"implementation.effort_floor": None},
        "True catch: higher": higher,
    }
    closed = {
        "No effort floor": {"implementation.effort_floor": None},
        "Every discard dies": {"implementation.at_vessel_mortality": 1.0},
    }
    own, at_vessel = scenario.raw["procedures"], "implementation.at_vessel_mortality"

    def instead(name: str, **keys: Any) -> Changes:
        return {"procedures.status-quo": own[name] | keys}

    size, gear = instead("size-limit"), instead("gear-change")
    leaders = "procedures.status-quo.measures.nylon-leaders"
    measures = {
        "A TAC at the recent catch": instead("constant-catch", multiple=1),
        "`ban`": instead("ban"),
        "`size-limit`": size,
        "`gear-change`": gear,
        "`size-limit`, with that TAC": instead("size-limit", rule="constant-catch"),
        "`size-limit`, if 60% die at the vessel": size | {at_vessel: 0.6},
        "`gear-change`, with no fall in captures": gear | {f"{leaders}.catchability": 1.0},
    }
    axes = ("catch", "discards", "initial_f", "mortality", "recruitment_sd", "survival_fraction")
    return [
        Series("status-quo", 200, measures),
        Series("spm-h", 30, spm),
        Series("constant-catch (multiple=0)", 200, closed),
        Series("constant-catch (multiple=1)", 200, levels(scenario, *axes)),
        Series("no-fishing", 200, levels(scenario, "recruitment_sd", "survival_fraction")),
    ]


EXPERIMENTS = {"np-mako": np_mako, "np-blue": np_blue, "swp-blue": swp_blue}
