"""The arrays at sex and age that the dynamics run on, and how settings fill them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Array, Fraction, Settings, require_known
from operating_models.stock.biology import Biology, Schedules
from operating_models.stock.recruitment import Recruitment
from operating_models.stock.selectivity import Selectivity, Vulnerability

CELL_BLOCK = 8  # Kernels work on this many cells at once, so arrays are padded to a multiple.
SEASON_MEAN = -1.0  # The timing of an index that follows mean numbers over the year.


class Stock(NamedTuple):
    """Biology and gear by cell, where cell = sex x ages + age. Numbers x kg give catch units."""

    ages: int  # How many there are, from 0 to the plus age.
    sex_share: Array  # (sex,) of recruits
    mortality: Array  # (cell,) M
    weight: Array  # (cell,) at the start of the year
    spawning: Array  # (cell,) the spawning output of one fish
    selectivity: Array  # (fleet, cell)
    catch_weight: Array  # (fleet, cell) selectivity times the weight of the fish selected
    peak_selectivity: Array  # (fleet,)
    index_weight: Array  # (index, cell) what one fish adds to an index
    index_timing: Array  # (index,) the share of the year gone, or `SEASON_MEAN`
    low_fecundity: bool  # Which stock-recruit curve; the other is Beverton-Holt.
    compensation: float  # Steepness, or z_frac.
    beta: float  # The low-fecundity curve's shape.
    pups_per_spawner: float  # For each unit of spawning output; infinite if not known.
    unfished_spawning: float  # Per recruit.
    max_f: float  # The cap on total F at any age.


class IndexGear(Settings):
    """What part of the stock an index follows."""

    unit: Literal["numbers", "weight"]
    """Whether the index counts fish or weighs them."""
    selectivity: str | None = None
    """Name of its curve. Default: the curve with the index's name, or the only curve."""
    timing: Fraction | Literal["mean"] = 0.5
    """Share of the year gone when it is taken, or `mean` for the average over the year."""


class StockSettings(Settings):
    """The biology and gear of an age-structured model."""

    biology: Biology
    """Life history."""
    recruitment: Recruitment
    """Stock-recruit curve."""
    selectivity: dict[str, Selectivity]
    """Curves, by name."""
    fleets: dict[str, str] = Field(default_factory=dict)
    """Each fleet's curve. Default: the curve with the fleet's name, or the only curve."""
    indices: dict[str, IndexGear] = Field(default_factory=dict)
    """How each index samples the stock."""
    max_f: Annotated[float, Field(gt=0, le=20)] = 3.0
    """Cap on total F at any age."""

    def curve_name(self, owner: str, named: str | None) -> str:
        """The curve that a fleet or index uses."""
        if named is None and len(self.selectivity) == 1:
            return next(iter(self.selectivity))
        name = named or owner
        if name not in self.selectivity:
            raise InputError(
                f"'{owner}' has no selectivity: there is no curve '{name}'. "
                f"{suggest(name, self.selectivity)}"
            )
        return name


def build_stock(settings: StockSettings, fleets: Sequence[str], indices: Sequence[str]) -> Stock:
    """Evaluate the settings for the named fleets and indices, refusing impossible biology.

    Every cycle's ASPM and most cells of a grid ask for the same stock, so it is built once.
    """
    own = settings.model_dump_json(include=set(StockSettings.model_fields))
    return _build_stock(own, tuple(fleets), tuple(indices))


def unfished_numbers(share: float, mortality: Array) -> Array:
    """One sex's numbers at age for each recruit, with no fishing."""
    survivors = share * np.exp(-np.cumsum(np.append(0.0, mortality[:-1])))
    survivors[-1] /= -np.expm1(-mortality[-1])
    return survivors


