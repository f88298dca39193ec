"""From samples to compositions: joining the sexes, and giving each its sample size."""

from typing import NamedTuple

import numpy as np

from mse.common.wording import span
from mse.data.lengths.bins import Binned
from mse.data.lengths.roles import Roles
from mse.data.lengths.samples import Sample, SampleKey
from mse.data.lengths.settings import LengthTable
from mse.data.sheets.remarks import doubt, remark
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.fishery.lengths import Sexes

BOTH = ("female", "male")
MANY_FISH = 10_000  # As a sample size, this would outweigh all other data.
SIZE_REMEDY = "Add a column headed sample_size, or give one size for all with sample_size = 50"


class Composition(NamedTuple):
    """One sample as a model fits it."""

    key: SampleKey
    place: str  # Its file and row, for a message.
    sexes: Sexes
    edges: tuple[float, ...]
    shares: Array  # (sex, bin)
    size: float


def without_empty(table: LengthTable, samples: list[Sample]) -> list[Sample]:
    """The samples that have fish. One that claims a size but has none is refused."""
    empty = [own for own in samples if not own.total()]
    for sample in empty:
        if any(sample.sizes.values()):
            raise InputError(
                f"{sample.place(table.file)}: the sample is empty, but has a sample size. Give "
                "its fish, or remove it"
            )
    if len(empty) == len(samples):
        raise InputError(f"{table.file}: every sample is empty. Is it the right table?")
    if empty:
        remark(
            f"{empty[0].place(table.file)}: left out, as the sample is empty"
            + f", and so were {len(empty) - 1} more" * (len(empty) > 1)
        )
    return [own for own in samples if own.total()]


def compositions(
    table: LengthTable, roles: Roles, samples: list[Binned]
) -> tuple[list[Composition], str]:
    """The compositions, and a sentence on where their sample sizes came from."""
    plain = [own.sample for own in samples]
    has_column = "sample_size" in roles.single
    if not has_column and table.sample_size is None:
        _require_fish(table, roles, plain)
    is_by_sex = has_column and _sizes_are_by_sex(table, plain)
    are_sexes_scaled = (
        table.sexes != "separate"
        and not roles.is_imported
        and _each_sex_adds_to_one(table, plain, is_by_sex)
    )
    found = []
    for sample, edges, fish in samples:
        if not roles.is_imported:
            _refuse_totals(table, sample, fish)
        if are_sexes_scaled:
            fish = {sex: own / (own.sum() or 1) * _size(sample, sex) for sex, own in fish.items()}
        for sexes, members in _divided(table, fish):
            counts = np.array([fish.get(sex, np.zeros(len(edges))) for sex in members])
            counts = counts.sum(axis=0, keepdims=True) if sexes == "pooled" else counts
            if total := counts.sum():
                size = (
                    _composition_size(table, roles, sample, members, is_by_sex)
                    if has_column
                    else total
                )
                if isinstance(table.sample_size, float):
                    size = table.sample_size
                place = f"{table.title}, row {sample.line}"
                found.append(Composition(sample.key, place, sexes, edges, counts / total, size))
    if unweighted := [own for own in found if not own.size]:
        doubt(
            f"{unweighted[0].place}: samples with fish but a sample size of 0 were left out, in "
            f"{span({own.key.year for own in unweighted})}. To use them, give them a size"
        )
    return [own for own in found if own.size], _describe_sizes(table, plain, has_column, is_by_sex)


def _divided(table: LengthTable, fish: dict[str, Array]) -> list[tuple[Sexes, tuple[str, ...]]]:
    """The compositions that a sample makes, each with the sexes that go into it."""
    if table.sexes == "pooled":
        return [("pooled", tuple(fish))]
    sexed: list[tuple[Sexes, tuple[str, ...]]] = [("female", ("female",)), ("male", ("male",))]
    if table.sexes == "joint" or (table.sexes is None and fish.keys() >= {*BOTH}):
        sexed = [("joint", BOTH)]
    return [*sexed, ("pooled", ("pooled",))]


def _size(sample: Sample, sex: str) -> float:
    return sample.sizes.get(sex, 0.0)


def _composition_size(
    table: LengthTable, roles: Roles, sample: Sample, members: tuple[str, ...], is_by_sex: bool
) -> float:
    """A size that stands for more fish than the composition's is shared out by their numbers."""
    covers = {sex: [sex] for sex in sample.sizes}
    if "joint" in covers:  # A row with columns for each sex, or a table with no sexes.
        covers["joint"] = [sex for sex in sample.fish if sex not in covers]
    elif not is_by_sex and (given := [sex for sex in BOTH if sex in covers]):
        # Unsexed fish are of the same sample too, if their rows repeat its size.
        is_one = len(given) == 2 and len(set(sample.sizes.values())) == 1 and not roles.is_imported
        whole = [*BOTH, "pooled"] if is_one else [*BOTH]
        covers = {sex: own for sex, own in covers.items() if sex not in whole} | {given[0]: whole}
    for sex in members:
        if sample.total(sex) and not any(sex in own for own in covers.values()):
            raise InputError(
                f"{sample.place(table.file)}: the sample size is blank"
                + f" for the {sex} fish" * (len(sample.fish) > 1)
                + ". Fill it in, or remove the sample"
            )
    size = 0.0
    for stated, sexes in covers.items():
        if own := sum(sample.total(sex) for sex in sexes if sex in members):
            size += _size(sample, stated) * (own / sum(map(sample.total, sexes)))
    return size


