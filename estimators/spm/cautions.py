"""What to tell the user about a surplus production fit: rival modes, limits, and why it failed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.diagnostics.prior_limits import pressed_limits
from estimators.protocol import LAST_CATCH_YEAR, Estimate, Mode
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, PROCESS, SHAPE, K, R
from operating_models.common.settings import Array
from operating_models.production.curve import MOST_HARVEST, bmsy_k

if TYPE_CHECKING:
    from estimators.spm.draws import SpmDraws
    from estimators.spm.posterior import SpmPosterior

MATTERS = 0.02  # The least probability of a mode that is reported.
CLOSER = 0.85  # A mode follows an index if its RMSE is below this share of another mode's.
ON_BOUND = 0.05  # The share of one year's draws beyond a soft bound that shows it is holding them.
OSCILLATING_R = 2.0  # Above this, an unfished stock does not settle at K.


class SpmFit(NamedTuple):
    """What the checks read: an estimate, and the model and draws that it came from."""

    estimate: Estimate
    posterior: "SpmPosterior"
    sample: "SpmDraws"

    @property
    def parameters(self) -> dict[str, Array]:
        """Draws of the population's parameters."""
        return self.sample.population_parameters(self.posterior.settings.process_power)


def rival_modes(fit: SpmFit) -> list[Mode]:
    """The separate modes that matter, each named for the indices that it follows."""
    if (mode := fit.sample.mode) is None:
        return []
    shares = np.bincount(mode) / len(mode)
    members = [mode == n for n in np.argsort(-shares) if shares[n] >= MATTERS]
    if len(members) < 2:
        return []
    return [
        Mode(label=label, probability=float(own.mean()), draws=own)
        for label, own in zip(_labels(fit, members), members, strict=True)
    ]


def _labels(fit: SpmFit, members: list[Array]) -> list[str]:
    """A name for each mode: the indices that it follows if those differ, or else its stock size."""
    names = np.array(fit.estimate.data.index_names)
    if len(names) > 1 and not fit.posterior.settings.prior_only:
        errors = np.array([_index_errors(fit, own) for own in members])
        follows = (errors < CLOSER * errors.max(axis=0)) & (CLOSER * errors <= errors.min(axis=0))
        labels = [f"following {' and '.join(names[own])}" for own in follows]
        if follows.any(axis=1).all() and len(set(labels)) == len(labels):
            return labels
    sizes = np.array([np.median(fit.estimate.biomass[own, LAST_CATCH_YEAR]) for own in members])
    rank = sizes.argsort().argsort()
    middle = [f"a stock in between ({n})" for n in range(1, len(members) - 1)]
    words = ["a smaller stock", *(["a stock in between"] if len(middle) == 1 else middle)]
    return [[*words, "a larger stock"][n] for n in rank]


def _index_errors(fit: SpmFit, draws: Array) -> Array:
    """Each index's RMSE about the median path of some draws."""
    path = np.median(fit.sample.states[draws, :-1], axis=0)
    residuals = (np.log(fit.estimate.data.indices) - path[:, None]).T
    return np.array([np.nanstd(own) if np.isfinite(own).any() else 0.0 for own in residuals])


def _disagreement(fit: SpmFit) -> list[str]:
    """A sentence on the rival modes, if there are any."""
    if not (modes := rival_modes(fit)):
        return []
    stock = fit.estimate.stock_ratio[:, LAST_CATCH_YEAR]
    fishing = fit.estimate.fishing_ratio("H")[:, -1]
    answers = [
        f"{mode.label} gives B/Bmsy {np.median(stock[mode.draws]):.2f} and H/Hmsy "
        f"{np.median(fishing[mode.draws]):.2f} (probability {mode.probability:.0%})"
        for mode in modes
    ]
    by_index = modes[0].label.startswith("following")
    opening = "the indices disagree" if by_index else "the data allow more than one answer"
    return [
        f"{opening}: {', '.join(answers)}. The results mix these {len(modes)} modes by their "
        "probabilities, so a median hides the choice between them"
    ]


def limits_reached(fit: SpmFit) -> list[str]:
    """A sentence for each bound or truncation that holds the draws back."""
    posterior, names = fit.posterior, fit.estimate.data.index_names
    settings, values = posterior.settings, np.exp(fit.sample.log_parameters)
    rows = {
        "K": K,
        "r": R,
        "bmsy_k" if settings.bmsy_k else "m": SHAPE,
        "initial_depletion": INITIAL_DEPLETION,
        "process_sd" if settings.process_sd else "process_variance": PROCESS,
        **{f"{names[n]}'s extra_variance": row for n, row in posterior.variance_rows.items()},
        **{f"{names[n]}'s q": row for n, row in posterior.q_rows.items()},
    }
    sentences = _depletion_bounds(fit)
    for name, row in rows.items():
        sentences += pressed_limits(name, values[:, row], posterior.parameters[row])
    for key, own in settings.all_status_priors.items():
        draws = status_draws(fit, own.quantity)[:, own.year - fit.estimate.data.years[0]]
        sentences += pressed_limits(f"{own.quantity} in {own.year} ({key})", draws, own.prior)
    return sentences


