"""Self-contained HTML reports and the files written beside them."""
