"""The phase model's tuned second form: a kernel in numba that takes the network as data."""
