"""Events, what they do to a system, and the stages of a run between them."""
