"""From a grid at its power flow to a dynamic model."""
