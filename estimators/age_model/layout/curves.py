"""One sex's curve of selectivity, retention or discard mortality, in the kernels' terms."""

from typing import Any, NamedTuple

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.slots import Slots, part
from operating_models.common.settings import Array
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeCurve, AgeDoubleNormal, AgeLogistic
from operating_models.stock.curves.at_length import (
    DoubleNormal,
    LengthCurve,
    Logistic,
    LogisticOffset,
)
from operating_models.stock.curves.base import Curve, within
from operating_models.stock.curves.double_normal import DoubleNormalOffset, DoubleNormalShape
from operating_models.stock.discards import LogisticShare, Share, ShareBySex

SEXES = ("female", "male")


class Form(NamedTuple):
    """A curve is its `mask`, times the slot `height`, times its form at `positions`."""

    mask: Array
    height: int
    form: int = at.TABLE
    slots: tuple[int, ...] = ()  # The form's columns of `Gear.curves`.
    positions: Array | None = None
    step: float = 0.0

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal curves."""
        positions = None if self.positions is None else self.positions.tobytes()
        return self.mask.tobytes(), self.height, self.form, self.slots, positions


class CurveReader:
    """Each method takes a curve at its central values, and its table as written, with slots."""

    def __init__(self, slots: Slots, life: Schedules, bins: int) -> None:
        self._slots, self._life, self._bins = slots, life, bins
        self._zero, self._one = slots.constant(0.0), slots.constant(1.0)

    def _read(self, settings: object, written: Any, key: str) -> int:
        return self._slots.of(part(written, key), getattr(settings, key))

    def _vary(self, slots: tuple[int, ...]) -> bool:
        return any(slot != at.NONE and self._slots.varies(slot) for slot in slots)

    def at_length(self, curve: Curve, written: Any, sex: int) -> Form:
        """The part of a selectivity that depends on length, with the sex's scale."""
        if not isinstance(curve, LengthCurve):
            return Form(np.ones(self._bins), self._one)
        lengths, height = self._life.lengths, self._read(curve, written, f"{SEXES[sex]}_scale")
        mask = 1.0 * within(lengths, curve.min_length, curve.max_length)
        if isinstance(curve, DoubleNormal) and curve.dogleg is None:
            slots = self._double_normal(curve, written, sex)
            if self._vary(slots[:-1]):
                inside, step = curve.grid(lengths)
                mask *= np.minimum(lengths / inside[0], 1.0) ** 2
                positions = lengths.clip(inside[0], inside[-1])
                return Form(mask, height, at.DOUBLE_NORMAL, slots, positions, step)
        if isinstance(curve, Logistic) and curve.dogleg is None:
            slots = self._logistic(curve, written, sex)
            if self._vary(slots):
                return Form(mask, height, at.LOGISTIC, slots, lengths)
        return Form(curve.at_length(lengths, sex), height)

    def at_age(self, curve: Curve, written: Any, sex: int) -> Form:
        """The part that depends on age, with the sex's scale if `at_length` does not have it."""
        ages = self._life.ages
        mask = 1.0 * within(ages, curve.min_age, curve.max_age)
        if isinstance(curve, LengthCurve):
            if curve.by_age is None:
                return Form(mask, self._one)
            inner = self.at_age(curve.by_age, part(written, "by_age"), sex)
            return inner._replace(mask=mask * inner.mask)
        assert isinstance(curve, AgeCurve)
        height = self._read(curve, written, scale := f"{SEXES[sex]}_scale")
        if isinstance(curve, AgeDoubleNormal):
            slots = self._double_normal(curve, written, sex)
            if self._vary(slots[:-1]):
                positions = np.minimum(ages, np.floor(curve.last_age or np.inf))
                return Form(mask, height, at.DOUBLE_NORMAL, slots, positions, 1.0)
        if isinstance(curve, AgeLogistic):
            slots = tuple(self._read(curve, written, key) for key in ("age_50", "width"))
            if self._vary(slots):
                return Form(mask, height, at.LOGISTIC, (*slots, self._zero, self._one), ages)
        return Form(curve.model_copy(update={scale: 1.0}).at_age(ages, sex), height)

    def share(self, share: Share, written: Any, sex: int) -> Form:
        """A retention or a discard mortality."""
        if isinstance(share, ShareBySex):
            return self.share(getattr(share, SEXES[sex]), part(written, SEXES[sex]), sex)
        if isinstance(share, int | float):
            return Form(np.ones(self._bins), self._slots.of(written, share))
        if isinstance(share, LogisticShare):
            middle, width, small, large, shift = (
                self._read(share, written, key)
                for key in ("length_50", "width", "small", "large", "male_shift")
            )
            slots = self._slots.link(middle, shift) if sex else middle, width, small, large
            if self._vary(slots):
                return Form(np.ones(self._bins), self._one, at.LOGISTIC, slots, self._life.lengths)
        return Form(np.asarray(share.at_length(self._life, sex)), self._one)

    def _logistic(self, curve: Logistic, written: Any, sex: int) -> tuple[int, ...]:
        name, link = f"{SEXES[sex]}_offset", self._slots.link
        offset, middle = (
            getattr(curve, name) or LogisticOffset(),
            self._read(curve, written, "length_50"),
        )
        if curve.width is None:
            width = link(middle, self._read(curve, written, "length_95"), factor=-1.0)
        else:
            width = self._read(curve, written, "width")
        middle = link(middle, self._read(offset, part(written, name), "length_50"))
        width = link(width, self._read(offset, part(written, name), "width"))
        return middle, width, self._zero, self._one

    def _double_normal(self, curve: DoubleNormalShape, written: Any, sex: int) -> tuple[int, ...]:
        name = f"{SEXES[sex]}_offset"
        offset, written_offset = getattr(curve, name) or DoubleNormalOffset(), part(written, name)

        def slot(key: str) -> int:
            if getattr(curve, key) is None:
                return at.NONE
            own = self._read(curve, written, key)
            if key not in DoubleNormalOffset.model_fields:
                return own
            return self._slots.link(own, self._read(offset, written_offset, key))

        keys = "peak", "top", "ascending", "descending", "first", "last"
        apex = self._read(offset, written_offset, "apex")
        return *map(slot, keys), apex, int(offset.apex_scales_last)
