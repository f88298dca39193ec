"""How length samples are weighted in a fit, by an estimator or by an operating model's own."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from operating_models.common.settings import NonNegative, Positive, Settings
from operating_models.common.signed_priors import PositiveParameter

BinCount = Annotated[int, Field(ge=0)]
SmallShare = Annotated[float, Field(ge=0, lt=0.5)]
Constant = Annotated[float, Field(gt=0, le=0.1)]


def one_or_by_name(value: Any) -> str:
    """Tells a table of values by name from one value, which may be a prior's table."""
    by_name = isinstance(value, dict) and not isinstance(value.get("dist"), str)
    return "<by name>" if by_name else "<one>"


_OwnOrShared = Annotated[
    Annotated[PositiveParameter, Tag("<own>")] | Annotated[str, Tag("<name>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<own>"),
]
_Theta = Annotated[
    Annotated[PositiveParameter, Tag("<one>")]
    | Annotated[dict[str, _OwnOrShared], Tag("<by name>")],
    Discriminator(one_or_by_name),
]


class LengthErrors(Settings):
    """The likelihood of the lengths. Each key is one value, or a table by fleet or index."""

    theta: _Theta | None = None
    """Makes the likelihood Dirichlet-multinomial, with an effective sample size of
    (1 + theta n) / (1 + theta): a number, a prior, or the name of a source whose theta is shared.
    Default: multinomial."""
    francis: bool | dict[str, bool] = False
    """Rescale the sample sizes by Francis's method TA1.8, refitting until they settle."""
    size_multiplier: Positive | dict[str, Positive] = 1.0
    """Multiplies the sample sizes."""
    least_size: NonNegative | dict[str, NonNegative] = 0.0
    """No sample size is below this, once multiplied."""
    weight: NonNegative | dict[str, NonNegative] = 1.0
    """Multiplies the log likelihood, as Stock Synthesis's lambda does."""
    added_share: Constant | dict[str, Constant] = 1e-4
    """Added to the observed and the expected share of every bin, so that strays count for less.
    With `theta` that biases a fit, so only Stock Synthesis's conventions add to the observed."""
    tail_share: SmallShare | dict[str, SmallShare] | None = None
    """Fold each tail inward while it holds no more than this share of a sample. Default: never."""
    top_bins_joined: BinCount | dict[str, BinCount] = 0
    """So many of the last bins are always folded into the one before them."""
    unsexed_bins: BinCount | dict[str, BinCount] = 0
    """In so many of the first bins of a joint sample, males are counted with the females."""
