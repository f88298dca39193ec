"""Text that belongs with a table."""

from mse.reports.page import Text


class Note(Text):
    """A paragraph without which a table would mislead, so the terminal shows it too."""
