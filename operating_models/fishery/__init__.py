"""How the fleets follow advice, and how catch and abundance are observed."""
