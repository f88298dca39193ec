"""Where the operating models start: their status, what set their scale, and the assessment's."""
