"""Power grids: their data, their power flow, and their dynamic models."""
