"""A run's benchmark years, and its reference points beside ours."""

from mse.stock_synthesis.draft import Draft


def add_benchmark_years(draft: Draft) -> None:
    """Write the years that set the reference points."""
