"""The results of `condition`: the very pasts that a run would have, with nothing after them."""

from functools import partial

import numpy as np
import xarray as xr

from mse.analyses.conditioning.curves import CurveCollector, Curves, curves_of
from mse.analyses.evaluation.batches import Batch, simulate
from mse.analyses.evaluation.collector import Collector
from mse.analyses.evaluation.experiment import Experiment, ExperimentPlan
from mse.conditioning.fits import Draws
from mse.execution.cluster import Executor
from mse.execution.progress import progress_bar
from mse.results.variables import Label
from operating_models.truth.model import OperatingModel

REPLAY_SECONDS = 0.002  # A rough guess, for one replicate.
OF_THE_FUTURE = ("procedure", "year", "cycle", "quantity", "reason")
DEVIATION = Label("Log deviation of recruitment, or process error in a production model")


def _describe(
    cell: int, model: OperatingModel, draws: Draws, replicates: list[int], seed: int
) -> tuple[int, Batch, Curves]:
    return cell, simulate(model, draws, replicates, {}, seed, "F"), curves_of(model, draws)


def describe_pasts(
    experiment: Experiment, plan: ExperimentPlan, executor: Executor, progress: bool
) -> xr.Dataset:
    """What `run` stores of each replicate's past, and each model's curves."""
    shape, seed = plan.shape, experiment.scenario.settings.seed
    cells, replicates = range(len(shape.cells)), list(shape.replicates)
    needed = np.ones((len(cells), len(replicates)), dtype=bool)
    seconds = REPLAY_SECONDS * needed.size
    experiment.condition(shape, needed, executor, seconds, progress)
    draws = partial(experiment.histories, replicates=replicates)
    tasks = (
        partial(_describe, cell, experiment.model(cell).model, draws(cell), replicates, seed)
        for cell in cells
    )
    collector, curves = Collector(shape), CurveCollector(len(cells))
    with progress_bar(progress, "Describing", len(cells)) as advance:
        for cell, batch, own in executor.run(tasks, seconds):
            collector.add(batch)
            curves.add(cell, own)
            advance(1)
    results = collector.finish().drop_dims(OF_THE_FUTURE).assign(curves.finish().data_vars)
    results["history_deviation"] = (
        ("om", "replicate", "history_year"),
        np.array([draws(cell)["deviations"] for cell in cells]),
        DEVIATION._asdict(),
    )
    results.attrs = {"cautions": "\n".join(plan.traps)} if plan.traps else {}
    return results
