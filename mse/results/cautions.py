"""Cautions for the reader of a run: things that did not fail, but could mislead."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from mse.common.faults import reads_as_fault
from mse.results.kobe import model_weights
from mse.results.pool_cautions import listed, named_models, pool_cautions
from mse.results.start.cautions import PREFIX
from mse.results.stored_settings import settings_of

NOTEWORTHY_SHARE = 0.05  # A finding is reported once this share of a procedure's fits have it.
LARGE_ERROR = 0.1  # Relative error in a reference point, or in the weight of the catch.
LOW_SBMSY_RATIO = 0.95  # An SBmsy below this share of the recent one flatters stock status.
LARGE_LENGTH_JUMP = 0.02  # Fishing at MSY may lower mean length by only a few times this.
FAR_FROM_BASELINE = 1.2  # A factor between the baseline effort and that of the last years.
RACING_EFFORT = 1.5  # Times the baseline.
ON_LIMIT = "draws that sit on depletion_bounds or on a prior's limit"


def loop_cautions(results: xr.Dataset) -> list[str]:
    """Every caution for the results of `run` or `simtest`, one sentence each."""
    lines = [*_on_recorded_faults(results), *pool_cautions(results)]
    if "regime_is_fatal" in results:  # Older results do not record these.
        lines += _on_regime(results)
        if "needed_truth" in results:  # A simtest gives no advice.
            lines += [*_on_fleet_mix(results), *_on_lower_sbmsy(results), *_on_advice(results)]
    if "baseline_ratio" in results:
        lines += [*background_cautions(results), *_on_racing(results)]
    if "length_jump" in results:
        lines += _on_lengths(results)
    return lines + _on_fits(results)


def background_cautions(results: xr.Dataset) -> list[str]:
    """Those on the baseline effort and the interim catch, which can put any target out of reach."""
    return [*_on_baseline(results), *(_on_interim(results) if "interim_year" in results else ())]


def baseline_years(results: xr.Dataset) -> str:
    """Such as "2001 to 2010". The cells of a grid may have several spans."""
    spans = json.loads(results.attrs["fleets"])["baseline_years"]
    return " or ".join(
        f"{first} to {last}" if last > first else str(first) for first, last in spans
    )


def _on_baseline(results: xr.Dataset) -> Iterator[str]:
    """A baseline that the user did not choose, and that is not the effort of today."""
    if settings_of(results).implementation.baseline_years:
        return
    ratios = results.baseline_ratio.fillna(1).clip(0.01, 100).isel(om=model_weights(results) > 0)
    ratios = ratios.median(["om", "replicate"])
    if (far := np.abs(np.log(ratios)) > np.log(FAR_FROM_BASELINE)).any():
        worst, last = (
            ratios.values[np.abs(np.log(ratios.values)).argmax()],
            results.history_year[-1],
        )
        yield (
            f"{PREFIX}its baseline effort is that of {baseline_years(results)}, "
            f"which is {1 / worst:.2f} times that of the last three years. Under "
            f"{listed(results.procedure.values[far.values])}, fishing therefore starts from "
            f"another level than today's. Add baseline_years = [{int(last) - 2}, {int(last)}] to "
            "[implementation], or the years that are meant"
        )


def _on_racing(results: xr.Dataset) -> Iterator[str]:
    """Fleets that make up for a measure with more effort, which a bycatch fleet would not."""
    under_tac = (results.measures_in_force > 0) & (results.tac > 0)
    if not under_tac.any():
        return
    mean = results.effort.where(under_tac, 0).sum("year") / under_tac.sum("year").clip(1)
    efforts = mean.median(["om", "replicate"])
    if (high := efforts > RACING_EFFORT).any():
        yield (
            f"under the measures of {listed(results.procedure.values[high.values])} the fleets "
            f"fish at up to {float(efforts.max()):.1f} times the baseline effort to fill the TAC, "
            "which can undo a measure. If they would not, give implementation.effort_ceiling"
        )


def _on_interim(results: xr.Dataset) -> Iterator[str]:
    short = (results.interim_shortfall > 0).any("interim_year").mean("replicate")
    if short.any():
        yield (
            f"up to {float(short.max()):.0%} of the replicates of {named_models(short > 0)} cannot "
            "take the interim catch. They took what they could, and are kept, so management starts "
            "from a collapsed stock in them. Check interim.catch, and those models' scale"
        )


def _on_lengths(results: xr.Dataset) -> Iterator[str]:
    jumps = abs(results.length_jump).fillna(0).median("replicate")
    if (far := jumps > LARGE_LENGTH_JUMP).any():
        yield (
            f"in {named_models(far.any('procedure'))} the true stock's mean length differs from "
            f"that of the last real samples by up to {float(jumps.max()):.0%}, so the lengths jump "
            f"when simulation starts. {listed(results.procedure.values[far.any('om').values])} "
            "will take that for a change in the stock. Check the operating model's selectivity "
            "and growth against the real lengths"
        )


def _on_recorded_faults(results: xr.Dataset) -> Iterator[str]:
    """Releases up to 1.2 recorded a fault of the machine as a fallback."""
    if faults := list(filter(reads_as_fault, results.reason.values.tolist())):
        yield (
            f"some cycles fell back with {faults[0]}. That looks like a fault of the machine, "
            "not of the procedure, so do not rely on these results. Run them again"
        )


def _on_regime(results: xr.Dataset) -> Iterator[str]:
    if (fatal := (results.regime_is_fatal > 0).any("replicate")).any():
        yield (
            f"in {named_models(fatal)} the new regime leaves a stock that cannot replace itself, "
            "even unfished. No fishing is then sustainable, but it is judged against the old Fmsy"
        )


def _on_fleet_mix(results: xr.Dataset) -> Iterator[str]:
    """Reference points that do not fit a procedure's mix of fleets. Only the worst is quoted."""
    measure = results.attrs["fishing_measure"]
    names = ["(1-SPRmsy)" if measure == "1-SPR" else f"{measure}msy", "SBmsy"]
    stored = [results.mix_error_fishing.values, results.mix_error_sbmsy.values]
    ratios = np.median(np.nan_to_num(stored, nan=1.0), axis=-1)  # (reference point, om, procedure)
    errors = np.abs(np.log(ratios))
    far = (errors > np.log1p(LARGE_ERROR)).any(axis=(0, 1))
    if far.any():
        point, model, procedure = worst = np.unravel_index(errors.argmax(), errors.shape)
        yield (
            f"reference points are fixed at the recent mix of fleets, which is far from that under "
            f"{listed(results.procedure.values[far])}, so their Kobe outcomes are misjudged. "
            f"At worst, {names[point]} is {ratios[worst]:.2f} times that of the gear in use "
            f"('{results.procedure.values[procedure]}' on '{results.om.values[model]}'). "
            'Add reference_mix = "yearly" to [operating_model]'
        )


