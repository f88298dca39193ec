"""CPU time of one np-blue replicate: its history, 30 years and 10 cycles.

Usage: python -m benchmarks.loop
"""

import time

import numpy as np

import mse
from mse.analyses.evaluation import batches
from mse.assembly.operating_model import build_model
from mse.assembly.procedures import ProcedureBuilder
from mse.conditioning.draws import condition

# Each procedure's replicates in a batch, and the batches. With one, no fit is shared.
WORK = {"spm-h": (1, 30), "aspm-f": (1, 30), "index-ratio": (200, 9), "constant-catch": (200, 9)}


def measure(name: str, size: int, count: int) -> str:
    """One line of figures."""
    scenario = mse.load_scenario("np-blue")
    unconditioned = build_model(scenario)
    procedure = ProcedureBuilder().build_procedures(scenario, [name])
    draws, seconds, ess = condition(unconditioned, 1, range(size * (count + 1))), [], []
    for first in range(0, size * (count + 1), size):
        numbers = list(range(first, first + size))
        own = {key: values[numbers] for key, values in draws.items()}
        before = time.process_time()
        batch = batches.simulate(unconditioned.model, own, numbers, procedure, 1, "F")
        seconds.append((time.process_time() - before) / size)
        ess += list(np.ravel(batch.subjects[name].get("ess", [])))
    times = 1000 * np.array(seconds[1:])  # The first compiles.
    least = f"; least ESS {min(ess):.0f} in {len(ess)} fits" if ess else ""
    return f"{name}: median {np.median(times):.4g} ms, mean {times.mean():.4g} ms{least}"


if __name__ == "__main__":
    for procedure, work in WORK.items():
        print(measure(procedure, *work), flush=True)
