"""MATPOWER cases, as MATLAB code (.m) and as saved data (.mat)."""
