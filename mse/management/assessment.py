"""One assessment within the loop: fit, check, and retry once if it failed."""

from collections import OrderedDict
from dataclasses import dataclass, field, replace

from estimators.protocol import Convergence, Estimate, Estimator, FitOptions
from mse.common.blame import NO_BLAME, Blame, blame, describe, is_own
from mse.common.faults import is_plugin, stop_if_fault
from operating_models.common.random_streams import stream
from operating_models.fishery.observations import Observations

LOOP_ESS = 400
LOOP_RHAT = 1.05
REMEMBERED = 16
BLIND = ("spm", "aspm")  # The built-in estimators that fit no lengths.


@dataclass(frozen=True)
class Assessment:
    """An estimate, or the reason that there is none."""

    estimate: Estimate | None = None
    failure: str = ""
    retried: bool = False
    convergence: Convergence = field(default_factory=Convergence)
    blame: Blame = NO_BLAME


def reads_lengths(estimator: object) -> bool:
    """Whether an estimator may look at lengths. A plug-in can say `uses_lengths = False`."""
    is_blind = is_own(type(estimator).__module__) and getattr(estimator, "type", "") in BLIND
    return bool(getattr(estimator, "uses_lengths", not is_blind))


def assess_once(
    estimator: Estimator, data: Observations, seed: int, previous: Estimate | None = None
) -> Assessment:
    """Fit with random numbers keyed by the data. Only a first try may start from `previous`."""
    key, state = data.digest(), Convergence()
    for retry in (False, True):
        options = FitOptions(
            rng=stream(seed, "fit", key, retry),
            ess=LOOP_ESS,
            max_rhat=LOOP_RHAT,
            retry=retry,
            previous=None if retry else previous,
        )
        try:
            estimate = estimator.fit(data, options)
            if not isinstance(estimate, Estimate):
                raise TypeError(f"fit returned {type(estimate).__name__}, not an Estimate")
        except Exception as error:
            stop_if_fault(error, in_plugin=is_plugin(estimator, "fit"))
            failure, source = describe(error), blame(error, estimator.fit)
            continue
        state = estimate.convergence
        if state.converged:
            return Assessment(estimate, retried=retry, convergence=state)
        failure, source = "did not converge", NO_BLAME
    return Assessment(failure=failure, retried=True, convergence=state, blame=source)


@dataclass
class Assessor:
    """Makes assessments, and remembers those that other procedures or replicates will ask for."""

    seed: int
    # Each entry keeps its estimator alive, so that the id in its key cannot be reused.
    _memory: OrderedDict[tuple[int, str], tuple[Estimator, Assessment]] = field(
        default_factory=OrderedDict
    )

    def assess(
        self,
        estimator: Estimator,
        data: Observations,
        *,
        shared: bool,
        previous: Estimate | None = None,
    ) -> Assessment:
        """Fit; `shared` marks data that no procedure has yet influenced, and so a first fit."""
        if data.lengths and not reads_lengths(estimator):  # Or they would change its seed.
            data = replace(data, lengths=())
        if not shared:
            return assess_once(estimator, data, self.seed, previous)
        key = id(estimator), data.digest()
        if key not in self._memory:
            self._memory[key] = estimator, assess_once(estimator, data, self.seed)
            if len(self._memory) > REMEMBERED:
                self._memory.popitem(last=False)
        return self._memory[key][1]
