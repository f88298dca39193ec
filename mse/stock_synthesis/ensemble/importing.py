"""Importing every run of an ensemble, so that each warning and refusal names its runs."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from mse.common.wording import quoted
from mse.execution.cluster import Executor
from mse.execution.progress import progress_bar
from mse.stock_synthesis.ensemble.folders import MOST_NAMED
from mse.stock_synthesis.ensemble.members import Member
from mse.stock_synthesis.imported import Imported, import_run, without_lengths
from operating_models.common.errors import InputError, InputWarning, warn

FIGURE = re.compile(r"(?<= )-?\d[\d.e+-]*(?!\w)")
RUN_SECONDS = 1.0  # Roughly, to import one.
MOST_CATCH_RATIO = 100  # Between runs. Rival catch histories differ by far less than units do.


class _Attempt(NamedTuple):
    """What came of importing one run, perhaps in another process."""

    name: str
    outcome: Imported | InputError
    warned: list[Warning]


def _attempt(member: Member) -> _Attempt:
    outcome: Imported | InputError
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            outcome = import_run(member.path)
        except InputError as error:
            outcome = error
    return _Attempt(member.name, outcome, [own.category(str(own.message)) for own in caught])


def import_members(
    members: Sequence[Member], executor: Executor, progress: bool
) -> dict[str, Imported]:
    """Each run by its name. All are tried, so that one message lists all that are refused."""
    finished = {}
    with progress_bar(progress, "Importing", len(members)) as advance:
        tasks = (partial(_attempt, member) for member in members)
        for attempt in executor.run(tasks, RUN_SECONDS * len(members)):
            finished[attempt.name] = attempt
            advance(1)
    attempts = [finished[member.name] for member in members]
    runs = {name: own for name, own, _ in attempts if isinstance(own, Imported)}
    if causes := [f"\n  '{name}': {own}" for name, own, _ in attempts if name not in runs]:
        raise InputError(
            f"{len(causes)} of the {len(members)} runs cannot be imported, so nothing was "
            f"written. Mend them, or leave them out by listing the others:{''.join(causes)}"
        )
    _require_same_years(runs)
    _check_units(runs)
    for kind in dict.fromkeys(type(own) for attempt in attempts for own in attempt.warned):
        said = {
            name: [str(own) for own in warned if type(own) is kind] for name, _, warned in attempts
        }
        for message in with_their_runs(said):
            warnings.warn(message, kind, stacklevel=2)
    return runs


def with_their_runs(sentences: Mapping[str, Iterable[str]], *, exact: bool = False) -> list[str]:
    """Each sentence once, after the runs that it is true of. The commonest come first.

    Unless `exact`, sentences that differ only in their figures count as one.
    """
    groups: dict[str, dict[str, str]] = defaultdict(dict)  # Each has a sentence by run.
    for name, own in sentences.items():
        for sentence in own:
            pattern = sentence if exact else FIGURE.sub("0", sentence)
            # A run's own sentences are never merged with each other.
            is_second = groups[pattern].get(name, sentence) != sentence
            groups[sentence if is_second else pattern][name] = sentence

    def said_once(group: dict[str, str]) -> str:
        first, sentence = next(iter(group.items()))
        who = f"run{'s' * (len(group) > 1)} {quoted(group)}"
        if len(group) == len(sentences) > MOST_NAMED:
            who = f"all {len(group)} runs"
        if len(set(group.values())) > 1:
            who += f" (with the figures of '{first}')"
        return f"{who}: {sentence}"

    return [said_once(group) for group in sorted(groups.values(), key=len, reverse=True)]


def _require_same_years(runs: Mapping[str, Imported]) -> None:
    spans = {
        name: [f"{run.comparison.year.min()} to {run.comparison.year.max()}"]
        for name, run in runs.items()
    }
    if len(groups := with_their_runs(spans, exact=True)) > 1:
        raise InputError(
            f"the runs of one scenario must cover the same years, and these do not "
            f"({'; '.join(groups)}). Import each group as a scenario of its own"
        )


def _check_units(runs: Mapping[str, Imported]) -> None:
    """A run does not state its unit of weight, so a wrong one shows only in the catch's size."""
    catch = {
        name: run._replace(raw=without_lengths(run.raw)).scenario().data.total_catch.mean()
        for name, run in runs.items()
    }
    least, most = min(catch, key=catch.__getitem__), max(catch, key=catch.__getitem__)
    if catch[most] > MOST_CATCH_RATIO * catch[least]:
        raise InputError(
            f"the mean catch is {catch[least]:.3g} in run '{least}' and {catch[most]:.3g} in run "
            f"'{most}', so they seem to have different units or stocks, and their results cannot "
            "be pooled. Import them separately"
        )
    measures = {
        name: [run.raw["operating_model"]["biology"].get("spawning_output", "pups")]
        for name, run in runs.items()
    }
    if len(groups := with_their_runs(measures)) > 1:
        warn(
            f"the runs measure spawning output differently ({'; '.join(groups)}). Ratios such as "
            "SB/SBmsy can be pooled, but spawning output itself cannot"
        )
