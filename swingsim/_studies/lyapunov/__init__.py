"""The Lyapunov exponents of a run."""
