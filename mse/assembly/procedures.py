"""Building estimators and procedures from a scenario's tables."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from estimators.catalogue import built_in_estimators
from estimators.protocol import Estimator
from mse.assembly.estimator_tables import completed_table
from mse.assembly.plugins import Plugins
from mse.common import limits
from mse.management.procedure import PERFECT, Limits, Procedure
from mse.management.rules import RULES
from mse.scenario.editing import Raw, edited, without
from mse.scenario.grid import label
from mse.scenario.loading import Scenario
from mse.scenario.messages import validate
from operating_models.common.errors import InputError, suggest

Names = Sequence[str] | str | None


def _has_measures(table: Raw) -> bool:
    """Whether its `measures` are tables. If not, they may be an argument of a plug-in rule."""
    measures = table.get("measures")
    return isinstance(measures, dict) and all(isinstance(own, dict) for own in measures.values())


def flattened(table: Raw) -> Raw:
    """A procedure's values, and those of its measures under dotted keys."""
    measures = table["measures"] if _has_measures(table) else {}
    return table | {
        f"measures.{name}.{key}": value
        for name, own in measures.items()
        for key, value in own.items()
        if key != "fleets"  # This list makes no family, as its fleets are all bound at once.
    }


def listed_values(table: Raw) -> dict[str, list[Any]]:
    """The lists that make a procedure a family, by key."""
    return {key: value for key, value in flattened(table).items() if isinstance(value, list)}


def with_values(table: Raw, values: Mapping[str, Any]) -> Raw:
    """A procedure's table with other values at some keys, which are dotted for its measures."""
    within = {key: value for key, value in values.items() if key.startswith("measures.")}
    return edited(table | without(dict(values), within), within)


def expand_families(tables: Mapping[str, Raw], source: str) -> dict[str, tuple[str, Raw]]:
    """Each procedure's family name and table, with every list expanded into its members."""
    members: dict[str, tuple[str, Raw]] = {}
    for family, table in tables.items():
        if "measures" in table and not _has_measures(table) and table.get("rule") in (None, *RULES):
            raise InputError(
                f"{source}: procedures.{family}.measures: give each measure a table and a name, "
                'as in measures.ban = { type = "retention-ban" }'
            )
        lists = listed_values(table)
        count = math.prod(map(len, lists.values()))
        limits.require_within(
            len(members) + count, limits.PROCEDURES, f"{source}: procedures", "Shorten the lists"
        )
        if not count:
            raise InputError(f"{source}: procedures.{family} has an empty list")
        for picks in itertools.product(*(enumerate(values, start=1) for values in lists.values())):
            chosen = dict(zip(lists, picks, strict=True))
            varied = ", ".join(
                f"{key.removeprefix('measures.')}={label(value, n)}"
                for key, (n, value) in chosen.items()
            )
            name = f"{family} ({varied})" if varied else family
            if name in members:
                raise InputError(f"{source}: there are two procedures named '{name}'")
            members[name] = (
                family,
                with_values(table, {key: own for key, (_, own) in chosen.items()}),
            )
    return members


def choose(names: Names, families: Mapping[str, str], what: str, source: str) -> list[str]:
    """The members that are named, themselves or by their family; all of them if none is."""
    wanted = [names] if isinstance(names, str) else list(names or families)
    for name in wanted:
        if name not in families and name not in families.values():
            raise InputError(f"{source}: there is no {what} '{name}'. {suggest(name, families)}")
    return [name for name, family in families.items() if name in wanted or family in wanted]


