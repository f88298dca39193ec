"""What the assessor knows: the estimator protocol, the built-in models and life-history priors."""

from estimators import namesake  # noqa: F401
from estimators.aspm.estimator import ASPM
from estimators.integrated.estimator import Integrated
from estimators.life_history import Demography, LifeHistory, demography
from estimators.protocol import Convergence, Estimate, Estimator, FitError, FitOptions, FitWarning
from estimators.spm.estimator import SPM

__all__ = [
    "ASPM",
    "SPM",
    "Convergence",
    "Demography",
    "Estimate",
    "Estimator",
    "FitError",
    "FitOptions",
    "FitWarning",
    "Integrated",
    "LifeHistory",
    "demography",
]
