"""Running procedures or estimators on every operating model, for `run`, `simtest` and `tune`."""
