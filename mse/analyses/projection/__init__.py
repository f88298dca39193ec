"""Moving an assessment's draws forward under fixed strategies. See `analysis`."""
