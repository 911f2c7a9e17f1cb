"""A locked state along a parameter, through its bifurcations."""