def status_draws(fit: SpmFit, quantity: str) -> Array:
    """Draws (draw, year) of a quantity that `status_priors` can name."""
    if quantity in ("b_k", "b_bmsy"):
        return np.exp(fit.sample.states) if quantity == "b_k" else fit.estimate.stock_ratio
    return fit.estimate.fishing_ratio("H" if quantity == "h_hmsy" else "F")


def _depletion_bounds(fit: SpmFit) -> list[str]:
    """A sentence for each of `depletion_bounds` that holds the draws back."""
    low, high = fit.posterior.settings.depletion_bounds
    states, sentences = fit.sample.states, []
    for end, bound, beyond, consequence in (
        ("lower", low, states < np.log(low), "more depleted, and fished harder,"),
        ("upper", high, states > np.log(high), "further above K"),
    ):
        shares = beyond.mean(axis=0)
        if shares.max() >= ON_BOUND:
            year = fit.estimate.data.years[0] + shares.argmax()
            sentences.append(
                f"B/K sits on the {end} bound of depletion_bounds, {bound:g}, in "
                f"{shares.max():.0%} of the draws for {year}. "
                f"The stock may have been {consequence} than the fit can show. Widen the bounds"
            )
    return sentences


def _oscillation(fit: SpmFit) -> list[str]:
    """A sentence if r is high enough, in some draws, for the stock to oscillate."""
    share = float((fit.parameters["r"] > OSCILLATING_R).mean())
    if share < 0.01:
        return []
    return [
        f"r reaches past {OSCILLATING_R:g} in {share:.0%} of the draws, where yearly steps make "
        "the stock oscillate. Give its prior an upper limit, such as high = 1.5"
    ]


def _reference_points(fit: SpmFit) -> list[str]:
    """A sentence for each way in which the formulas for MSY fail in some draws."""
    sentences, plim = [], fit.posterior.settings.plim
    if plim and (share := float((bmsy_k(fit.sample.m) < plim).mean())) >= 0.025:
        sentences.append(
            f"plim is above Bmsy/K in {share:.0%} of the draws, whose MSY is then too high. "
            "Lower plim, or limit the prior on the shape"
        )
    if (share := float((fit.estimate.msy / fit.estimate.bmsy > MOST_HARVEST).mean())) >= 0.025:
        sentences.append(
            f"Hmsy, which is r/m, is 1 or more in {share:.0%} of the draws, so F/Fmsy means "
            "little. Give the prior on r an upper limit"
        )
    return sentences


def cautions(fit: SpmFit) -> list[str]:
    """All that should be said of a fit, the most important first."""
    checks = _disagreement, limits_reached, _oscillation, _reference_points
    return [sentence for check in checks for sentence in check(fit)]


def likely_cause(fit: SpmFit) -> str:
    """Why a fit has probably not converged, and what to change."""
    settings, sd = fit.posterior.settings, fit.parameters["process_sd"]
    causes = _oscillation(fit)
    if fit.estimate.convergence.rhat > 1.1 or rival_modes(fit):
        low, high = np.quantile(fit.estimate.stock_ratio[:, LAST_CATCH_YEAR], [0.025, 0.975])
        causes.append(
            f"the chains disagree, between a more depleted stock and a larger one (B/Bmsy "
            f"{low:.2f} to {high:.2f}). Fit indices that conflict one at a time, or say what is "
            "known of status with depletion_prior"
        )
    if np.median(sd) < 0.03:
        causes.append(
            "with little or no process error, few paths can both take the catch and follow the "
            "indices. Try process_sd = 0.05"
        )
    elif np.quantile(sd, 0.975) > 10 * np.quantile(sd, 0.025):
        causes.append("the process error is poorly known. Fix it, or give its prior a lower limit")
    causes += limits_reached(fit)
    if not causes:
        remedy = "or leave out doubtful indices" if not settings.prior_only else "or fix the shape"
        causes = [f"the priors may be too wide for these data. Narrow those on r and K, {remedy}"]
    return f"Likely cause: {'. Also, '.join(causes[:2])}"
