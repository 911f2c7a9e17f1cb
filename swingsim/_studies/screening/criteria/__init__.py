"""The criteria by which planners judge a run: what is measured, and the limits on it."""
