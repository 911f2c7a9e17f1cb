"""The ensemble engine: many runs of one network at once, each with its own step size."""
