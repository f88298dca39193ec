"""Finding the posterior's peaks, and the normal approximation about them."""
