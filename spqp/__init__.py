"""Quadratic programming for SciPy users: dense, sparse or matrix-free."""
