"""Benchmarks to run from a checkout: ``python -m benchmarks.compare``, ``scaling``, ``cluster``."""
