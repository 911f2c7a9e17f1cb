"""Read a grid case, in whichever format its file has."""

from os import PathLike
from pathlib import Path

from swingsim._grid.case import Grid
from swingsim._io.psse.dyr import with_dyr
from swingsim._io.psse.raw import read_raw


def read_grid(
    path: str | PathLike[str],
    *,
    dynamics: str | PathLike[str] | None = None,
    island: str | int | None = None,
    base_hz: float | None = None,
) -> Grid:
    """Read a MATPOWER or PSS/E case."""
    grid = read_raw(Path(path), base_hz)
    if dynamics is not None:
        grid = with_dyr(grid, Path(dynamics))
    return grid if island is None else grid.island(island)
