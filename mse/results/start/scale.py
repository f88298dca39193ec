"""Whether the data or the prior set an operating model's scale, which is its unfished biomass."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from operating_models.common.settings import Array

# For both ratios. A normal likelihood that gives this holds as much information as the prior.
LITTLE_NARROWING = 0.7
TAIL_STARTS = (0.5, 0.8)  # The second finds a long, low plateau beside a peak.
LEAST_IN_TAIL = 10  # Draws of the prior.
FAR_IN_TAIL = 0.01  # The share of the prior above the posterior's median.
PRIOR, LOWER_BOUND, STRAINED = "mostly the prior", "only bounded below", "above the prior"
DATA, FIXED, NOT_FITTED, NOT_JUDGED = "mostly the data", "fixed", "not fitted", "not judged"
DOUBTFUL = (PRIOR, LOWER_BOUND, STRAINED)


class ScaleEvidence(NamedTuple):
    """What the data did to the prior. Results store each field as a variable of the same name."""

    scale_width_ratio: float = np.nan
    scale_tail_ratio: float = np.nan
    scale_prior_above: float = np.nan

    @classmethod
    def of(cls, prior: Array, posterior: Array) -> "ScaleEvidence":
        """Compare draws of each.

        Where the data do not tell a large stock from a larger one, the posterior is the prior cut
        off below. Draws of both then pass any high level by the same amount on average, and the
        tail ratio is 1.

        >>> prior = np.exp(np.linspace(0, 1, 1001))
        >>> np.round(ScaleEvidence.of(prior, prior[600:]), 1)
        array([0.4, 1. , 0.2])
        """
        prior, posterior = np.log(prior), np.log(posterior)
        before, after = (np.ptp(np.quantile(own, [0.05, 0.95])) for own in (prior, posterior))
        tails = [
            (posterior[posterior >= level] - level).mean() / (prior[prior > level] - level).mean()
            for level in np.quantile(posterior, TAIL_STARTS)
            if (prior > level).sum() >= LEAST_IN_TAIL
        ]
        above = (prior > np.median(posterior)).mean()
        return cls(float(after / before), float(max(tails, default=np.nan)), float(above))

    @property
    def verdict(self) -> str:
        """A few words on what set the scale."""
        if np.isnan(self.scale_width_ratio):
            return NOT_JUDGED
        if self.scale_prior_above < FAR_IN_TAIL:
            return STRAINED
        if self.scale_width_ratio > LITTLE_NARROWING:
            return PRIOR
        if np.isnan(self.scale_tail_ratio):
            return NOT_JUDGED
        return LOWER_BOUND if self.scale_tail_ratio > LITTLE_NARROWING else DATA


def scale_verdicts(results: xr.Dataset) -> Array:
    """Each operating model's. One that was not fitted is not judged."""
    if "scale_width_ratio" not in results:  # Older results did not weigh this.
        return np.full(results.sizes["om"], NOT_JUDGED)
    evidence = np.column_stack([results[name].values for name in ScaleEvidence._fields])
    verdicts = [ScaleEvidence(*own).verdict for own in evidence]
    return np.where(results.scale_is_fixed > 0, FIXED, verdicts)
