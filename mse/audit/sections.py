"""Settings of `[grid]`, `[life_history]`, `[projection]` and `[simtest]` that nothing would use."""

from mse.audit.findings import Finding, Findings, without_effect
from mse.common.wording import span
from mse.scenario.grid import Cell, Grid
from mse.scenario.loading import Scenario
from operating_models.common.errors import suggest


def audit_grid(scenario: Scenario) -> Findings:
    """Axes and robustness tests that seem to vary something, but do not."""
    grid = scenario.settings.grid
    groups = grid.variants
    groups |= {f"grid.robustness.{name}": [change] for name, change in grid.robustness.items()}
    # A level may add an estimator for a procedure to switch to.
    values = repr([[*change.set.values()] for own in groups.values() for change in own])
    for where, changes in groups.items():
        keys = [key for change in changes for key in change.keys]
        if not keys and not where.startswith("grid.runs."):  # That run is the scenario as written.
            yield Finding(where, "is left out, as it changes nothing. Give it keys under set")
        for section, _, rest in (key.partition(".") for key in keys):
            known = getattr(scenario.settings, section)
            if section not in ("estimators", "procedures") or not rest:
                continue
            name = rest.split(".")[0]
            added = section == "estimators" and (repr(name) in values or repr(rest) in values)
            if not added and not any(f"{rest}.".startswith(f"{own}.") for own in known):
                text = f"would be ignored, as there is no {section}.{name}. {suggest(name, known)}"
                yield Finding(where, text)
    for name, axis in grid.axes.items() if grid.design == "one-at-a-time" else ():
        for label, level in axis.resolved().items():
            if not level.keys and level.weight != 1:
                yield Finding(
                    f"grid.axes.{name}.levels.{label}.weight",
                    "has no effect, as in a one-at-a-time design the scenario as written always "
                    "has a weight of 1. Scale the other levels' weights instead",
                )
    for name, change in grid.robustness.items():
        variant = scenario.in_cell(Cell(name, 0.0, {}, [change], robustness=True))
        if change.keys and variant.raw | {"grid": None} == scenario.raw | {"grid": None}:
            text = "tests nothing, as the scenario already has those values. Give others"
            yield Finding(f"grid.robustness.{name}", text)
    yield from _axes_that_undo_runs(grid)


def _axes_that_undo_runs(grid: Grid) -> Findings:
    """An axis may override what the runs differ in, but their labels may then mislead."""
    differing = sorted({key for run in grid.runs.values() for key in run.keys})
    for name, axis in grid.axes.items():
        keys = {key for level in axis.resolved().values() for key in level.keys}
        if lost := [own for own in differing if any(f"{own}.".startswith(f"{k}.") for k in keys)]:
            text = f"replaces the runs' own values of {lost[0]}, so they no longer differ in it"
            yield Finding(f"grid.axes.{name}", text, is_trap=True)


def audit_life_history(scenario: Scenario) -> Findings:
    """A life history that no estimator draws on, and its own unused keys."""
    life, estimators = scenario.settings.life_history, scenario.settings.estimators
    if life is None:
        return
    if estimators and "life-history" not in repr([estimators, scenario.raw.get("grid")]):
        yield Finding(
            "life_history",
            'is shown, but sets no prior. To use it, write r = "life-history" in an SPM',
        )
    methods = life.mortality if isinstance(life.mortality, list) else []
    varied = "life_history.mortality" in repr(scenario.raw.get("grid"))
    if not varied and not {"peterson-wroblewski", "lorenzen"} & {*methods}:
        cause = "no estimator of mortality in the list uses weight"
        yield from without_effect(life, "life_history", "weight_a weight_b", cause)


def audit_interim(scenario: Scenario) -> Findings:
    """Interim years that start later than the user may expect, because of an assumed catch."""
    plan, assumed = scenario.settings.projection, scenario.series.assumed_years
    count = len(plan.interim_catch) if isinstance(plan.interim_catch, list) else plan.interim_years
    if assumed and count:
        end = assumed[-1] + count
        yield Finding(
            f"projection.{'interim_years' if plan.interim_catch is None else 'interim_catch'}",
            f"follows the assumed catch, so it covers {span(range(assumed[-1] + 1, end + 1))} and "
            f"strategies start in {end + 1}. If it was meant to start in {assumed[0]}, shorten it",
        )


def audit_simtest(scenario: Scenario) -> Findings:
    """An effort that is given when there are no years of further fishing."""
    settings = scenario.settings.simtest
    if not settings.years:
        cause, remedy = "simtest.years is 0", "Give the years of further fishing"
        yield from without_effect(settings, "simtest", "effort", cause, remedy)