def _sizes_are_by_sex(table: LengthTable, samples: list[Sample]) -> bool:
    """Whether the rows of females and of males each give their own sample size."""
    paired = [own for own in samples if own.sizes.keys() >= {*BOTH}]
    unequal = [own for own in paired if _size(own, "female") != _size(own, "male")]
    if table.sample_size_of == "sample" and unequal:
        raise InputError(
            f"{unequal[0].place(table.file)}: females and males have different sample sizes, "
            'though sample_size_of = "sample". Repeat the whole sample\'s size on both'
        )
    if table.sample_size_of:
        return table.sample_size_of == "sex"
    for source in dict.fromkeys(own.key.source for own in paired) if unequal else ():
        of_source = [own for own in paired if own.key.source == source]
        equal = sum(_size(own, "female") == _size(own, "male") for own in of_source)
        if equal > max(1, len(of_source) / 2):
            doubt(
                f"{unequal[0].place(table.file)}: females and males have different sample sizes "
                f"here, so each sex was taken to have its own throughout, though most of those of "
                f"'{source}' are equal. Correct the row, or set sample_size_of = \"sex\""
            )
            break
    return bool(unequal)


def _is_whole(total: float) -> bool:
    """Whether rounded proportions or percentages could add up to this."""
    return abs(total - 1) < 0.03 or abs(total - 100) <= 3


def _each_sex_adds_to_one(table: LengthTable, samples: list[Sample], is_by_sex: bool) -> bool:
    """Whether proportions within each sex must be weighted by its sample size. Warns of them."""
    sexed = [own for own in samples if all(map(own.total, BOTH))]
    if not sexed or not all(_is_whole(own.total(sex)) for own in sexed for sex in BOTH):
        return False
    if all(own.total(sex) == _size(own, sex) for own in sexed for sex in BOTH) or all(
        max(own.fish[sex].values()) == 1 == own.total(sex) for own in sexed for sex in BOTH
    ):
        return False  # They are numbers of fish after all.
    if table.sexes != "joint" and not (table.sexes == "pooled" and is_by_sex):
        taken = "that of their sample sizes" if is_by_sex else "even"
        doubt(
            f"{table.file}: the proportions of each sex add up by themselves, so the sex ratio was "
            f'taken to be {taken}. If it is not known, set sexes = "separate"; if that is right, '
            'sexes = "joint"'
        )
    return is_by_sex


def _require_fish(table: LengthTable, roles: Roles, samples: list[Sample]) -> None:
    """Without sample sizes, the counts must be numbers of fish that were measured."""
    for sample in samples:
        if any(count % 1 for fish in sample.fish.values() for count in fish.values()):
            raise InputError(
                f"{sample.place(table.file)}: these are proportions or raised numbers, and there "
                f"is no sample size to weight them by. {SIZE_REMEDY}"
            )
    are_percentages = len(samples) > 1 and (
        all(abs(own.total() - 100) <= 3 for own in samples)
        or all(abs(own.total(sex) - 100) <= 3 for own in samples for sex in own.fish)
    )
    if roles.are_shares or (are_percentages and roles.counts):
        raise InputError(
            f"{table.file}: these seem to be proportions or percentages, and there is no sample "
            f'size to weight them by. {SIZE_REMEDY}. If they are fish, set sample_size = "count"'
        )
    largest = max(samples, key=Sample.total)
    if largest.total() > MANY_FISH:
        doubt(
            f"{largest.place(table.file)}: its {largest.total():,.0f} fish were taken as its "
            f'sample size, a great weight. {SIZE_REMEDY}, or confirm sample_size = "count"'
        )


def _refuse_totals(table: LengthTable, sample: Sample, fish: dict[str, Array]) -> None:
    if not fish.keys() >= {*BOTH, "pooled"} or np.count_nonzero(fish["pooled"]) < 3:
        return
    sexed = fish["female"] + fish["male"]
    if np.allclose(fish["pooled"], sexed):
        raise InputError(
            f"{sample.place(table.file)}: the pooled fish are the females and males added up, so "
            "they would count twice. Leave them out with where_not"
        )


def _describe_sizes(
    table: LengthTable, samples: list[Sample], has_column: bool, is_by_sex: bool
) -> str:
    if isinstance(table.sample_size, float):
        return f"Every sample size is {table.sample_size:g}"
    if not has_column:
        return "Sample sizes are the numbers of fish"
    if not any(own.sizes.keys() >= {*BOTH} for own in samples):
        return ""
    if is_by_sex:
        return "Each sex has its own sample size" + ", and they are added" * (
            table.sexes != "separate"
        )
    shared = (
        "is shared between them by their numbers" if table.sexes == "separate" else "counts once"
    )
    return f"The sample size on the rows of females and males is the whole sample's, and {shared}"
