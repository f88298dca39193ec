"""`mse check`: validate a whole scenario without computing, and show what was read."""

import pandas as pd

from mse.analyses.checking.contents import checked_contents
from mse.analyses.checking.tables import input_tables
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.scenario.loading import ScenarioLike, load_scenario


def check(scenario: ScenarioLike, *, plugins: Paths = ()) -> dict[str, pd.DataFrame]:
    """Build everything that a scenario describes, in every cell of its grid.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    plugins : list of path
        As for `run`.

    Returns
    -------
    dict of pandas.DataFrame
        `series` sums up each fleet and index, and `length_series` any lengths; `catch`, `indices`,
        `se` and `lengths` hold every value as the models will get it; `prior_unfished_biomass`
        shows each model's scale; `contents` counts the rest, and says which catch was assumed and
        which new data are left out.

    Examples
    --------
    >>> check("np-blue")["indices"].columns.tolist()
    ['year', 'JPE', 'JPL']
    """
    scenario, builder = load_scenario(scenario), ProcedureBuilder(Plugins.load(plugins))
    contents = checked_contents(scenario, builder)
    return input_tables(scenario, builder) | {"contents": contents}
