"""From a Stock Synthesis run to a scenario whose history is that run's."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from mse.data.files import Files
from mse.data.sheets.cells import frame_to_csv
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from mse.scenario.schema import FORMAT
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import BEVERTON_HOLT, LOW_FECUNDITY, SynthesisRun
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import warn
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.truth.replicate import Replicate

INDEX_TOLERANCE = 0.02  # How far log q may vary by year, for an index to count as reproduced.
SEXES = ("female", "male")


def _six_figures(values: Array | float) -> Any:
    """Six figures, as Stock Synthesis prints them."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


@dataclass
class Conversion:
    """Builds the scenario in steps, checking each against the run's own output."""

    run: SynthesisRun
    files: Files = field(default_factory=lambda: Files(Path()))

    def __post_init__(self) -> None:
        run = self.run
        self.fleets = [
            f
            for f in run.fleets
            if run.by_fleet("dead(b)", f).any() or run.by_fleet("f", f, "INIT").any()
        ]
        self.model: Raw = self._stock() | self._initial_state()
        self.raw: Raw = {
            "format": FORMAT,
            "name": (
                f"{run.report.path.absolute().parent.name}, "
                f"from Stock Synthesis {run.report.version}"
            ),
            "data": self._catch(),
            "operating_model": self.model,
        }
        self._add_deviations()
        self._add_indices()
        self._add_management()

    def scenario(self, **sections: Raw) -> Scenario:
        """The scenario so far, with any of its `sections` replaced."""
        self.files.clear_caches()
        return Scenario(self.raw | sections, str(self.run.report.path), self.files)

    def replay(self, **sections: Raw) -> Replicate:
        """Simulate that scenario's history with our own dynamics."""
        unconditioned = build_model(self.scenario(**sections))
        return Replicate(unconditioned.model, condition(unconditioned, 0, [0]), 0, 0)

    def _add_table(self, name: str, frame: pd.DataFrame) -> str:
        self.files.contents[name] = frame_to_csv(frame.rename_axis("year"))
        return name

    def _catch(self) -> Raw:
        run = self.run
        counted = [fleet for fleet in self.fleets if run.reports_numbers(fleet)]
        catch = {
            run.name(f): run.by_fleet("dead(n)" if f in counted else "dead(b)", f)
            for f in self.fleets
        }
        weights = {
            run.name(f): _six_figures(
                run.by_fleet("dead(b)", f).sum() / run.by_fleet("dead(n)", f).sum()
            )
            for f in counted
        }
        # Listing the columns keeps a fleet called "Total" or "SE" from being misread.
        table = {
            "file": self._add_table("catch.csv", pd.DataFrame(catch, run.years)),
            "columns": list(catch),
        }
        return {"catch": table} | ({"mean_weight": weights} if weights else {})

    def _selectivity_settings(self, fleet: int) -> Raw:
        curves = [
            {
                "type": "at-age",
                "values": _six_figures(values),
                "weight": _six_figures(np.nan_to_num(weight)),
            }
            for values, weight in zip(*self.run.selectivity(fleet), strict=True)
        ]
        return (
            curves[0]
            if len(curves) == 1
            else {"type": "by-sex", **dict(zip(SEXES, curves, strict=True))}
        )

    def _stock(self) -> Raw:
        run = self.run
        unfished, spawning = run.numbers_at_age("VIRG"), run.at_age("mat*fecund")[0]
        female = unfished[0, 0] / unfished[:, 0].sum()
        if len(run.sexes) == 1:  # A one-sex run may count all fish, or only the females.
            female = min(round(numbers(run.series.spawnbio)[0] / (unfished[0] @ spawning), 3), 1.0)
        biology = {
            "plus_age": len(run.ages) - 1,
            "female_fraction": _six_figures(female),
            "spawning_output": "pups" if run.curve_code == LOW_FECUNDITY else "other",
            "spawning_at_age": _six_figures(spawning),
        } | {
            sex: {"mortality": _six_figures(mortality), "weight_at_age": _six_figures(weight)}
            for sex, mortality, weight in zip(
                SEXES, run.at_age("m"), run.at_age("wt_beg"), strict=False
            )
        }
        recruitment: Raw = {
            "sd": run.parameter("SR_sigmaR"),
            "autocorrelation": run.parameter("SR_autocorr", 0.0),
        }
        if run.curve_code == LOW_FECUNDITY:
            recruitment |= {
                "type": "low-fecundity",
                "z_frac": run.parameter("SR_surv_.frac"),
                "beta": run.parameter("SR_surv_Beta"),
            }
        else:
            recruitment |= {"type": "beverton-holt", "steepness": run.parameter("SR_BH_steep")}
        peak = sum(
            run.by_fleet("f", fleet)[:, None] * run.selectivity(fleet).values.ravel()
            for fleet in self.fleets
        )
        return {
            "type": "age-structured",
            "r0": _six_figures(numbers(run.series.recruit_0)[0]),
            "max_f": max(3.0, float(np.ceil(1.1 * np.max(peak)))),
            "biology": biology,
            "recruitment": recruitment,
            "selectivity": {
                run.name(fleet): self._selectivity_settings(fleet) for fleet in self.fleets
            },
        }

    def _initial_state(self) -> Raw:
        run = self.run
        rates = {
            run.name(fleet): float(run.by_fleet("f", fleet, "INIT")[0]) for fleet in self.fleets
        }
        if not any(rates.values()):
            return {}
        virgin, initial = numbers(run.series.recruit_0)[:2]
        follows_curve = run.curve_code == BEVERTON_HOLT and not np.isclose(
            virgin, initial, rtol=1e-4
        )
        return {
            "initial_f": _six_figures(sum(rates.values())),
            "initial_fleets": {name: rate for name, rate in rates.items() if rate},
            "initial_recruitment": "equilibrium" if follows_curve else "unfished",
        }

    def _add_deviations(self) -> None:
        """Deviations as they were applied, with the bias adjustment and any regime offset."""
        from operating_models.age_structured.dynamics_kernel import expected_recruits

        run, history = self.run, build_model(self.scenario()).model.history
        assert isinstance(history, AgeHistory)
        r0, ages = self.model["r0"], len(run.ages)
        unknowns = {"r0": np.array([r0]), "initial": np.array([self.model.get("initial_f", 0.0)])}
        equilibrium = history.start(unknowns, np.zeros(1)).population.state[0, 1:ages]
        early = np.log(np.maximum(run.numbers_at_age("TIME")[0, 1:], 1e-30) / equilibrium)[::-1]
        expected = expected_recruits(history.stock, float(r0), numbers(run.history.spawnbio))
        deviations = (
            np.append(early, np.log(numbers(run.history.recruit_0) / expected)).round(6) + 0.0
        )
        born = np.arange(run.years[0] - ages + 1, run.years[-1] + 1)
        self.model["deviations"] = self._add_table(
            "deviations.csv", pd.DataFrame({"deviation": deviations}, born)
        )
        printed = run.report.table("SPAWN_RECRUIT", "exp_recr", required=False)
        if len(printed):
            theirs = (
                pd.Series(numbers(printed.exp_recr), numbers(printed.yr))
                .groupby(level=0)
                .first()
                .reindex(run.years)
            )
            if (gap := (theirs / expected - 1).abs().max()) > 0.01:
                warn(
                    f"expected recruitment differs from the run's exp_recr by up to {gap:.1%}; "
                    "the history uses the run's recruits"
                )

    def _add_indices(self) -> None:
        """Keep the indices whose expected values can be reproduced; name those that cannot."""
        run, gears, values, errors = self.run, {}, {}, {}
        for key, rows in run.indices.groupby("fleet", sort=False) if len(run.indices) else ():
            name, years = run.name(int(key)), numbers(rows.yr).astype(int)
            if len(set(years)) < len(years) or (numbers(rows.obs) <= 0).any():
                warn(
                    f"index {name} was left out: it has two values in a year, "
                    "or values that are not positive"
                )
            elif run.selectivity_varies(int(key)):
                warn(f"index {name} was left out: it has time-varying selectivity")
            elif gear := self._match_index(int(key), rows):
                gears[name] = gear
                self.model["selectivity"][name] = self._selectivity_settings(int(key))
                values[name], errors[name] = (
                    pd.Series(numbers(rows[own]), years) for own in ("obs", "se")
                )
            else:
                warn(
                    f"index {name} was left out: it is not simply proportional to selected numbers "
                    "or weight "
                    "(a power or time-varying catchability, or a special survey type)"
                )
        if gears:
            self.model["indices"] = gears
            self.raw["data"] |= {
                "indices": {
                    "file": self._add_table("indices.csv", pd.DataFrame(values).sort_index()),
                    "columns": list(gears),
                },
                "se": self._add_table("se.csv", pd.DataFrame(errors).sort_index()),
            }

    def _match_index(self, fleet: int, rows: pd.DataFrame) -> Raw | None:
        """The index's `unit` and `timing`; None if they do not reproduce its expected values.

        Each combination is simulated, and the one nearest the run's vulnerable stock is chosen.
        """
        timing = round(float(np.median(numbers(rows.time) % 1)), 3)
        gears = {
            f"{unit} {when}": {"unit": unit, "timing": when, "selectivity": "trial"}
            for unit in ("numbers", "weight")
            for when in (timing, "mean")
        }
        curve = self._selectivity_settings(fleet)
        if not np.max(self.run.selectivity(fleet).values, initial=0) > 0:
            return None
        trial = self.model | {
            "selectivity": self.model["selectivity"] | {"trial": curve},
            "indices": gears,
        }
        observation = {"simulated": dict.fromkeys(gears, int(self.run.years[0])), "sd": 0.1}
        abundance = self.replay(operating_model=trial, observation=observation).past.abundance[0]
        ours = np.log(abundance[numbers(rows.yr).astype(int) - self.run.years[0]])
        with np.errstate(divide="ignore", invalid="ignore"):
            best = int(
                np.nan_to_num(
                    np.abs(ours.T - np.log(numbers(rows.vuln_bio))).mean(axis=1), nan=np.inf
                ).argmin()
            )
            log_q = np.log(numbers(rows.exp)) - ours[:, best]
        if not np.abs(log_q - log_q.mean()).max() <= INDEX_TOLERANCE:
            return None
        return {
            key: value for key, value in list(gears.values())[best].items() if key != "selectivity"
        }

    def _add_management(self) -> None:
        """Estimators and procedures to start from, so that the scenario runs as it is."""
        rule = {"rule": "hockey-stick", "target": 0.8}
        procedures: Raw = {
            "constant-catch": {"rule": "constant-catch"},
            "perfect-f": {"estimator": "perfect"} | rule,
        }
        if "indices" in self.model:
            data = self.scenario().data
            seen = np.isfinite(data.indices)
            usable = seen.sum(axis=0) >= 3
            last = np.where(seen & usable, data.years[:, None], 0).max(axis=0)
            continuing = [
                name
                for name, year in zip(data.index_names, last, strict=True)
                if year and year > last.max() - 3
            ]
            self.raw["observation"] = {"continuing": continuing}
            replay = self.replay()
            unfished = float(numbers(self.run.series.bio_all)[0])

            def lognormal(value: float, sd: float) -> Raw:
                return {"dist": "lognormal", "median": float(f"{value:.3g}"), "sd_log": sd}

            self.raw["estimators"] = {
                "spm": {
                    "type": "spm",
                    "r": lognormal(2 * replay.initial_references.hmsy[0], 0.4),
                    "K": lognormal(unfished, 1.0),
                    "initial_depletion": lognormal(
                        replay.past.annual[0, 0, trajectory.BIOMASS] / unfished, 0.25
                    ),
                    "process_sd": 0.07,
                    "extra_variance": {"dist": "inverse-gamma", "shape": 2, "scale": 0.02},
                },
                "aspm": {"type": "aspm", "r0": lognormal(self.model["r0"], 1.0)},
            }
            procedures = {
                f"{name}-f": {"estimator": name} | rule for name in ("spm", "aspm")
            } | procedures
        self.raw["procedures"] = procedures
