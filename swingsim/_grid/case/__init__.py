"""A grid as its file describes it."""
