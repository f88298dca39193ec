"""Settings whose meaning depends on the scenario's format, in ways that could mislead."""

from collections.abc import Iterable

import numpy as np

from mse.audit.findings import Finding, Findings
from mse.management.procedure import Procedure
from mse.management.rules import RetentionBan
from mse.scenario.formats import is_written
from mse.scenario.loading import Scenario
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured

OFFSET_TOLERANCE = 0.01  # An overshoot that cancels misreporting this closely was meant to.


def audit_regime(scenario: Scenario, end: int) -> Findings:
    """A regime shift that lowers SBmsy by default. `end` is the last year to be simulated."""
    settings, key = scenario.settings.operating_model, "operating_model.regime"
    if not isinstance(settings, AgeStructured) or not (regime := settings.regime):
        return  # A production model's Bmsy does not depend on its growth rate.
    falls = regime.year <= end and (regime.recruitment < 1 or regime.mortality > 1)
    chosen = is_written(scenario.raw, f"{key}.shift_reference_points")
    if falls and regime.shift_reference_points is True and not chosen:
        yield Finding(
            key,
            "lowers SBmsy, and the limit with it, in format 1, so a fall in productivity makes the "
            'stock look healthier. Add shift_reference_points = "fishing" to the regime, which '
            "moves only Fmsy, or = true if that is meant",
            is_trap=True,
        )


def audit_fishery(
    scenario: Scenario, model: OperatingModel, procedures: Iterable[Procedure]
) -> Findings:
    """Defaults that change how a TAC or a retention ban acts on the fleets."""
    fleets, reported = model.implementation, model.observation_model.reported_fraction
    if not is_written(scenario.raw, "implementation.tac_counts"):
        misreported = fleets.managed & (np.abs(reported - 1) > 1e-9)
        # In format 1, an overshoot was the way to make the reported catch reach the TAC.
        offset = np.abs((1 + fleets.overshoot) * reported - 1) <= OFFSET_TOLERANCE
        if not fleets.counts_reported and (misreported & ~offset).any():
            yield Finding(
                "observation.reported_fraction",
                "does not change what a TAC kills in format 1, so under-reporting makes "
                'procedures look safer. Add tac_counts = "reported" to [implementation], so that '
                'it is the reported catch that meets the TAC, or = "actual" if that is meant',
                is_trap=True,
            )
        if fleets.counts_reported and (misreported & offset & (fleets.overshoot != 0)).any():
            yield Finding(
                "implementation.overshoot",
                "just offsets observation.reported_fraction, but in format 2 the TAC already "
                "counts reported catch, so the unreported catch is taken twice. Remove the "
                'overshoot, or add tac_counts = "reported" to [implementation] if both are meant',
                is_trap=True,
            )
    bans = [own.rule for own in procedures if isinstance(own.rule, RetentionBan)]
    if fleets.warns_of_exact_effort and any(
        fleets.would_depart_from(ban.effort, retain=False) for ban in bans
    ):
        yield Finding(
            "implementation",
            "does not act on a retention ban in format 1: every fleet obeys it exactly, whatever "
            "outside_tac, effort_ceiling, overshoot and sd say. Add effort_control = "
            '"implemented" to [implementation], or = "exact" if that is meant',
            is_trap=True,
        )
