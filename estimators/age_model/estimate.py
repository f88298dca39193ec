"""The result of any fit of the age-structured model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.age_model.histories import Histories
from estimators.age_model.kernels.arrays import F_SLOT, NONE, SHARE, Q
from estimators.age_model.layout.checks import length_cautions
from estimators.age_model.modes.laplace import Approximation
from estimators.age_model.modes.peaks import Peak, climb_in_stages
from estimators.age_model.population import final_population
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.scale.fitted import has_stand_in, limits_pressed
from estimators.age_model.scale.pasts import unfished_biomass
from estimators.protocol import Details, Estimate, FitError
from operating_models.age_structured.population import AgePopulation
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.dynamics.trajectory import BIOMASS, DEAD, SB

PRIOR_DRAWS = 4000
FEW_SPAWNERS = 5.0  # Stock Synthesis's 0.1 is 2% of this.


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeEstimate(Estimate):
    """Draws from an `AgePosterior`."""

    posterior: AgePosterior
    points: Array  # (draw, unknown)
    histories: Histories
    final: AgePopulation  # At the start of the year after the last catch.
    known_peak: Peak | None = None  # If the fit has already found it.
    notes: tuple[str, ...] = ()  # Cautions that arose in the fit.
    cliffs: tuple[float, ...] = ()  # Where a grid found them, for the next cycle's to look first.

    @classmethod
    def of(
        cls,
        posterior: AgePosterior,
        points: Array,
        rng: np.random.Generator | None = None,
        *,
        histories: Histories | None = None,
        chosen: Array | None = None,
        **fields: Any,
    ) -> Self:
        """From some points, take as draws those that are `chosen`, which may repeat.

        With an `rng`, the newest recruits, which no data inform, are drawn from their prior.
        """
        histories = histories or posterior.histories(points)
        final = final_population(posterior, points, histories)
        if chosen is not None:  # Each distinct point needed its reference points only once.
            distinct, final = final, final.select(chosen)
            final.pattern = distinct.pattern[chosen]
            final.references = type(distinct.references)(
                *(own[chosen] for own in distinct.references)
            )
            points, histories = points[chosen], histories.select(chosen)
        if not (final.references.msy > 0).all():
            raise FitError(
                "some draws of M and steepness leave a stock that cannot replace itself, and so "
                "has no MSY. Narrow their priors"
            )
        if rng is not None and posterior.target.births.count:
            final.draw_newest_recruits(rng.standard_normal(len(points)))
        return cls(
            data=posterior.data,
            biomass=np.column_stack([histories.annual[..., BIOMASS], final.biomass]),
            msy=final.references.msy,
            bmsy=final.references.bmsy,
            posterior=posterior,
            points=points,
            histories=histories,
            final=final,
            **fields,
        )

    @property
    def annual(self) -> Array:
        """(draw, year, column), as in a `Trajectory`."""
        return self.histories.annual

    @cached_property
    def peak(self) -> Peak:
        """The mode, with its Hessian."""
        if self.known_peak is not None:
            return self.known_peak
        some = self.points[np.linspace(0, len(self.points) - 1, 64).astype(int)]
        density = self.posterior.evaluate(some, jacobian=0.0, gradient=False).density
        ends = climb_in_stages(self.posterior, some[np.argsort(-density)[::8]])
        return Peak.near(self.posterior, ends.points[ends.density.argmax()])

    @property
    def mode(self) -> Array:
        """The point at which the penalised likelihood is highest."""
        return self.peak.point

    @property
    def catch(self) -> Array:
        return self.annual[..., DEAD]

    @property
    def stock_ratio(self) -> Array:
        spawning = np.column_stack([self.annual[..., SB], self.final.spawning])
        return spawning / self.final.references.sbmsy[:, None]

    @property
    def bases(self) -> tuple[Basis, ...]:
        return ("H", "F", "1-SPR")

    def fishing_ratio(self, basis: Basis) -> Array:
        return self.final.references.fishing_ratio(self.annual, basis)

    def population(self) -> AgePopulation:
        return self.final.copy()

    def limits_reached(self) -> list[str]:
        return limits_pressed(self.posterior, self.points)

    def cautions(self) -> list[str]:
        on_lengths = length_cautions(self.posterior.settings, self.data)
        impossible = [
            f"{draws.mean():.1%} of the draws put {what}, which is impossible. Limit the priors "
            "that its link depends on"
            for what, draws in self.posterior.stock.slots.impossible(self.histories.values).items()
        ]
        return [*self.limits_reached(), *self.notes, *on_lengths, *impossible, *self._on_units()]

    def _on_units(self) -> list[str]:
        least = np.median(self.annual[..., SB], axis=0).min()
        return [
            f"Spawning output falls to {least:.2g}, so the 0.1 that Stock Synthesis adds to it "
            'raises recruitment in the fit, but not in projections. Use conventions = "plain", or '
            "a smaller unit"
        ] * bool(self.posterior.target.life.as_synthesis and least < FEW_SPAWNERS)

    def _parameters(self) -> dict[str, Array]:
        """Draws of the unknowns other than deviations, and of what follows from them."""
        posterior, points, start = (
            self.posterior,
            self.final.references,
            self.posterior.target.start,
        )
        own = dict(
            zip(
                posterior.names[: len(posterior.unknowns.members)],
                posterior.values(self.points).T,
                strict=False,
            )
        )
        own.pop("initial_catch", None)
        return {
            "r0": self.final.r0,
            "initial_f": self.histories.values[:, start.fleets[:, F_SLOT]]
            @ start.numbers[:, SHARE],
            "sb0": points.sb0,
            "sbmsy": points.sbmsy,
            "fmsy": points.fmsy,
            "spr_msy": points.spr_msy,
        } | own

    def standard_errors(self) -> pd.DataFrame:
        """`quantity, mode, se`, by the delta method. Status is that of the last catch year."""
        normal = Approximation(self.posterior, self.peak)
        near = AgeEstimate.of(self.posterior, normal.nudged)
        last = len(self.data.years) - 1
        quantities = near._parameters() | {
            "msy": near.msy,
            "bmsy": near.bmsy,
            "hmsy": near.msy / near.bmsy,
            "sb": near.annual[:, last, SB],
            "biomass": near.biomass[:, last],
            "b_bmsy": near.biomass[:, last] / near.bmsy,
            "sb_sbmsy": near.stock_ratio[:, last],
            "h_hmsy": near.fishing_ratio("H")[:, last],
            "f_fmsy": near.fishing_ratio("F")[:, last],
            "intensity_ratio": near.fishing_ratio("1-SPR")[:, last],
        }
        values = np.array(list(quantities.values())).T
        errors = normal.standard_errors(values)
        return pd.DataFrame({"quantity": list(quantities), "mode": values[0], "se": errors})

    def details(self, rng: np.random.Generator) -> Details:
        posterior, found, names = self.posterior, self.histories, self.data.index_names
        priors = {"r0": self.final.r0[:1].repeat(PRIOR_DRAWS)} | {
            own.name: own.prior.quantile(rng.random(PRIOR_DRAWS))
            for own in posterior.unknowns.members
            if own.name != "initial_catch"
        }
        parameters, settings = self._parameters(), posterior.settings
        if settings.scale_key != "r0":
            priors[settings.scale_key] = quantile(settings.scale, rng.random(PRIOR_DRAWS))
        if has_stand_in(posterior):
            del priors["r0"]
        if settings.scale_key == "unfished_biomass":
            parameters["unfished_biomass"] = unfished_biomass(self.final)
        # The closed form is the mean of log q; its spread matters to the predictive checks.
        of_index = self.data.observed.columns[:, None] == np.arange(len(names))
        precision = found.index_sd**-2.0 @ of_index
        is_free = posterior.target.indices.series[:, Q] == NONE
        spread = is_free / np.sqrt(np.where(precision > 0, precision, np.nan))
        log_q = found.log_q + spread * rng.standard_normal(spread.shape)
        ages = posterior.history.stock.ages
        return Details(
            parameters=parameters
            | {
                f"q[{name}]": np.exp(log_q[:, n])
                for n, name in enumerate(names)
                if of_index[:, n].any()
            },
            prior_draws=priors,
            log_q=log_q,
            log_abundance=np.log(np.maximum(found.abundance, 1e-300)),
            index_sd=found.index_sd,
            deviations=found.births[:, ages - 1 : -1] if posterior.target.births.count else None,
        )
