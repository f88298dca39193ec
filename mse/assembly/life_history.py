"""What a scenario's `[life_history]` implies for productivity."""

from functools import lru_cache

import numpy as np
import pandas as pd

from estimators.life_history import Demography, LifeHistory, demography
from mse.scenario.loading import Scenario


@lru_cache(maxsize=32)
def _demography(life: str) -> Demography:
    return demography(LifeHistory.model_validate_json(life))


def life_history_draws(scenario: Scenario) -> Demography:
    """The scenario's Euler-Lotka draws. They are a prior, so the run's seed does not move them."""
    scenario.require("life_history")
    assert scenario.settings.life_history is not None
    return _demography(scenario.settings.life_history.model_dump_json())


def life_history_table(scenario: Scenario) -> pd.DataFrame:
    """The median and 95% range of what the life history implies."""
    draws = life_history_draws(scenario)
    names = ("r", "generation_time", "steepness", "bmsy_k", "m")
    values = {name: getattr(draws, name) for name in names} | {"hmsy": draws.r / draws.m}
    rows = [(name, *np.quantile(own, [0.5, 0.025, 0.975])) for name, own in values.items()]
    return pd.DataFrame(rows, columns=["quantity", "median", "lower", "upper"])
