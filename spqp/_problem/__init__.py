"""The checked problem, its options, and the tests that decide every status."""
