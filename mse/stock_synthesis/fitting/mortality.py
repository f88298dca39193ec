"""The run's unknowns of natural mortality."""

import math

from mse.stock_synthesis.draft import SEXES, Draft
from mse.stock_synthesis.fitting.priors import Link
from mse.stock_synthesis.fitting.unknowns import Unknowns
from mse.stock_synthesis.life_history.mortality import read_mortality
from mse.stock_synthesis.reading.parameters import Parameter, is_close
from operating_models.common.settings import Array
from operating_models.common.variation import dotted

FEMALE, MALE = (("biology", sex, "mortality") for sex in SEXES)
POSITIVE = Link(least=0.0)


def add_mortality_unknowns(draft: Draft, unknowns: Unknowns) -> None:
    """M as one number for each sex, as numbers at a few ages, or as the level of a curve."""
    if not any(own.estimated for own in unknowns.parameters.matching("NatM.*")):
        return
    females, males = (unknowns.parameters.bases(f"NatM.*_{sex}_GP_1") for sex in ("Fem", "Mal"))
    males = males if len(draft.run.sexes) == 2 else []
    unfished, printed, _ = read_mortality(draft.run)
    yearly = {year: printed.get(year, unfished) for year in draft.run.years.tolist()}
    if len(females) > 1:
        _add_at_ages(draft, unknowns, females, males)
    elif females and unfished[0].min() < 0.9999 * unfished[0].max():
        _add_level(draft, unknowns, females[0], males)
    elif females:
        unknowns.add_by_year(females[0], _of_sex(yearly, 0), FEMALE, POSITIVE)
        if males and males[0].value and is_close(males[0].value, unfished[1, 0]):
            unknowns.add_by_year(males[0], _of_sex(yearly, 1), MALE, POSITIVE)
        elif males and not _add_following(unknowns, males[0], yearly):
            unknowns.lacking.append("the tie between the male M and the female's")


def _of_sex(yearly: dict[int, Array], sex: int) -> dict[int, float]:
    return {year: float(values[sex, 0]) for year, values in yearly.items()}


def _add_following(unknowns: Unknowns, offset: Parameter, yearly: dict[int, Array]) -> bool:
    """A male M that is the female's times the exponential of one offset; False if it is not."""
    if not all(is_close(own[0, 0] * math.exp(offset.value), own[1, 0]) for own in yearly.values()):
        return False
    female = unknowns.table.get("biology", {}).get("female", {}).get("mortality", {})
    years = female.get("from", {})
    if not years and len({*_of_sex(yearly, 0).values()}) > 1:
        return False
    for key in [("value",), *(("from", year) for year in years)] if years else [()]:
        unknowns.put((*MALE, *key), {"like": dotted((*FEMALE, *key))})
        if offset.estimated or offset.value:
            unknowns.add(offset, (*MALE, *key, "log_multiplier"))
    return True


def _add_level(draft: Draft, unknowns: Unknowns, level: Parameter, males: list[Parameter]) -> None:
    """Lorenzen's curve, whose one parameter scales M at every age, if males follow females."""
    follows = all(not own.value and not own.estimated for own in males)
    if follows and level.estimated and "mortality_multiplier" not in draft.model["biology"]:
        link = Link(factor=1 / level.value, least=0.0)
        unknowns.add(level, ("biology", "mortality_multiplier"), link)


def _add_at_ages(
    draft: Draft, unknowns: Unknowns, females: list[Parameter], males: list[Parameter]
) -> None:
    """Breakpoints, if each is a value of its own and the table at age has just those."""
    biology = draft.model["biology"]
    if males and not any(own.value or own.estimated for own in males):
        males = females
    sexes = [(sex, own) for sex, own in zip(SEXES, (females, males), strict=True) if own]
    for sex, parameters in sexes:
        table = biology[sex]["mortality"]
        ages = list(table) if isinstance(table, dict) and all(map(str.isdecimal, table)) else []
        if len(ages) != len(parameters) or not all(
            is_close(own.value, table[age]) for age, own in zip(ages, parameters, strict=True)
        ):
            return
    for sex, parameters in sexes:
        for age, own in zip(biology[sex]["mortality"], parameters, strict=True):
            unknowns.add(own, ("biology", sex, "mortality", age), POSITIVE)
