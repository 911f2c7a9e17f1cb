"""Integration in time: single trajectories and the ensemble engine."""
