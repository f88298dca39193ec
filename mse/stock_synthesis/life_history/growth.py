"""A run's length bins, growth and weight.

The report prints the parameters of growth but few of its options, so each option is tried in turn.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft, six_figures
from mse.stock_synthesis.life_history.checking import agrees, schedules_of
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.stock.biology import Schedules

TIMES = {"beg": 0.0, "mid": 0.5}  # The columns of the biology table, and the share of the year.
DECAYS = (1e-3, 10.0)  # Where the plus group's rate of decay is looked for.


def by_length_bin(run: SynthesisRun) -> pd.DataFrame:
    """The BIOLOGY table, which has a row for each length bin, with lower edges as `low`."""
    table = run.report.table("BIOLOGY", "bin").rename(columns={"len_lo": "low"})
    return table[np.isfinite(numbers(table.low))].drop_duplicates("bin")


def growth_parameters(run: SynthesisRun, sex: int) -> dict[str, float]:
    """One sex's parameters with their offsets applied, or nothing if they were not printed."""
    table = run.report.table("Growth_Parameters", "linf", required=False)
    # Earlier releases of 3.24 give only the morph, and we take runs with one for each sex.
    which = "sex" if "sex" in table else "morph"
    rows = table[table[which] == run.sexes[sex]] if len(table) else table
    return dict(zip(rows.columns, numbers(rows)[0].tolist(), strict=True)) if len(rows) else {}


def length_bins(run: SynthesisRun) -> Raw:
    """The keys that give the run's bins."""
    edges = numbers(by_length_bin(run).low)
    width = (edges[-1] - edges[0]) / (len(edges) - 1)
    if np.allclose(np.diff(edges), width, rtol=1e-6):
        return {"length_bins": six_figures(np.array([edges[0], edges[-1], width]))}
    return {"length_edges": edges.tolist()}


def growth_keys(draft: Draft, frame: Raw) -> Raw:
    """`plus_group`, and each sex's growth and weight. `frame` has the ages, bins and settlement."""
    sexes = [_SexGrowth(draft, frame, sex) for sex in range(len(draft.run.sexes))]
    tried = []
    for plus_group in _plus_groups(sexes):
        tried.append((plus_group, [sex.parameters(plus_group) for sex in sexes]))
        if all(tried[-1][1]):
            break
    plus_group, found = max(tried, key=lambda own: sum(map(bool, own[1])))
    return plus_group | {
        sex.name: keys or sex.tables() for sex, keys in zip(sexes, found, strict=True)
    }


def _plus_groups(sexes: list["_SexGrowth"]) -> Iterator[Raw]:
    yield {}
    yield {"plus_group": {"decay": 0.2, "growth": "linear"}}
    decays = [decay for sex in sexes for decay in sex.decays()]
    for figures, decay in itertools.product((2, 3, 6), decays):
        yield {"plus_group": {"decay": float(f"{decay:.{figures}g}"), "growth": "curve"}}


