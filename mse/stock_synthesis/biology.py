"""A run's growth, mortality and reproduction, as the scenario's keys."""

from mse.stock_synthesis.draft import SEXES, Draft, six_figures
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import LOW_FECUNDITY


def add_biology(draft: Draft) -> None:
    """Write `operating_model.biology`."""
    run = draft.run
    unfished, spawning = run.numbers_at_age("VIRG"), run.at_age("mat*fecund")[0]
    female = unfished[0, 0] / unfished[:, 0].sum()
    if len(run.sexes) == 1:  # A one-sex run may count all fish, or only the females.
        female = min(round(numbers(run.series.spawnbio)[0] / (unfished[0] @ spawning), 3), 1.0)
    draft.model["biology"] = {
        "plus_age": len(run.ages) - 1,
        "female_fraction": six_figures(female),
        "spawning_output": "pups" if run.curve_code == LOW_FECUNDITY else "other",
        "spawning_at_age": draft.by_age("spawning output", spawning),
    } | {
        sex: {
            "mortality": draft.by_age(f"{sex} M", mortality),
            "weight_at_age": draft.by_age(f"{sex} weight", weight),
        }
        for sex, mortality, weight in zip(
            SEXES, run.at_age("m"), run.at_age("wt_beg"), strict=False
        )
    }
