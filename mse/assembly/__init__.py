"""Building operating models, estimators and procedures from a scenario's settings."""
