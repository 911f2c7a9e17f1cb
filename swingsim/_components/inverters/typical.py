"""The DYR records of a typical plant of each kind, on its own rating. The manual says what their values mean."""

GRID_FOLLOWING = {
    "REGCA1": "1  0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 99 -99 0.7",
    "REECB1": "0 0 1 0 0  0.85 1.2 0.02 -0.1 0.1 2 1 -1 0 0.05 0.44 -0.44 1.1 0.9 0 0 0 0 0.02 99 -99 1 0 1.2 0.04",
    "REPCA1": "0 0 0 0 0 1 0  0.05 2 2 0 0.1 0.85 0 0 0.05 0.1 -0.1 0 0 0.44 -0.44 0 0 0 0 0 0 0 1 0 0 0 0",
}
GRID_FORMING = {"REGFMA1": "1 1  0.01 0.01 0.01 1.5 1.2 0 1 0 0.44 -0.44 0.02 0.05 0.01 0.1 3 20 0 6"}
# Of the filter of a grid-forming inverter.
REACTANCE = 0.15
