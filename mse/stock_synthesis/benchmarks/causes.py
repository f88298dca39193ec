"""Finding why a run's reference points are not ours, by working ours out again in its ways."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.stock_synthesis.benchmarks.reading import (
    Points,
    by_fleet,
    derived_quantity,
    printed_points,
)
from mse.stock_synthesis.benchmarks.yield_curve import YieldCurve
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.run import PRINT_TOLERANCE, SynthesisRun

REPRODUCED = 0.003  # An explanation must give each of the run's values this closely.
FLAT = 0.01  # A yield that is this near the peak lies on its flat top.
# Words of the report's MSY_basis line, and what they say that the run's MSY is.
TARGETS = {
    "Fspr": "the yield at its SPR target",
    "Fbtgt": "the yield at its biomass target (or at F0.1)",
    "F0.?1": "the yield at F0.1",
    "Fmult|endyr": "the yield at a fixed F",
    "profit|MEY": "the yield at the greatest profit",
    "retain": "the dead catch where retained catch peaks",
}


class Cause(NamedTuple):
    """One way in which a run may differ from us."""

    clause: str  # Follows "because".
    changes: dict[str, Any]  # To the `YieldCurve`.


class Explanation(NamedTuple):
    """Causes that together turn our points into the run's."""

    causes: list[Cause]
    recomputed: Points

    @property
    def has_old_equilibrium(self) -> bool:
        """Whether the run's points rest on a formula that is now known to be wrong."""
        return any("old_equilibrium" in cause.changes for cause in self.causes)

    @property
    def takes_spr(self) -> bool:
        """Whether the run's SPR was taken as given, so that only its other points are a check."""
        return any("spr" in cause.changes for cause in self.causes)


def explain(draft: Draft, curve: YieldCurve) -> Explanation | None:
    """The fewest causes that give all of the run's points, if any do."""
    theirs = printed_points(draft.run)
    causes = list(_possible_causes(draft, curve))
    target = _target(draft.run, theirs)
    nothing = 1e-6 * np.nan_to_num(curve.points())  # A run prints a collapse as a tiny number.
    always = [target] if target else []
    # A search that stopped short would fit much else, so it is the last thing to be tried.
    for last in [always] if target else [[], [_flat_top(theirs)]]:
        for count in range(len(causes) + 1):
            for chosen in itertools.combinations(causes, count):
                changed = _with(curve, chosen)
                points = _with(changed, last).points()
                if not np.allclose(points, theirs, rtol=REPRODUCED, atol=nothing):
                    continue
                is_flat = np.isclose(points.MSY, changed.points().MSY, rtol=FLAT)
                if (chosen or last) and (target or is_flat):
                    return Explanation([*chosen, *last], points)
    return None


def _with(curve: YieldCurve, causes: Sequence[Cause]) -> YieldCurve:
    return replace(curve, **{key: own for cause in causes for key, own in cause.changes.items()})


def _target(run: SynthesisRun, theirs: Points) -> Cause | None:
    """What the run reports as MSY, if it says that it did not look for the most dead catch."""
    basis = run.report.setting(r"MSY_basis:(.*)") or ""
    for word, meaning in TARGETS.items():
        if re.search(word, basis, re.IGNORECASE):
            clause = f"what the run calls MSY is {meaning}, and ours is the peak of dead catch"
            return Cause(clause, {"spr": theirs.SPRmsy})
    return None


def _flat_top(theirs: Points) -> Cause:
    return Cause(
        f"the yield curve is flat at its top, and the run's point lies beside the peak, within "
        f"{FLAT:.0%} of its yield",
        {"spr": theirs.SPRmsy},
    )


def _possible_causes(draft: Draft, curve: YieldCurve) -> Iterator[Cause]:
    """The differences for which the run's files give some ground."""
    run, stock = draft.run, curve.stock
    if stock.low_fecundity and stock.beta != 1:
        yield Cause(
            "Stock Synthesis up to 3.30.24.1 has an old formula for the equilibrium of the "
            "low-fecundity curve, which does not agree with its own yearly dynamics",
            {"old_equilibrium": True},
        )
    unfished = derived_quantity(run, "SSB_unfished") / derived_quantity(run, "Recr_unfished")
    if abs(unfished / stock.unfished_spawning - 1) > 10 * PRINT_TOLERANCE:
        yield Cause(
            "the run moves its stock-recruit curve to the unfished stock of the benchmark years' "
            "M, and ours keeps the curve of the history",
            {"moves_unfished": True},
        )
    if abs((r0 := derived_quantity(run, "Recr_unfished")) / curve.r0 - 1) > 10 * PRINT_TOLERANCE:
        yield Cause(
            f"the run's benchmarks take unfished recruitment as {r0:.6g}, a regime's or a mean "
            f"over years, and ours take R0, {curve.r0:.6g}",
            {"r0": r0},
        )
    if len(stock.fates):
        yield Cause(
            "the run maximises retained catch, and ours maximises dead catch",
            {"maximises_landings": True},
        )
    mix = by_fleet(run, "Bmark_relF", draft.fleets)
    unscaled = by_fleet(run, "Bycatch_F", draft.fleets)
    if mix is not None and unscaled is not None and unscaled.any():
        yield Cause(
            "the run holds the F of its bycatch fleets fixed, and ours scales every fleet",
            {"mix": mix * (unscaled == 0), "unscaled_f": unscaled},
        )
    elif mix is not None and not np.allclose(mix, curve.mix / curve.mix.sum(), atol=1e-3):
        yield Cause(
            "the run's benchmarks have a mix of fleets that is not that of reference_years",
            {"mix": mix},
        )
    counted = by_fleet(run, "YPR_mask", draft.fleets)
    if counted is not None and not counted.all():
        yield Cause(
            "the run leaves bycatch fleets out of the catch that it maximises", {"counted": counted}
        )
