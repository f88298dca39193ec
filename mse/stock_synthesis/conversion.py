"""From a Stock Synthesis run to a scenario whose history is that run's."""

from mse.stock_synthesis.biology import add_biology
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.catch import add_catch
from mse.stock_synthesis.fishery.checks import check_replay
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fishery.gear import add_gear
from mse.stock_synthesis.fishery.indices import add_indices
from mse.stock_synthesis.fishery.recruitment import add_deviations, add_recruitment
from mse.stock_synthesis.references import add_benchmark_years
from mse.stock_synthesis.run import SynthesisRun
from mse.stock_synthesis.starters import add_starters


def convert(run: SynthesisRun) -> Draft:
    """Build the scenario in steps. The later ones simulate what the earlier ones wrote."""
    draft = Draft(run)
    if shift := run.report.year_shift:
        draft.notes.append(
            f"Years need four digits, so {shift} was added to the run's: "
            f"its year {run.years[0] - shift} is {run.years[0]}."
        )
    add_biology(draft)
    curves = Curves(draft)
    add_gear(draft, curves)
    add_catch(draft)
    add_recruitment(draft)
    add_benchmark_years(draft)
    add_deviations(draft)
    check_replay(draft)
    add_indices(draft, curves)
    add_starters(draft)
    return draft
