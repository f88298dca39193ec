"""A stock's scale, where it is stated as unfished biomass, MSY or current status, and not as R0."""
