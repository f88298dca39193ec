"""A run's growth, mortality and reproduction, as the scenario's keys."""

import numpy as np

from mse.scenario.column_references import with_columns_read
from mse.scenario.editing import Raw, merged
from mse.stock_synthesis.draft import SEXES, Draft
from mse.stock_synthesis.life_history.growth import growth_keys, length_bins
from mse.stock_synthesis.life_history.mortality import mortality_keys, read_mortality
from mse.stock_synthesis.life_history.reproduction import reproduction_keys
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import PRINT_TOLERANCE, SynthesisRun
from operating_models.common.errors import InputError


def add_biology(draft: Draft) -> None:
    """Write `operating_model.biology`."""
    run = draft.run
    settlement = _settlement(run)
    frame: Raw = {"plus_age": len(run.ages) - 1} | length_bins(run)
    frame["female_fraction"] = _female_fraction(run, settlement)
    frame |= {"settlement": settlement} if settlement else {}
    grown = frame | growth_keys(draft, frame)
    # Reproduction at age depends on growth, and not on M.
    any_mortality = {sex: {"mortality": 1.0} for sex in SEXES if sex in grown}
    trial = with_columns_read(merged(grown, any_mortality), draft.files, "biology")
    draft.model["biology"] = merged(mortality_keys(draft), grown) | reproduction_keys(draft, trial)
    if draft.model["biology"].get("mortality_multiplier") == 1:
        del draft.model["biology"]["mortality_multiplier"]


def _settlement(run: SynthesisRun) -> float:
    """The share of the year gone when recruits settle, from how long age 1 has been growing."""
    if "real_age" not in run.biology:  # In version 3.24, recruits appear as their season starts.
        return 0.0
    settlement = round(1 - float(run.at_age("real_age")[0, 1]), 6)
    if not 0 <= settlement < 1:
        raise InputError(
            f"{run.report.path}: this run cannot be imported, "
            "because it has recruits that settle after the year of their birth"
        )
    return settlement


def _female_fraction(run: SynthesisRun, settlement: float) -> float:
    """The share of recruits that are female, or in a one-sex run, that count as spawners."""
    unfished = run.numbers_at_age("VIRG")
    if len(run.sexes) == 2:
        settled = unfished[:, 0] * np.exp(-settlement * read_mortality(run).unfished[:, 0])
        share = settled[0] / settled.sum()
    else:
        share = numbers(run.series.spawnbio)[0] / (unfished[0] @ run.at_age("mat*fecund")[0])
    for exact in (run.parameter("FracFemale(_GP_1)?", 0.5), 1.0):
        if np.isclose(share, exact, rtol=PRINT_TOLERANCE):
            return exact
    return min(round(float(share), 5), 1.0)
