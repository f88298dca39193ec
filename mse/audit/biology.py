"""Ignored settings of a life history."""

from mse.audit.findings import Finding, Findings, without_effect
from operating_models.stock.biology import Biology


def audit_biology(biology: Biology, where: str) -> Findings:
    """The keys of `biology` that change nothing."""
    oldest, maturity = biology.plus_age, biology.maturity
    for name, sex in (("female", biology.female), ("male", biology.male)):
        if sex and sex.weight_at_age is not None:
            keys = "k t0 birth_length length_cv weight_a weight_b"
            yield from without_effect(
                sex, f"{where}.{name}", keys, "weight_at_age takes the place of growth"
            )
        if sex and isinstance(sex.mortality, dict):
            # The first age at or past the plus age still sets the slope up to it.
            for age in sorted(age for age in map(int, sex.mortality) if age >= oldest)[1:2]:
                yield Finding(
                    f"{where}.{name}.mortality",
                    f"has no effect from age {age}, as plus_age is {oldest}. Raise plus_age",
                )
    if biology.female.linf is None:
        yield from without_effect(biology, where, "length_bins", "there is no growth curve")
    if maturity and maturity.at_age is not None:
        yield from without_effect(
            maturity, f"{where}.maturity", "slope", "at_age gives every value"
        )
    if maturity and (maturity.age or 0) > oldest:
        yield Finding(
            f"{where}.maturity.age",
            f"is above plus_age, {oldest}, so most females never mature. Raise plus_age",
        )
