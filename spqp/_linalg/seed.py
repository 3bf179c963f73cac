"""The random numbers with which spqp probes a user's operator."""

import numpy as np


def probe_generator() -> np.random.Generator:
    """The same in every call. Its seed is not one from which the user's own data may come."""
    return np.random.default_rng(0x5B9D_71C3_E84A)