def _on_lower_sbmsy(results: xr.Dataset) -> Iterator[str]:
    ratios = np.median(results.sbmsy_moved.values, axis=-1).min(axis=0)
    if (lower := ratios < LOW_SBMSY_RATIO).any():
        yield (
            f"the mix of fleets under {listed(results.procedure.values[lower])} has an SBmsy as "
            f"low as {ratios.min():.2f} times that of the recent mix, so the same stock scores "
            "higher there. Compare procedures on sb or sb_sb0 too"
        )


def _on_advice(results: xr.Dataset) -> Iterator[str]:
    def flagged(variable: str) -> str:
        return listed(results.procedure.values[(results[variable].values > 0).any(axis=(0, 2))])

    if names := flagged("bypassed_settings"):
        yield (
            f"in format 1, every fleet kept exactly to the effort advised by {names}, whatever "
            "outside_tac, effort_floor, effort_ceiling, overshoot and sd say. Add "
            'effort_control = "implemented" to [implementation], or = "exact" if that is meant'
        )
    if names := flagged("spared_discards"):
        yield (
            f"{names} banned retention, and a fleet's discards all lived because no rate is "
            "given. Set implementation.at_vessel_mortality and post_release_mortality"
        )
    ratios = results.weighing_error.median("replicate")
    if (far := np.abs(np.log(ratios)) > np.log1p(LARGE_ERROR)).any():
        worst = ratios.values[np.abs(np.log(ratios.values)).argmax()]
        yield (
            f"a TAC counts true weight, but in {named_models(far)} the data's mean weights make "
            f"the recorded catch up to {worst:.2f} times that, so a TAC at the recorded catch is "
            'not the status quo. Add tac_counts = "reported" to [implementation]'
        )


def past_cautions(results: xr.Dataset) -> list[str]:
    """Those that concern the operating models' pasts alone, for the results of `condition`."""
    return pool_cautions(results) + _on_fitted_pasts(results)


def _on_fitted_pasts(results: xr.Dataset) -> list[str]:
    lines = []
    rivals = results.conditioning_rival_probability.isel(replicate=0)
    if (rivals > 0).any():
        lines.append(
            f"the data allow rival pasts for {named_models(rivals > 0)}, as when indices disagree. "
            f"Replicates mix them by their probabilities, with up to {float(rivals.max()):.0%} "
            "outside the main one. To see each, assess with the same settings"
        )
    if (pinned := results.conditioning_limits_reached.fillna(0).median("replicate") > 0).any():
        lines.append(
            f"the fit to the past of {named_models(pinned)} has {ON_LIMIT}. "
            "To see which, compare the priors and posteriors that `mse condition` shows"
        )
    return lines


def _on_fits(results: xr.Dataset) -> list[str]:
    """Rival modes and limits reached: in conditioning, and then in each procedure's fits."""
    if "rival_probability" not in results:  # Results of release 1.0.0 do not record these.
        return []
    lines = _on_fitted_pasts(results)
    dim = results.rival_probability.dims[1]  # Procedures, or the estimators of a simtest.
    for variable, finding in (
        ("rival_probability", "rival modes, which were mixed by their probabilities"),
        ("limits_reached", f"{ON_LIMIT}, so the limit shaped their estimates"),
    ):
        others = [own for own in results[variable].dims if own != dim]
        shares = (results[variable] > 0).sum(others) / results[variable].count(others).clip(1)
        lines += [
            f"{share:.0%} of the fits of '{name}' had {finding}"
            for name, share in shares.to_series().items()
            if share >= NOTEWORTHY_SHARE
        ]
    return lines
