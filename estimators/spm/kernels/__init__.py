"""The surplus production model's compiled code, and the arrays that it takes."""
