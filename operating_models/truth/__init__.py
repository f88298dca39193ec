"""The `[operating_model]` section, and the true stock that a procedure manages but cannot see."""
