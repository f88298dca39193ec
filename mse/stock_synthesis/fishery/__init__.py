"""Writing the fishery of a run as a scenario's keys: gear, catch, recruitment and indices."""