class _SexGrowth:
    """What a run printed of one sex's growth, and the keys that may give it."""

    def __init__(self, draft: Draft, frame: Raw, sex: int) -> None:
        self.draft, self.run, self.frame, self.sex = draft, draft.run, frame, sex
        self.name = SEXES[sex]
        self.given = growth_parameters(self.run, sex)

    def printed(self, column: str) -> Array:
        return np.asarray(self.run.at_age(column)[self.sex])

    def parameters(self, plus_group: Raw) -> Raw | None:
        """The first keys that give the printed lengths, SDs and weights."""
        for curve in self._curves() if self.given else ():
            if not self._gives(curve | self._weight, plus_group, "len"):
                continue
            for spread in self._spreads():
                if self._gives(keys := curve | spread | self._weight, plus_group, "sd", "wt"):
                    return keys
        return None

    def decays(self) -> Iterator[float]:
        """For each curve, the rate of decay that gives the plus group its printed length."""

        def excess(decay: float, keys: Raw) -> float:
            life = self._life(keys, {"plus_group": {"decay": float(decay)}})
            length = life.sizes(life.sexes[0], 0.0).mean[-1] if life else np.nan
            return float(length - self.printed("len_beg")[-1])

        for curve in self._curves() if self.given else ():
            keys = curve | self._weight
            if excess(DECAYS[0], keys) > 0 > excess(DECAYS[1], keys):
                yield optimize.brentq(excess, *DECAYS, args=(keys,))

    def tables(self) -> Raw:
        """Keys that point to the printed values."""
        columns = {
            "length": "len_beg",
            "sd": "sd_beg",
            "mid_year_length": "len_mid",
            "mid_year_sd": "sd_mid",
        }
        sizes = {key: self.printed(column) for key, column in columns.items()}
        listed = {"size_at_age": {key: own.tolist() for key, own in sizes.items()}} | self._weight
        if self._life(listed, {}) is None:
            raise InputError(
                f"{self.run.report.path}: the {self.name}s' length at age, its SD or their weight "
                "is not above 0 at every age. Check the run's growth parameters"
            )
        shapes: list[Raw] = [{}, {"length_distribution": "lognormal"}]
        shape = next((own for own in shapes if self._gives(listed | own, {}, "wt")), None)
        self.draft.notes.append(
            f"No growth curve of ours gives the {self.name}s' printed sizes, so their length"
            f"{' and weight' if shape is None else ''} at age is a table, with no linf or k."
        )
        if shape is None:
            weight = self.draft.by_age(f"{self.name} weight", self.printed("wt_beg"))
            shape = {"weight_at_age": weight}
        tables = {
            key: self.draft.by_age(f"{self.name} {key.replace('_', ' ')}", values)
            for key, values in sizes.items()
        }
        return {"size_at_age": tables} | self._weight | shape

    def _life(self, keys: Raw, plus_group: Raw) -> Schedules | None:
        """A stock of this sex alone. Its mortality and reproduction play no part."""
        rest = {"maturity": {"age": 1}, "litter_size": 1, "female": {"mortality": 1} | keys}
        return schedules_of(self.frame | plus_group | rest)

    def _gives(self, keys: Raw, plus_group: Raw, *quantities: str) -> bool:
        if (life := self._life(keys, plus_group)) is None:
            return False
        for label, time in TIMES.items():
            mean, sd = life.sizes(life.sexes[0], time)
            for quantity in quantities:
                ours = {"len": mean, "sd": sd}.get(quantity)
                ours = life.weight(life.sexes[0], time) if ours is None else ours
                if not agrees(ours, self.printed(f"{quantity}_{label}")):
                    return False
        return True

    @cached_property
    def _weight(self) -> Raw:
        label = ("Fem", "Mal")[self.sex]
        return {
            key: self.given.get(f"wtlen{n}") or self.run.parameter(f"Wtlen_{n}_{label}.*")
            for n, key in enumerate(("weight_a", "weight_b"), start=1)
        }

    def _curves(self) -> Iterator[Raw]:
        given = self.given
        start = {"birth_length": given["l_a_a1"]}
        if given["a1"] > 0:
            smallest = max(float(by_length_bin(self.run).low.iloc[0]), 1e-6)
            start = {
                "birth_length": smallest,
                "young_age": given["a1"],
                "young_length": given["l_a_a1"],
            }
        linf = {"linf": given["linf"]}
        yield linf | {"k": given["k"]} | start
        for shape in self._with_offset("Richards"):
            yield linf | {"k": given["k"], "richards": shape} | start
        for slope in self._with_offset("Cessation"):
            yield linf | {"growth_rate": given["k"], "cessation": slope} | start

    def _with_offset(self, name: str) -> list[float]:
        """What a parameter may be: a male's is given as it is, or relative to the female's."""
        female = self.run.parameter(f"{name}_Fem(_GP_1)?", np.nan)
        male = self.run.parameter(f"{name}_Mal(_GP_1)?", np.nan)
        values = [male, six_figures(female * np.exp(male))] if self.sex else [female]
        return [value for value in values if np.isfinite(value)]

    def _spreads(self) -> Iterator[Raw]:
        young, old = self.given["cvmin"], self.given["cvmax"]
        ages = {"spread_ages": [self.given["a1"], self.given["a2"]]}
        changes: list[Raw] = [{}] if young == old else [ages, ages | {"spread_by": "age"}]
        for key, change in itertools.product(("length_cv", "length_sd"), changes):
            keys = {key: young if young == old else [young, old]} | change
            yield keys
            at_birth = young * (self.printed("len_beg")[0] if key == "length_cv" else 1)
            added = float(self.printed("sd_beg")[0] - at_birth)
            for decimals in (2, 5):
                yield keys | {"added_sd": round(added, decimals)}
            if key == "length_sd":
                yield keys | {"length_distribution": "lognormal"}
