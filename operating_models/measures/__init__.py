"""Management measures beyond a TAC: what they are, and what they do to a fleet."""
