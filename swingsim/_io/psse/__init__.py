"""PSS/E power-flow (RAW) and dynamics (DYR) files."""
