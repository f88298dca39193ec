"""The parts of `tune`: the question, its trials, the search, and what is made of the answer."""
