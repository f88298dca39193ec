"""Write scenario-reference.md from the settings' own classes: python docs/make_reference.py."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from estimators import ASPM, SPM, Integrated, LifeHistory
from estimators.age_model import settings as fit_settings
from estimators.catalogue import built_in_estimators
from estimators.weighting import Weighting
from mse.data.columns import Column
from mse.data.lengths.settings import LengthTable
from mse.data.settings import DataSettings
from mse.management.index_rules import Bands
from mse.management.procedure import Limits
from mse.management.rules import RULES
from mse.scenario import grid, schema
from mse.scenario.statistics import Objective, Statistic
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.age_structured.settings import AgeModelSettings
from operating_models.common import priors, signed_priors
from operating_models.common.table_settings import Table
from operating_models.dynamics.history import Regime
from operating_models.fishery.implementation import ImplementationSettings
from operating_models.fishery.interim import Interim
from operating_models.fishery.length_plans import LengthSampling
from operating_models.fishery.observation_model import ObservationSettings
from operating_models.measures.settings import MEASURES, Measure
from operating_models.production.settings import (
    DepletionPrior,
    ProductionModelSettings,
    StatusPrior,
)
from operating_models.stock import biology, discards, growth, selectivity
from operating_models.stock.curves import at_length, double_normal
from operating_models.stock.curves.base import Curve
from operating_models.stock.recruitment import Recruitment
from operating_models.stock.settings import IndexGear
from operating_models.truth import settings as model_settings

PAGE = Path(__file__).with_name("scenario-reference.md")
INTRODUCTION = """# Scenario reference

<!-- Written by make_reference.py. Edit the docstrings of the settings, not this page. -->

