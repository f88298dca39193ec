"""From a Stock Synthesis run to a scenario whose history is that run's."""

from mse.stock_synthesis.biology import add_biology
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.gear import add_gear
from mse.stock_synthesis.fishery.history import add_catch, add_deviations, add_recruitment
from mse.stock_synthesis.fishery.indices import add_indices
from mse.stock_synthesis.references import add_benchmark_years
from mse.stock_synthesis.run import SynthesisRun
from mse.stock_synthesis.starters import add_starters


def convert(run: SynthesisRun) -> Draft:
    """Build the scenario in steps. The later ones simulate what the earlier ones wrote."""
    draft = Draft(run)
    add_catch(draft)
    add_biology(draft)
    add_gear(draft)
    add_recruitment(draft)
    add_benchmark_years(draft)
    add_deviations(draft)
    add_indices(draft)
    add_starters(draft)
    return draft
