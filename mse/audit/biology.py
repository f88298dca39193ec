"""Ignored settings of a life history."""

from mse.audit.findings import Finding, Findings, without_effect
from operating_models.stock.biology import Biology, Schedules, Sex

CURVE_KEYS = (
    "k t0 birth_length young_age young_length richards growth_rate cessation "
    "length_cv length_sd spread_ages spread_by added_sd"
)


def audit_biology(biology: Biology, where: str) -> Findings:
    """The keys of `biology` that change nothing."""
    oldest, maturity = biology.plus_age, biology.maturity
    for name, sex in (("female", biology.female), ("male", biology.male)):
        if sex:
            yield from _growth(sex, f"{where}.{name}")
        if sex and isinstance(sex.mortality, dict):
            # The first age at or past the plus age still sets the slope up to it.
            for age in sorted(age for age in map(int, sex.mortality) if age >= oldest)[1:2]:
                yield Finding(
                    f"{where}.{name}.mortality",
                    f"has no effect from age {age}, as plus_age is {oldest}. Raise plus_age",
                )
    sexes = Schedules(biology).sexes
    if not biology.female.has_lengths:
        keys = "length_bins length_edges"
        yield from without_effect(biology, where, keys, "there is no growth curve")
    if all(sex.linf is None for sex in sexes):
        yield from without_effect(biology, where, "plus_group", "there is no growth curve")
    if all(sex.has_lengths for sex in sexes):
        yield from _short_bins(biology, where)
    if not biology.litters_vary:
        yield from without_effect(biology, where, "litter_by", "litters do not vary with size")
    for key in ("at_age", "at_length"):
        if maturity and getattr(maturity, key) is not None:
            cause = f"{key} gives every value"
            yield from without_effect(maturity, f"{where}.maturity", "slope", cause)
    if maturity and (maturity.age or 0) > oldest:
        yield Finding(
            f"{where}.maturity.age",
            f"is above plus_age, {oldest}, so most females never mature. Raise plus_age",
        )


def _growth(sex: Sex, where: str) -> Findings:
    if not sex.has_lengths:
        keys = f"{CURVE_KEYS} length_distribution weight_a weight_b"
        yield from without_effect(sex, where, keys, "weight_at_age takes the place of growth")
    elif sex.size_at_age is not None:
        yield from without_effect(sex, where, CURVE_KEYS, "size_at_age gives every length and SD")
    elif not isinstance(sex.length_sd or sex.length_cv, list):
        cause = "the CV or SD is the same at every age"
        yield from without_effect(sex, where, "spread_ages spread_by", cause)


def _short_bins(biology: Biology, where: str) -> Findings:
    """Bins that fish outgrow, as when `linf` is raised and the bins are left as they were."""
    life = Schedules(biology)
    top = 2 * life.lengths[-1] - life.inner_edges[-1]
    longest = max(float(sex.length(life.ages[-1])) for sex in life.sexes)
    if longest > top:
        key = "length_edges" if biology.length_edges else "length_bins"
        yield Finding(
            f"{where}.{key}",
            f"end at {top:g}, but the oldest fish average {longest:.4g}, so they are given too "
            "little weight. Add longer bins",
        )