@lru_cache(maxsize=64)
def _build_stock(settings_json: str, fleets: tuple[str, ...], indices: tuple[str, ...]) -> Stock:
    settings = StockSettings.model_validate_json(settings_json)
    life = Schedules(settings.biology)
    sexes, ages = range(len(life.sexes)), len(life.ages)
    female = settings.biology.female_fraction
    share = np.array([female, 1 - female] if len(sexes) == 2 else [1.0])
    size = math.ceil(len(sexes) * ages / CELL_BLOCK) * CELL_BLOCK

    def cells(by_sex: Sequence[Array], padding: float = 0.0) -> Array:
        values = np.full(size, padding)
        values[: len(by_sex) * ages] = np.concatenate(by_sex)
        return values

    curves: dict[tuple[str, float], Vulnerability] = {}

    def gear(owner: str, named: str | None, time: float) -> Vulnerability:
        """The curve of a fleet or index, by cell."""
        name = settings.curve_name(owner, named)
        if (name, time) not in curves:
            try:
                by_sex = [settings.selectivity[name].vulnerability(life, s, time) for s in sexes]
            except InputError as error:
                raise InputError(f"selectivity.{name}: {error}") from None
            curves[name, time] = Vulnerability(
                numbers=cells([own.numbers for own in by_sex]),
                weight=cells([own.weight for own in by_sex]),
            )
            if not curves[name, time].weight.max() > 1e-12:
                raise InputError(f"selectivity.{name} selects no fish; check its lengths' unit")
        return curves[name, time]

    fishing = [gear(name, settings.fleets.get(name), 0.5) for name in fleets]
    selectivity = np.array([curve.numbers for curve in fishing])
    require_known(indices, list(settings.indices), "indices (give each index in the data its unit)")
    index_weight, timing = np.zeros((len(indices), size)), np.zeros(len(indices))
    for row, name in enumerate(indices):
        index = settings.indices[name]
        timing[row] = SEASON_MEAN if index.timing == "mean" else index.timing
        time = 0.5 if index.timing == "mean" else index.timing
        curve = gear(name, index.selectivity, time)
        index_weight[row] = curve.weight if index.unit == "weight" else curve.numbers

    mortality = [life.mortality(sex) for sex in life.sexes]
    spawning = life.spawning() * female / share[0]
    recruitment = settings.recruitment
    stock = Stock(
        ages=ages,
        sex_share=share,
        mortality=cells(mortality, padding=1.0),
        weight=cells([life.weight(sex) for sex in life.sexes]),
        spawning=cells([spawning]),
        selectivity=selectivity,
        catch_weight=np.array([curve.weight for curve in fishing]),
        peak_selectivity=selectivity.max(axis=1),
        index_weight=index_weight,
        index_timing=timing,
        low_fecundity=recruitment.type == "low-fecundity",
        compensation=float(recruitment.steepness or recruitment.z_frac or 0.0),
        beta=float(recruitment.beta or 1.0),
        pups_per_spawner=float(life.pups_per_spawner),
        unfished_spawning=float(unfished_numbers(share[0], mortality[0]) @ spawning),
        max_f=float(settings.max_f),
    )
    _check_reproduction(stock)
    return stock


def _check_reproduction(stock: Stock) -> None:
    if not stock.unfished_spawning > 0:
        raise InputError("biology: no female ever breeds; check maturity and litter size")
    pups = stock.unfished_spawning * stock.pups_per_spawner
    if pups <= 1:
        raise InputError(
            f"biology: an unfished recruit leaves only {pups:.3g} pups in its life, so the stock "
            "would need more recruits than pups. Check mortality, maturity and litter size"
        )
    if stock.low_fecundity and math.isinf(pups):
        raise InputError("low-fecundity recruitment needs spawning output that counts pups")
    if not stock.low_fecundity and stock.compensation > pups / (4 + pups):
        raise InputError(
            f"recruitment: steepness {stock.compensation:g} gives more recruits than pups at low "
            f"stock size. This biology allows at most {pups / (4 + pups):.3f}"
        )
