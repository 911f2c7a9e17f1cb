"""Phase-locked states: finding them, deciding winding cells, and their stability."""
