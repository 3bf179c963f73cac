"""The methods, a package each. None imports another."""
