"""The public studies. Each checks its arguments, runs the numerics and returns a dataset."""
