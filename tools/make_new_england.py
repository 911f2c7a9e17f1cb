"""Make the data of the bundled New England scenario. The argument is a folder with GridDyn's IEEE39.raw and .dyr."""

import sys
from pathlib import Path

import swingsim as ss

FOLDER = Path(__file__).resolve().parents[1] / "scenarios" / "new-england"

if __name__ == "__main__":
    source = Path(sys.argv[1])
    grid = ss.read_grid(source / "IEEE39.raw", dynamics=source / "IEEE39.dyr")
    ss.write_grid(grid, FOLDER / "new-england.m", dynamics=FOLDER / "new-england.dyr", force=True)