@dataclass
class ProcedureBuilder:
    """Makes estimators and procedures, from a scenario's tables or from objects given in Python."""

    plugins: Plugins = field(default_factory=Plugins)
    estimators: Mapping[str, Estimator] = field(default_factory=dict)
    procedures: Mapping[str, Procedure] = field(default_factory=dict)
    # Estimators by their tables, so that procedures with equal ones can share a fit.
    _made: dict[str, object] = field(default_factory=dict)

    def estimator_names(self, scenario: Scenario, names: Names = None) -> list[str]:
        """The chosen estimators, with those given in Python first."""
        known = {name: name for name in (*self.estimators, *scenario.settings.estimators)}
        if not known:
            scenario.require("estimators")
        return choose(names, known, "estimator", scenario.source)

    def estimator(self, scenario: Scenario, name: str) -> Estimator:
        """One estimator."""
        made: object
        if name in self.estimators:
            made, where = self.estimators[name], f"estimator '{name}'"
        else:
            self.estimator_names(scenario, name)
            table = completed_table(scenario, name)
            where = f"{scenario.source}: estimators.{name}"
            if (key := repr(table)) not in self._made:
                self._made[key] = self._estimator(scenario, name, table)
            made = self._made[key]
        if isinstance(made, type) or not isinstance(made, Estimator):
            raise InputError(
                f"{where}: an estimator must be an object with a method fit(data, options)"
            )
        return made

    def _estimator(self, scenario: Scenario, name: str, table: Raw) -> object:
        key, source, built_in = f"estimators.{name}", scenario.source, built_in_estimators()
        kind, options = table.get("type"), without(table, ["type"])
        if kind is None:
            choices = " or ".join(f'type = "{known}"' for known in built_in)
            raise InputError(f"{source}: {key}: add {choices}")
        if model := built_in.get(str(kind)):
            return validate(model, options, source, key)
        return self.plugins.build("estimators", kind, options, built_in, f"{source}: {key}")

    def procedure_names(self, scenario: Scenario, names: Names = None) -> list[str]:
        """The chosen procedures, with families expanded."""
        members = expand_families(scenario.settings.procedures, scenario.source)
        families = {name: family for name, (family, _) in members.items()} | {
            n: n for n in self.procedures
        }
        if not families:
            scenario.require("procedures")
        return choose(names, families, "procedure", scenario.source)

    def build_procedures(self, scenario: Scenario, names: Iterable[str]) -> dict[str, Procedure]:
        """Procedures by name."""
        members, built = expand_families(scenario.settings.procedures, scenario.source), {}
        for name in names:
            if name in self.procedures:
                built[name] = self.procedures[name]
                if not isinstance(built[name], Procedure):
                    raise InputError(f"procedure '{name}' must be an mse.Procedure")
            elif name in members:
                built[name] = self._procedure(scenario, *members[name])
            else:
                raise InputError(
                    f"{scenario.source}: a grid cannot rename or remove procedure '{name}'"
                )
        return built

    def _procedure(self, scenario: Scenario, family: str, table: Raw) -> Procedure:
        key, source = f"procedures.{family}", scenario.source
        own_keys = [*Limits.model_fields, *["measures"] * _has_measures(table)]
        own = {name: value for name, value in table.items() if name in own_keys}
        options, kind = without(table, [*own, "rule", "estimator"]), table.get("rule")
        if kind is None:
            hint = (
                'For measures alone, add rule = "no-tac"'
                if "measures" in own
                else suggest("", RULES)
            )
            raise InputError(f"{source}: {key} needs the key 'rule'. {hint}")
        if built_in := RULES.get(str(kind)):
            known = ["estimator", "measures", *Limits.model_fields, *built_in.model_fields]
            if unknown := [name for name in options if name not in known]:
                raise InputError(
                    f"{source}: {key}: unknown key '{unknown[0]}'. {suggest(unknown[0], known)}"
                )
            rule = validate(built_in, options, source, key)
        else:
            rule = self.plugins.build("rules", kind, options, RULES, f"{source}: {key}.rule")
        estimator = table.get("estimator")
        if estimator is not None and estimator != PERFECT:
            estimator = self.estimator(scenario, str(estimator))
        return validate(Procedure, own | {"rule": rule, "estimator": estimator}, source, key)
