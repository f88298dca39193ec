"""The targets for one fit of the imported np-mako-2018, against TMB and release 1.0.0."""

import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import mse
from benchmarks.targets.release import TimeBatch
from benchmarks.targets.table import Row
from benchmarks.targets.tmb.agreement import gaps, standard_errors
from benchmarks.targets.tmb.inputs import Model
from benchmarks.targets.tmb.session import Fit, session
from estimators import FitOptions, Integrated
from estimators.age_model.modes.peaks import find_mode
from estimators.age_model.modes.starts import scattered_starts
from mse.assembly.procedures import ProcedureBuilder
from operating_models import Observations

MODE_SEEDS, MCMC_SEEDS = 7, 9
YARDSTICKS = 3  # Replicates of release 1.0.0 after each of our fits.
ESS = 400
SAME_MODE = 0.02  # In SEs.


@contextmanager
def imported(run: Path) -> Iterator[Path]:
    """The scenario that `mse import-ss` makes of a run, for as long as it is needed."""
    if not run.is_dir():
        raise SystemExit(f"{run} is missing. Name the Stock Synthesis run with --mako")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        mse.import_ss(run, out=Path(folder, "mako"), workers=1)
        yield Path(folder, "mako")


def _unseen(scenario: Path, seed: int, **changes: Any) -> tuple[Integrated, Observations]:
    """Settings that no fit has had, by a cap on F that never binds, so that none is remembered."""
    changes = {f"estimators.integrated.{key}": value for key, value in changes.items()}
    changes["operating_model.max_f"] = 3 + 1e-6 * seed
    loaded = mse.load_scenario(scenario, changes)
    return ProcedureBuilder().estimator(loaded, "integrated"), loaded.data


def _yardsticks(release: TimeBatch, seed: int, seeds: int) -> list[float]:
    numbers, count = range(YARDSTICKS * seed, YARDSTICKS * (seed + 1)), YARDSTICKS * seeds
    return [release(work="spm", batch=n, batches_in_all=count).seconds for n in numbers]


def _tmb_note(fits: list[Fit], versions: str) -> str:
    median = {key: np.median([getattr(own, key) for own in fits]) for key in Fit._fields[5:]}
    return (
        f"{versions}, from the first of our starts alone. Taping {median['taping']:.3g} s; nlminb "
        f"{median['optimising']:.3g} s, with {fits[0].gradients} gradients; the Hessian by the "
        f"quicker of optimHess, {median['differencing']:.3g} s, and obj$he, "
        f"{median['differentiating']:.3g} s."
    )


def mode_rows(scenario: Path, cache: Path, release: TimeBatch, effort: float) -> list[Row]:
    """From the settings and the data to the mode and its Hessian, with the search for rivals."""
    seeds, model = 1 + math.ceil(MODE_SEEDS * effort), Model.of(*_unseen(scenario, -1))
    first = model.settings.posterior(model.data)
    start = first.values(scattered_starts(first, 8, np.random.default_rng(0))[0])
    ours, peaks, fits, yardsticks = [], [], [], []
    with session(cache, model) as tmb:
        for seed in range(seeds):  # The first is not counted, as it may compile.
            estimator, data = _unseen(scenario, seed)
            before = time.process_time()
            posterior = estimator.posterior(data)
            peaks.append(find_mode(posterior, np.random.default_rng(seed)))
            ours.append(time.process_time() - before)
            fits.append(tmb.fit(start))
            yardsticks.append(_yardsticks(release, seed, seeds))
        found = gaps(tmb, fits[-1], posterior, peaks[-1], start)

    modes = posterior.values(np.array([peak.point for peak in peaks]))
    se = standard_errors(posterior.values, peaks[-1].point, peaks[-1].covariance)
    spread = (np.ptp(modes, axis=0) / se).max()
    problems = "".join(f" {own}." for own in {own.problem for own in (*peaks, *fits)} - {""})
    is_sound = spread <= SAME_MODE and not problems and all(gap.agrees for gap in found)
    ours, fits, name = ours[1:], fits[1:], "np-mako-2018, mode and Hessian, against"
    return [
        Row(f"{name} {what}", ours, baseline, target, note, is_sound)
        for what, baseline, target, note in (
            ("TMB", [own.taping + own.fitting for own in fits], 0.1, _tmb_note(fits, tmb.versions)),
            (
                "TMB less its taping",
                [own.fitting for own in fits],
                0.1,
                f"the largest differences are: {'; '.join(map(str, found))}.",
            ),
            (
                "a 1.0.0 SPM replicate",
                np.ravel(yardsticks[1:]),
                1.0,
                f"the modes of {seeds} seeds span {spread:.2g} SEs.{problems}",
            ),
        )
    ]


def mcmc_row(scenario: Path, release: TimeBatch, effort: float) -> Row:
    """A whole fit, to the R-hat that an assessment must have."""
    seeds, ours, states, yardsticks = 1 + math.ceil(MCMC_SEEDS * effort), [], [], []
    for seed in range(seeds):
        estimator, data = _unseen(scenario, 1000 + seed, method="mcmc")
        before = time.process_time()
        estimate = estimator.fit(data, FitOptions(rng=np.random.default_rng(seed), ess=ESS))
        ours.append(time.process_time() - before)
        states.append(estimate.convergence)
        yardsticks.append(_yardsticks(release, seed, seeds))
    converged, least = sum(own.converged for own in states), min(own.ess for own in states)
    return Row(
        f"np-mako-2018, MCMC to ESS {ESS}, against a 1.0.0 SPM replicate",
        ours[1:],
        np.ravel(yardsticks[1:]),
        20.0,
        f"{converged} of {seeds} seeds converged. Least ESS {least:.0f}; largest R-hat "
        f"{max(own.rhat for own in states):.3f}.",
        converged == seeds and least >= ESS,
    )
