"""The same starter procedures in every run of an ensemble, so that none is told its run's truth."""

from collections.abc import Mapping
from pathlib import Path

from estimators.aspm.estimator import ASPM
from mse.assembly.procedures import ProcedureBuilder
from mse.common.wording import quoted
from mse.data.files import Files
from mse.scenario.editing import Raw, merged, without
from mse.scenario.loading import Scenario
from mse.stock_synthesis.ensemble.folders import MOST_NAMED
from mse.stock_synthesis.fitting.estimator import NAME
from mse.stock_synthesis.imported import without_lengths
from mse.stock_synthesis.starters import widened
from operating_models.common.errors import InputError, warn

# What an assessor knows of how an index was collected, as against what a run estimated.
SAMPLING_KEYS = ("unit", "timing", "sizes_at")


def with_shared_starters(
    tables: Mapping[str, Raw], base: str, files: Mapping[str, bytes]
) -> dict[str, Raw]:
    """Each run's tables, with the starters of `base`, less any that cannot work in every run."""
    fits_all = not _unlike_base(tables, base)
    integrated = {NAME: tables[base]["estimators"][NAME]} if fits_all else {}
    tables = {name: _without_integrated(own) for name, own in tables.items()}
    starters = widened(tables[base], list(tables.values()))
    estimators = starters.get("estimators", {})
    if lacking := [name for name, own in tables.items() if "estimators" not in own]:
        estimators = {}
        if len(lacking) < len(tables):
            warn(
                "the starter estimators were left out, as there is no index to fit in "
                f"{quoted(lacking, MOST_NAMED)}. To have them, import the other runs alone"
            )
    additions: dict[str, Raw] = {}
    if "aspm" in estimators:
        # All runs assume one curve for a name: the base's, or else that of the first to have it.
        models = [tables[name]["operating_model"] for name in dict.fromkeys([base, *tables])]
        additions = {name: _lacking_gear(own, models) for name, own in tables.items()}
        if problem := _why_aspm_fails(tables, base, estimators["aspm"], additions, files):
            warn(f"the starter ASPM was left out, as it assumes run '{base}' and {problem}")
            estimators, additions = without(estimators, ["aspm"]), {}
    procedures = {
        name: own
        for name, own in starters["procedures"].items()
        if own.get("estimator") in (None, "perfect", *estimators)
    }
    shared = {}
    for name, own in tables.items():
        fitted = merged(estimators, {"aspm": additions[name]} if additions else {}) | integrated
        shared[name] = without(own, ["estimators"]) | {"procedures": procedures}
        shared[name] |= {"estimators": fitted} if fitted else {}
    return shared


def integrated_notes(tables: Mapping[str, Raw], base: str) -> list[str]:
    """What became of the runs' own integrated estimators."""
    if not any(NAME in own.get("estimators", ()) for own in tables.values()):
        return []
    if unlike := _unlike_base(tables, base):
        done = (
            "The integrated estimator was left out, as the base run's does not apply to the "
            f"fleets, indices, lengths or curves of {quoted(unlike, MOST_NAMED)}."
        )
    else:
        done = f"The integrated estimator is that of run '{base}', fitted to each run's own data."
    return [f"{done} To refit a run as it was, import it alone; likelihood.csv checks that fit."]


def _unlike_base(tables: Mapping[str, Raw], base: str) -> list[str]:
    """The runs to which the integrated estimator of `base` does not apply, or that have none."""

    def layout(raw: Raw) -> list[object]:
        data, model, own = raw["data"], raw["operating_model"], raw["estimators"][NAME]
        errors = [*own.get("length_errors", {}).values(), own["index_errors"].get("extra_sd")]
        tables = [model.get("indices"), model.get("discards"), own.get("selectivity"), *errors]
        names = [set(table) for table in tables if isinstance(table, dict)]
        columns = [data.get(key, {}).get("columns") for key in ("catch", "indices")]
        return [*columns, "lengths" in data, *names]

    layouts = {
        name: layout(own) for name, own in tables.items() if NAME in own.get("estimators", ())
    }
    return [name for name in tables if name not in layouts or layouts[name] != layouts.get(base)]


def _without_integrated(raw: Raw) -> Raw:
    others = without(raw.get("estimators", {}), [NAME])
    return without(raw, ["estimators"]) | ({"estimators": others} if others else {})


def _lacking_gear(run: Raw, models: list[Raw]) -> Raw:
    """What an ASPM that inherits `models[0]` must add, to fit this run's fleets and indices."""
    model, inherited = run["operating_model"], models[0]
    added: dict[str, Raw] = {}

    def add(key: str, name: str, donor: Raw) -> None:
        if name in donor.get(key, {}) and name not in inherited.get(key, {}):
            added.setdefault(key, {})[name] = donor[key][name]

    def add_curve(name: str) -> None:
        add("selectivity", name, next(own for own in models if name in own["selectivity"]))

    for fleet in run["data"]["catch"]["columns"]:
        donor = next(
            own for own in models if fleet in (*own.get("fleets", ()), *own["selectivity"])
        )
        add_curve(donor.get("fleets", {}).get(fleet, fleet))
        for key in ("fleets", "discards", "catchability"):
            add(key, fleet, donor)
    for index, gear in model.get("indices", {}).items():
        donor = next(own for own in models if index in own.get("indices", ()))
        assumed = donor["indices"][index]
        add_curve(assumed.get("selectivity", index))
        add("indices", index, donor)
        add("discards", assumed.get("retention", ""), donor)
        if known := {k: gear[k] for k in SAMPLING_KEYS if k in gear and gear[k] != assumed.get(k)}:
            added = merged(added, {"indices": {index: known}})
    return added


def _why_aspm_fails(
    tables: Mapping[str, Raw],
    base: str,
    aspm: Raw,
    additions: Mapping[str, Raw],
    files: Mapping[str, bytes],
) -> str:
    """The end of a sentence on the first run that it cannot be fitted to; empty if none."""
    for name, own in tables.items():
        raw = without_lengths(own) | {"estimators": {"aspm": aspm | additions[name]}}
        scenario = Scenario(raw, f"run '{name}'", Files(Path(), dict(files)), base=tables[base])
        try:
            estimator = ProcedureBuilder().estimator(scenario, "aspm")
            assert isinstance(estimator, ASPM)
            estimator.check(scenario.data)
        except InputError as error:
            return f"cannot then be fitted to run '{name}' ({error})"
    return ""
