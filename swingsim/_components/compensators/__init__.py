"""Static compensators of reactive power."""
