"""Read a grid case, in whichever format its file has, and write one."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from swingsim._base.arguments import number
from swingsim._base.errors import InputError, listing, warn
from swingsim._grid.grid import Grid
from swingsim._io.formats import FORMATS, format_of, wrong_format
from swingsim._io.matpower.writer import matpower_text
from swingsim._io.output import atomically, require_output
from swingsim._io.psse.dyr_writer import classical_records, dyr_text
from swingsim._io.text import as_path, missing_file

if TYPE_CHECKING:
    import pandapower
    import pypsa


def read_grid(
    path: "str | PathLike[str] | pandapower.pandapowerNet | pypsa.Network",
    *,
    dynamics: str | PathLike[str] | None = None,
    island: str | int | None = None,
    base_hz: float | None = None,
) -> Grid:
    """Read a grid from MATPOWER, PSS/E, pandapower, PyPSA or PowerModels.

    The file is never executed. What it holds and the grid does not is listed in the grid's `notes`.

    Args:
        path: A MATPOWER case (``.m``, ``.mat``), a PSS/E case (``.raw``), the ``.json`` file of pandapower or
            PowerModels, the ``.nc`` file or CSV folder of PyPSA, or a network of pandapower or PyPSA.
        dynamics: Machine data: a PSS/E ``.dyr`` file, or a table with the columns ``bus`` and ``h``, and optionally
            ``id``, ``d``, ``x``, ``r`` and ``mbase``. Machines with no data get typical values, and a warning, when a
            dynamic model is built.
        island: Any bus of the one island to keep, or ``"largest"``. By default all are kept.
        base_hz: The nominal frequency. By default that of the file. Where it has none, 60 Hz, or 50 Hz for PyPSA.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("pair.m").write_text('''
        ... mpc.baseMVA = 100;
        ... mpc.bus = [1 3 0 0 0 0 1 1 0 230; 2 1 80 20 0 0 1 1 0 230];
        ... mpc.gen = [1 80 0 300 -300 1.02 100 1];
        ... mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1];''')
        >>> ss.read_grid("pair.m", base_hz=50)
        <Grid 'pair.m': 2 buses, 1 branch, 1 generator, 80 MW of load, base 100 MVA, 50 Hz>
    """
    hertz = None if base_hz is None else number("base_hz", base_hz, above=0)
    libraries = {kind.__module__.partition(".")[0] for kind in type(path).__mro__}
    if native := next((row for row in FORMATS if row.library in libraries), None):
        grid = native.read(path, hertz)
    else:
        grid = _read_case(as_path(path, "path must be the path of a file, or a pandapower or PyPSA network"), hertz)
    if dynamics is not None:
        grid = _with_dynamics(grid, as_path(dynamics, "dynamics must be the path of a file"))
    return grid if island is None else grid.island(island)


def write_grid(
    grid: Grid,
    path: str | PathLike[str] | None = None,
    *,
    dynamics: str | PathLike[str] | None = None,
    force: bool = False,
) -> None:
    """Write a grid as a MATPOWER case, its machine data as a PSS/E DYR file, or both. `read_grid` reads them back.

    Args:
        grid: Any grid, such as an edited one, or the ``grid`` of a model whose parameters were replaced.
        path: The case, ending in ``.m``. It also keeps what MATPOWER has no column for, in a field of its own.
        dynamics: The machine data, ending in ``.dyr``. Machines from a table become GENCLS records.
        force: Whether to replace files that exist.
    """
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, such as the .grid of a model, not a {type(grid).__name__}.")
    texts = {}
    if path is not None:
        target = require_output(path, force, (".m",))
        texts[target] = matpower_text(grid, target.stem)
    if dynamics is not None:
        texts[require_output(dynamics, force, (".dyr",))] = dyr_text(grid)
        if path is None and any(classical_records(grid)):
            warn(f"{dynamics}: a GENCLS record has no reactance and no MBASE. Write the case too, which holds them.")
    if not texts:
        raise InputError("give the path of a .m file, dynamics with that of a .dyr file, or both.")
    for target, text in texts.items():
        with atomically(target) as draft:
            draft.write_text(text, encoding="utf-8")


def _read_case(path: Path, base_hz: float | None) -> Grid:
    if (found := format_of(path)).holds == "grid":
        return found.read(path, base_hz)
    if not path.exists():
        raise missing_file(path)
    if path.suffix.lower() in found.suffixes and path.suffix and found.holds != "table":
        raise wrong_format(path, "a grid case")
    known = listing(dict.fromkeys(suffix for row in FORMATS if row.holds == "grid" for suffix in row.suffixes))
    raise InputError(
        f"{path}: a grid case ends in {known}, or is a folder with the buses.csv of PyPSA. Rename the file if it is "
        "one of these, or export it as one. PSS/E can export RAW, and pandapower JSON."
    )


def _with_dynamics(grid: Grid, path: Path) -> Grid:
    if (found := format_of(path)).holds == "dynamics":
        return found.read(grid, path)
    # Tables need pandas, which a run from a RAW and a DYR file does not have to wait for.
    from swingsim._io.machine_table import with_machine_table

    return with_machine_table(grid, path)