A scenario is a TOML file, and needs only the sections that its command uses. Paths are relative to
the file. An unknown key is an error. A model parameter is a number, which fixes it, or a
[prior](#priors) such as `{ dist = "lognormal", median = 0.2, sd_log = 0.5 }`.
"""
CURVES = (*get_args(selectivity.Form), selectivity.BySex, selectivity.Mirror)
SHARES = (discards.LogisticShare, discards.ShareAtLength, discards.ShareBySex)
PRIORS = get_args(get_args(priors.Prior)[0])
MORE_PRIORS = (signed_priors.Gamma, signed_priors.ScaledBeta, signed_priors.Exponentiated)

# Each part's heading, its class, and the classes whose keys are listed elsewhere.
Part = tuple[str, type[BaseModel], *tuple[type[BaseModel], ...]]
SECTIONS: dict[str, tuple[str, list[Part]]] = {
    "Top level": ("", [("", schema.ScenarioSettings)]),
    "Data": (
        "",
        [
            ("`[data]`", DataSettings),
            ("A table", Table),
            ("A table of lengths", LengthTable),
            ("`[data.weighting]`", Weighting),
        ],
    ),
    "Estimators": (
        'Each is an `[estimators.NAME]` table. For an SPM, `r` and `m` may be `"life-history"`. An '
        "ASPM or an [integrated model](integrated.md) takes the keys under "
        "[Age-structured models](#age-structured-models), and inherits all but the scale from "
        "`[operating_model]`. Any other `type` names a [plug-in](plugins.md).",
        [
            ('`type = "spm"`', SPM),
            ("`depletion_prior`", DepletionPrior),
            ("An entry of `status_priors`", StatusPrior),
            ('`type = "aspm"`', ASPM, AgeModelSettings),
            ('`type = "integrated"`', Integrated, AgeModelSettings),
            ("`equilibrium.FLEET`", fit_settings.FleetEquilibrium),
            ("`recruitment_deviations`", fit_settings.Deviations),
            ("`index_errors`", fit_settings.IndexErrors),
            ("`length_errors`", LengthErrors),
            ("`weights`", fit_settings.Weights),
            *(
                (f'`type = "{name}"`', own)
                for name, own in built_in_estimators().items()
                if own not in (SPM, ASPM, Integrated)
            ),
            ("`[life_history]`", LifeHistory),
            ("`[assessment]`", schema.AssessmentSettings),
            ("`[projection]`", schema.ProjectionSettings),
        ],
    ),
    "Priors": (
        "`gamma` and `scaled-beta` are for biology, gear and the integrated model. `exp` is for "
        "that model's `r0`, `q` and `theta`.",
        [(f'`dist = "{own.model_fields["dist"].default}"`', own) for own in PRIORS + MORE_PRIORS],
    ),
    "Operating model": (
        "`[operating_model]` takes these keys, and also those of the SPM or those under "
        "[Age-structured models](#age-structured-models).",
        [
            ("Either type", model_settings.ModelSettings),
            (
                '`type = "age-structured"` (the default)',
                model_settings.AgeStructured,
                AgeModelSettings,
                model_settings.ModelSettings,
            ),
            (
                '`type = "surplus-production"`',
                model_settings.SurplusProduction,
                ProductionModelSettings,
                model_settings.ModelSettings,
            ),
            ("A period of `catch_multiplier`", model_settings.CatchPeriod),
            ("`regime`", Regime),
            ("`bias_ramp`", model_settings.BiasRamp),
            ("`[observation]`", ObservationSettings),
            ("`[observation.lengths.SOURCE]`", LengthSampling),
            ("`[implementation]`", ImplementationSettings),
            ("`[interim]`", Interim),
        ],
    ),
    "Age-structured models": (
        "A number of the biology or the gear may be a [prior](biology-and-gear.md#priors), and M "
        "and the gear may [change by year](biology-and-gear.md#changes-by-year).",
        [
            ("", AgeModelSettings),
            ("`biology`", biology.Biology),
            ("`biology.female` and `biology.male`", biology.Sex),
            ("A sex's `size_at_age`", growth.SizeAtAge),
            ("`biology.plus_group`", growth.PlusGroup),
            ("`biology.maturity`", biology.Maturity),
            ("`recruitment`", Recruitment),
            ("`selectivity.NAME`, of any type but `by-sex` and `mirror`", Curve),
            ("`selectivity.NAME`, of any type at length", at_length.LengthCurve, Curve),
            *(
                (
                    f'`selectivity.NAME`, `type = "{own.model_fields["type"].default}"`',
                    own,
                    *(base for base in (Curve, at_length.LengthCurve) if issubclass(own, base)),
                )
                for own in CURVES
            ),
            ("A sex's offset from a double-normal curve", double_normal.DoubleNormalOffset),
            ("A sex's offset from a logistic curve", at_length.LogisticOffset),
            ("A dogleg", at_length.Dogleg),
            ("`discards.FLEET`", discards.Discards),
            *(
                (f'A share by length, `type = "{own.model_fields["type"].default}"`', own)
                for own in SHARES
            ),
            ("`indices.NAME`", IndexGear),
            ("A column of a table, in place of a list or of `from`", Column),
        ],
    ),
    "Grid": (
        "",
        [
            ("`[grid]`", grid.Grid),
            ("`[grid.axes.NAME]`", grid.Axis),
            ("A level, or a robustness test (which has no weight)", grid.Level),
            ("`[grid.runs.NAME]`", grid.ListedRun),
        ],
    ),
    "Procedures": (
        "Each is a `[procedures.NAME]` table with a `rule`, that rule's keys, and optionally an "
        '`estimator`: the name of one, or `"perfect"`. Any value may be a list, to make a family.',
        [
            ("Any rule", Limits),
            *((f'`rule = "{name}"`', own) for name, own in RULES.items()),
            ("`bands`", Bands),
        ],
    ),
    "Measures": (
        "Each is a `[procedures.NAME.measures.NAME]` table with a `type`. See "
        "[Management measures](measures.md).",
        [
            ("Any measure", Measure),
            *((f'`type = "{own.model_fields["type"].default}"`', own, Measure) for own in MEASURES),
        ],
    ),
    "Evaluation": (
        "",
        [
            ("`[simulation]`", schema.SimulationSettings),
            ("`[statistics.NAME]`", Statistic),
            ("`[objectives.NAME]`", Objective),
            ("`[simtest]`", schema.SimtestSettings),
            ("`[tuning]`", schema.TuningSettings),
        ],
    ),
}


def _choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is Literal:
            yield str(argument)
        else:
            yield from _choices(argument)


def _row(name: str, field: FieldInfo) -> str:
    default, meaning = field.get_default(call_default_factory=True), field.description or ""
    shown = "required" if field.is_required() else ""
    if not shown and isinstance(default, str | int | float | list) and default not in ("", []):
        shown = f"`{json.dumps(default)}`"
    if len(choices := list(_choices(field.annotation))) > 1:
        meaning += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
    return f"| `{name}` | {shown} | {' '.join(meaning.split())} |"


def page() -> str:
    """The whole page."""
    blocks = [INTRODUCTION.strip()]
    for section, (introduction, parts) in SECTIONS.items():
        blocks += [f"## {section}", introduction]
        for heading, model, *elsewhere in parts:
            rows = [
                _row(name, field)
                for name, field in model.model_fields.items()
                if field.description and not any(name in own.model_fields for own in elsewhere)
            ]
            blocks += [heading and f"### {heading}", inspect.getdoc(model).split("\n")[0]]
            blocks += [
                "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]) * bool(rows)
            ]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
