"""CPU time of a replicate: its history, 30 years and every cycle.

Release 1.0.0 runs this file too, as a script that answers requests. So it imports no benchmark.
"""

import json
import logging
import sys
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import mse

if IS_RELEASE := __name__ == "__main__":
    # isort: off
    from mse.conditioning import condition
    from mse.execution import batches
    from mse.scenario.models import build_model
    from mse.scenario.parts import Parts as ProcedureBuilder
    # isort: on
else:
    from mse.analyses.evaluation import batches
    from mse.assembly.operating_model import build_model
    from mse.assembly.procedures import ProcedureBuilder
    from mse.conditioning.draws import condition

SEED = 1
# Each is a scenario, a procedure, and changes to the scenario.
WORK = {
    "spm": ("np-blue", "spm-h", {}),
    "aspm": ("np-blue", "aspm-f", {}),
    "deviations": ("np-blue", "aspm-f", {"estimators.aspm.recruitment_deviations": True}),
    "integrated": ("np-mako", "integrated-spr", {}),
    "index-ratio": ("np-blue", "index-ratio", {}),
    "constant-catch": ("np-blue", "constant-catch", {}),
}


class Timed(NamedTuple):
    """One batch."""

    seconds: float  # For each replicate.
    ess: list[float]  # Of each fit; NaN if it is not by MCMC.
    retries: int
    fallbacks: int


@cache
def _prepared(work: str, replicates: int, brief: bool) -> tuple[Any, ...]:
    source, name, changes = WORK[work]
    one_cycle = {"simulation.years": 3, "objectives": None} if brief else {}
    scenario = mse.load_scenario(source, changes | one_cycle)
    built, procedure = build_model(scenario), ProcedureBuilder().build_procedures(scenario, [name])
    draws = condition(built, SEED, range(replicates))
    return built.model, draws, procedure, scenario.settings.simulation.fishing_measure


def time_batch(
    work: str, batch: int, batches_in_all: int, size: int = 1, brief: bool = False
) -> Timed:
    """Run one batch of replicates, for one cycle if `brief`. In a batch of one no fit is shared."""
    model, draws, procedure, basis = _prepared(work, size * batches_in_all, brief)
    numbers = list(range(batch * size, (batch + 1) * size))
    own = {key: values[numbers] for key, values in draws.items()}
    before = time.process_time()
    done = batches.simulate(model, own, numbers, procedure, SEED, basis)
    seconds = time.process_time() - before
    (values,) = (done.treatments if IS_RELEASE else done.subjects).values()
    return Timed(
        seconds / size,
        np.ravel(values.get("ess", [])).tolist(),
        int(np.sum(values.get("retried", 0))),
        sum(map(bool, np.ravel(values["fallback_reason"]))),
    )


if IS_RELEASE:
    logging.getLogger("mse").setLevel(logging.ERROR)  # Or each load says what it read.
    for line in sys.stdin:
        print(json.dumps(time_batch(**json.loads(line))), flush=True)
