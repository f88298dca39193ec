"""Small things that every layer uses: size limits, wording, and what to make of an exception."""
