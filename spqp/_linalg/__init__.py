"""Linear algebra that knows nothing of quadratic programs."""
