"""The shapes, profiles and rows of a model's gear. Those that are known are computed here, once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.curves import SEXES, CurveReader, Form
from estimators.age_model.layout.slots import Slots, part, whole_numbers
from operating_models.common.settings import Array
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeCurve
from operating_models.stock.selectivity import BySex
from operating_models.stock.settings import StockSettings

NEGLIGIBLE = 1e-13  # A share of an age at a length.
# Multiples of 1, retention, discard mortality and their product, as in `Gear.fates`.
Fate = tuple[float, float, float, float]
FATES: dict[str, Fate] = {
    "all": (1, 0, 0, 0),
    "retained": (0, 1, 0, 0),
    "discarded": (1, -1, 0, 0),
    "killed if released": (0, 0, 1, 0),
    "killed": (0, 1, 1, -1),
}


class Era(NamedTuple):
    """The settings in force in some years: at central values, and as written, with slots."""

    settings: StockSettings
    written: dict[str, Any]


class Catching(NamedTuple):
    """What a gear takes, as the shapes whose product it is."""

    selected: int
    retained: int
    dying: int
    fate: Fate
    by_age: int
    curves: tuple[Any, ...]  # For each sex.


class GearBuilder:
    """Numbers each distinct shape, profile, key and row as it is first asked for."""

    def __init__(self, slots: Slots, life: Schedules, cells: int) -> None:
        self.life, self.cells, self._slots = life, cells, slots
        self.has_lengths = all(sex.has_lengths for sex in life.sexes)
        # Without growth, all the fish of an age are in one bin.
        self.bins = len(life.lengths) if self.has_lengths else 1
        self.points = math.ceil(len(life.sexes) * self.bins / at.BLOCK) * at.BLOCK
        self._reader = CurveReader(slots, life, self.bins)
        self._numbers: dict[tuple[object, ...], int] = {}
        self._catching: dict[tuple[object, ...], tuple[Era, Catching]] = {}
        self.shapes: list[Array] = []  # NaN where they vary.
        self.rows: list[Array] = []  # Likewise.
        self._curves: list[tuple[int, int, int, Form]] = []
        self._profiles: list[tuple[int, int, int, Fate]] = []
        self._keys: list[Array] = []
        self._recipes: dict[int, tuple[list[int], Array]] = {}
        self._ones = self._shape(lambda sex: Form(np.ones(self.bins), slots.constant(1.0)))

    def _number(self, key: tuple[object, ...], among: list[Any], make: Callable[[], Any]) -> int:
        if (key := (id(among), *key)) not in self._numbers:
            among.append(make())
            self._numbers[key] = len(among) - 1
        return self._numbers[key]

    def _shape(self, form_of: Callable[[int], Form]) -> int:
        forms = [form_of(sex) for sex in range(len(self.life.sexes))]

        def make() -> Array:
            values, count = np.zeros(max(self.points, self.cells)), len(forms[0].mask)
            alike = forms[0].key == forms[-1].key
            for sex, form in enumerate(forms):
                is_known = form.form == at.TABLE and not self._slots.varies(form.height)
                known = form.mask * self._slots.value(form.height) if is_known else np.nan
                values[sex * count : (sex + 1) * count] = known
                if not is_known and not (alike and sex):
                    copies = len(forms) if alike else 1
                    self._curves.append((len(self.shapes), sex * count, copies, form))
            return values

        return self._number(tuple(form.key for form in forms), self.shapes, make)

    def catching(self, era: Era, name: str, fleet: str | None, fate: Fate) -> Catching:
        """The fish that a curve catches and that meet a fate, under the discards of a fleet."""
        if fleet not in era.settings.discards:
            fleet, fate = None, FATES["all"]
        key = id(era), name, fleet, fate
        if key not in self._catching:  # Keeping the era stops another from taking its id.
            self._catching[key] = era, self._read_catching(era, name, fleet, fate)
        return self._catching[key][1]

    def _read_catching(self, era: Era, name: str, fleet: str | None, fate: Fate) -> Catching:
        curve, curves = era.settings.selectivity[name], part(era.written, "selectivity")
        written, by_age = part(curves, name), None
        if part(written, "type") == "mirror":
            written, by_age = part(curves, written["curve"]), written.get("by_age")
        sexes, by_sex = SEXES[: len(self.life.sexes)], isinstance(curve, BySex)
        own: list[Any] = [getattr(curve, sex) if by_sex else curve for sex in sexes]
        tables = [part(written, sex) if by_sex else written for sex in sexes]
        if by_age is not None:
            tables = [dict(table or {}, by_age=by_age) for table in tables]
        retained = dying = self._ones
        if discards := era.settings.discards.get(fleet or ""):
            table, read = part(part(era.written, "discards"), fleet or ""), self._reader.share
            retained = self._shape(
                lambda sex: read(discards.retention, part(table, "retention"), sex)
            )
            dying = self._shape(lambda sex: read(discards.mortality, part(table, "mortality"), sex))
        if fate == FATES["all"]:
            retained = dying = self._ones
        return Catching(
            selected=self._shape(lambda sex: self._reader.at_length(own[sex], tables[sex], sex)),
            retained=retained,
            dying=dying,
            fate=fate,
            by_age=self._shape(lambda sex: self._reader.at_age(own[sex], tables[sex], sex)),
            curves=tuple(own),
        )

    def profile(self, catching: Catching) -> int:
        """The number of its profile."""
        own = catching.selected, catching.retained, catching.dying, catching.fate
        return self._number(own, self._profiles, lambda: own)

    def key(self, time: float, *, weighted: bool = False) -> int:
        """The number of the age-length key (cell, point) so far into the year, or that x weight."""

        def make() -> Array:
            matrix, ages = np.zeros((self.cells, self.points)), len(self.life.ages)
            for n, sex in enumerate(self.life.sexes):
                key = self.life.length_key(sex, time) if self.has_lengths else np.ones((ages, 1))
                key = np.where(key > NEGLIGIBLE, key, 0.0)
                if weighted and self.has_lengths:
                    key = key * self.life.weight_at_length(sex)
                matrix[n * ages : (n + 1) * ages, n * self.bins : (n + 1) * self.bins] = key
            return matrix

        return self._number((time, weighted), self._keys, make)

    def row(self, catching: Catching, time: float, *, weighted: bool, fitted: bool = False) -> int:
        """The number of its row. Only those that are `fitted` are computed in every evaluation."""
        key, ages = self.key(time, weighted=weighted), len(self.life.ages)
        factor = np.ones(self.cells)
        for sex, curve in enumerate(catching.curves):
            if weighted and isinstance(curve, AgeCurve):  # It may state the weights that it takes.
                cells = slice(sex * ages, (sex + 1) * ages)
                factor[cells] = curve.mean_weight(self.life, sex, time)
                factor[cells] /= self._keys[key][cells].sum(axis=1)

        def make() -> Array:
            selected, retained, dying = (self.shapes[n][: self.points] for n in catching[:3])
            a, b, c, d = catching.fate
            profile = selected * (a + b * retained + c * dying + d * retained * dying)
            values = (
                factor * self.shapes[catching.by_age][: self.cells] * (self._keys[key] @ profile)
            )
            if np.isnan(values).any():
                recipe = [len(self.rows), catching.by_age, key, self.profile(catching), 0]
                self._recipes[len(self.rows)] = recipe, factor
            return values

        number = self._number((*catching[:5], key, factor.tobytes()), self.rows, make)
        if fitted and number in self._recipes:
            self._recipes[number][0][at.IS_FITTED] = 1
        return number

    def arrays(self) -> at.Gear:
        """How to compute what varies."""
        count, width = len(self._curves), max(self.bins, len(self.life.ages))
        curves = np.zeros((count, at.CURVE_COLUMNS), dtype=np.int64)
        positions, masks = np.zeros((2, count, width))
        for n, (shape, begin, copies, form) in enumerate(self._curves):
            own = form.form, shape, begin, len(form.mask), copies, form.height, *form.slots
            curves[n, : len(own)], masks[n, : len(form.mask)] = own, form.mask
            positions[n, : len(form.mask)] = 0.0 if form.positions is None else form.positions
        recipes = self._recipes.values()
        return at.Gear(
            curves=curves,
            positions=positions,
            masks=masks,
            steps=np.array([form.step for *_, form in self._curves], dtype=float),
            profiles=whole_numbers([own[:3] for own in self._profiles], 3),
            fates=np.array([own[3] for own in self._profiles], dtype=float).reshape(-1, 4),
            recipes=whole_numbers([recipe for recipe, _ in recipes], 5),
            factors=np.array([factor for _, factor in recipes]).reshape(-1, self.cells),
        )

    def keys(self, *, transposed: bool) -> at.Keys:
        """The keys, from lengths to ages or else the other way."""
        matrices = np.ascontiguousarray([key.T if transposed else key for key in self._keys])
        used: Any = matrices.reshape(len(matrices), -1, at.BLOCK, matrices.shape[2]).any(axis=2)
        ends = (used.shape[2] - used[..., ::-1].argmax(axis=2)) * used.any(axis=2)
        return at.Keys(matrices, np.stack([used.argmax(axis=2), ends], axis=-1).astype(np.int64))
