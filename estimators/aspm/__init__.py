"""The age-structured production model, which fits the operating model's dynamics to indices."""
