"""Scenario files: their schema, and the runner."""
