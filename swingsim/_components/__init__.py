"""The models of machines, controls, inverters and loads, each in one file."""
