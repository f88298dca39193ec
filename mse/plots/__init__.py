"""Figures. Each takes results and an optional matplotlib Axes, and returns the Axes.

Save one with `ax.figure.savefig("name.png")` or `"name.svg"`.
"""

from mse.plots.age_model import plot_aspm, plot_curve, plot_jitter
from mse.plots.assessment import (
    plot_hindcast,
    plot_history,
    plot_index_fit,
    plot_modes,
    plot_prior_posterior,
    plot_profile,
    plot_residuals,
    plot_retrospective,
    plot_status,
    plot_trace,
)
from mse.plots.drivers import plot_drivers
from mse.plots.estimates import plot_conditioning, plot_estimates
from mse.plots.lengths import (
    plot_length_fit,
    plot_length_hindcast,
    plot_length_residuals,
    plot_lengths_by_year,
    plot_mean_length,
)
from mse.plots.operating_models import plot_model_curve, plot_past, plot_start
from mse.plots.outcomes import plot_kobe, plot_quadrants, plot_trajectory
from mse.plots.performance import plot_by_axis, plot_rule, plot_trade_off

__all__ = [
    "plot_aspm",
    "plot_by_axis",
    "plot_conditioning",
    "plot_curve",
    "plot_drivers",
    "plot_estimates",
    "plot_hindcast",
    "plot_history",
    "plot_index_fit",
    "plot_jitter",
    "plot_kobe",
    "plot_length_fit",
    "plot_length_hindcast",
    "plot_length_residuals",
    "plot_lengths_by_year",
    "plot_mean_length",
    "plot_model_curve",
    "plot_modes",
    "plot_past",
    "plot_prior_posterior",
    "plot_profile",
    "plot_quadrants",
    "plot_residuals",
    "plot_retrospective",
    "plot_rule",
    "plot_start",
    "plot_status",
    "plot_trace",
    "plot_trade_off",
    "plot_trajectory",
]
