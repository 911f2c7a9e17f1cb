"""The tables of a grid: one read-only numpy array per column, one row per element, in the order of the file.

Powers, admittances and branch impedances are per unit on the grid's `base_mva`. Angles are in radians. A column that
refers to a bus holds its row in `Buses`. A column that is left out, or given as one value, is filled in.
"""

# `_column` only wraps `dataclasses.field`, so no default is shared.
# ruff: noqa: RUF009

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError, counted

Texts = NDArray[np.str_]

# Each kind of generator, and what to call it.
GENERATOR_KINDS = {
    "machine": "synchronous machine",
    "compensator": "static compensator",
    "inverter": "inverter plant",
    "induction": "induction generator",
    "load": "dispatchable load",
}


def _column(dtype: type, meaning: str, default: Any = MISSING, *, units: str = "", finite: bool = True) -> Any:
    return field(default=default, metadata={"dtype": dtype, "meaning": meaning, "units": units, "finite": finite})


@dataclass(frozen=True, eq=False, repr=False)
class ElementTable:
    """Columns of equal length. The first column sets that length."""

    def __post_init__(self) -> None:
        columns = fields(self)
        rows = len(getattr(self, columns[0].name))
        for column in columns:
            try:
                values = np.asarray(getattr(self, column.name), dtype=column.metadata["dtype"])
                values = np.broadcast_to(values, rows).copy()
            except (TypeError, ValueError):
                kind = np.dtype(column.metadata["dtype"]).name
                raise InputError(f"{type(self).__name__}.{column.name} must hold {rows} values of {kind}.") from None
            values.setflags(write=False)
            object.__setattr__(self, column.name, values)

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(values, getattr(other, name), equal_nan=values.dtype.kind in "fc")
            for name, values in self.items()
        )

    def __hash__(self) -> int:
        return hash((type(self), len(self)))

    def __reduce__(self) -> tuple[type, tuple[NDArray[Any], ...]]:
        # Going through the constructor makes the copies read-only again.
        return type(self), tuple(values for _, values in self.items())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {counted(len(self), 'row')} of {', '.join(name for name, _ in self.items())}>"

    def items(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Each column with its name, so that ``pandas.DataFrame(dict(table.items()))`` shows the table."""
        return ((column.name, getattr(self, column.name)) for column in fields(self))

    def extended(self, other: Self) -> Self:
        """The table with the rows of another after its own."""
        return replace(self, **{name: np.concatenate([values, getattr(other, name)]) for name, values in self.items()})

    def take(self, rows: Bools | Ints) -> Self:
        """The table of these rows."""
        return replace(self, **{name: values[rows] for name, values in self.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Buses(ElementTable):
    """The buses. `kind` is "pq", "pv", "slack" or "isolated" (out of service).

    `area`, `zone` and `owner` are text, like `name`, and empty where the file has none.
    """

    name: Texts = _column(np.str_, "bus number, as text")
    kind: Texts = _column(np.str_, "role of the bus in the power flow", "pq")
    voltage: Floats = _column(np.float64, "stored voltage magnitude", 1.0, units="p.u.")
    theta: Floats = _column(np.float64, "stored voltage angle", 0.0, units="rad")
    base_kv: Floats = _column(np.float64, "base voltage, 0 where unknown", 0.0, units="kV")
    label: Texts = _column(np.str_, "description of the bus in its file", "")
    star: Bools = _column(np.bool_, "whether the bus is the star point of a three-winding transformer", False)
    area: Texts = _column(np.str_, "area of the bus", "")
    zone: Texts = _column(np.str_, "zone of the bus", "")
    owner: Texts = _column(np.str_, "owner of the bus", "")
    merged: Texts = _column(np.str_, "names of the buses that closed switches join to this one, a line each", "")


@dataclass(frozen=True, eq=False, repr=False)
class Branches(ElementTable):
    """Lines and transformers: an ideal transformer ``tap·exp(j·shift) : 1`` at the from end, then a π section.

    `from_shunt` and `to_shunt` sit directly on their buses, outside the ideal transformer, and trip with the branch.
    No two branches between the same buses, in either direction, have the same `circuit`.
    """

    from_bus: Ints = _column(np.int64, "row of the bus at the from end")
    to_bus: Ints = _column(np.int64, "row of the bus at the to end")
    impedance: Complexes = _column(np.complex128, "series impedance", units="p.u.")
    circuit: Texts = _column(np.str_, "circuit identifier", "1")
    charging: Floats = _column(np.float64, "total charging susceptance", 0.0, units="p.u.")
    tap: Floats = _column(np.float64, "off-nominal turns ratio", 1.0)
    shift: Floats = _column(np.float64, "phase shift, by which the from bus leads", 0.0, units="rad")
    from_shunt: Complexes = _column(np.complex128, "shunt admittance at the from bus", 0.0, units="p.u.")
    to_shunt: Complexes = _column(np.complex128, "shunt admittance at the to bus", 0.0, units="p.u.")
    in_service: Bools = _column(np.bool_, "whether the branch is in service", True)
    rating: Floats = _column(np.float64, "normal rating, infinite where unknown", np.inf, units="p.u.", finite=False)


@dataclass(frozen=True, eq=False, repr=False)
class Loads(ElementTable):
    """Loads. At voltage magnitude v, one draws the complex power ``power + current·v + admittance·v²``.

    `kind` is "load", or "dc link" or "facts" for the fixed power at a terminal of such a device. A load with no
    `area`, `zone` or `owner` of its own has that of its bus, as `group_of_loads` gives it.
    """

    bus: Ints = _column(np.int64, "row of the load's bus")
    power: Complexes = _column(np.complex128, "constant-power load", units="p.u.")
    current: Complexes = _column(np.complex128, "constant-current load, as power at unit voltage", 0.0, units="p.u.")
    admittance: Complexes = _column(
        np.complex128, "constant-admittance load, as power at unit voltage", 0.0, units="p.u."
    )
    in_service: Bools = _column(np.bool_, "whether the load is in service", True)
    kind: Texts = _column(np.str_, "kind of load", "load")
    id: Texts = _column(np.str_, "load identifier", "1")
    area: Texts = _column(np.str_, "area of the load", "")
    zone: Texts = _column(np.str_, "zone of the load", "")
    owner: Texts = _column(np.str_, "owner of the load", "")

    @property
    def nominal(self) -> Complexes:
        """What each load draws at unit voltage."""
        return self.power + self.current + self.admittance

    @property
    def consumption(self) -> Complexes:
        """`nominal` for the consumers that are in service, and 0 for the rest."""
        return self.nominal * (self.in_service & (self.kind == "load"))


@dataclass(frozen=True, eq=False, repr=False)
class Shunts(ElementTable):
    """Fixed shunts, and switched shunts at their stored setting. A capacitor has a positive imaginary part."""

    bus: Ints = _column(np.int64, "row of the shunt's bus")
    admittance: Complexes = _column(np.complex128, "shunt admittance", units="p.u.")
    in_service: Bools = _column(np.bool_, "whether the shunt is in service", True)


@dataclass(frozen=True, eq=False, repr=False)
class Generators(ElementTable):
    """Generators. `impedance`, `step_up`, `h` and `d` are on the machine's own `base_mva`, as files give them.

    Machine data that no file gave is NaN. `machines`, in `dynamics`, fills it in and converts the base.
    `kind` is one of `GENERATOR_KINDS`. The power flow treats all alike, and only a "machine" gets a rotor.
    What a bus must give beyond the stored outputs is shared in proportion to `p_share` and `q_share`. They stand for
    `base_mva` where they are NaN, or all 0 at a bus.
    """

    bus: Ints = _column(np.int64, "row of the generator's bus")
    power: Complexes = _column(np.complex128, "stored output", units="p.u.")
    id: Texts = _column(np.str_, "machine identifier", "1")
    voltage: Floats = _column(np.float64, "voltage magnitude held at its bus", 1.0, units="p.u.")
    q_min: Floats = _column(np.float64, "least reactive output", -np.inf, units="p.u.", finite=False)
    q_max: Floats = _column(np.float64, "greatest reactive output", np.inf, units="p.u.", finite=False)
    base_mva: Floats = _column(np.float64, "machine base", 100.0, units="MVA")
    impedance: Complexes = _column(np.complex128, "source impedance", np.nan, units="p.u.", finite=False)
    step_up: Complexes = _column(np.complex128, "impedance of a step-up transformer with no branch", 0.0, units="p.u.")
    step_up_tap: Floats = _column(np.float64, "turns ratio of that transformer", 1.0)
    h: Floats = _column(np.float64, "inertia constant H, 0 for an infinite bus", np.nan, units="s", finite=False)
    d: Floats = _column(np.float64, "damping constant D", np.nan, units="p.u.", finite=False)
    model: Texts = _column(np.str_, "where the machine data came from", "")
    in_service: Bools = _column(np.bool_, "whether the generator is in service", True)
    kind: Texts = _column(np.str_, "kind of generator", "machine")
    p_min: Floats = _column(np.float64, "least active output", -np.inf, units="p.u.", finite=False)
    p_max: Floats = _column(np.float64, "greatest active output", np.inf, units="p.u.", finite=False)
    case_reactance: Floats = _column(np.float64, "source reactance before any machine data", np.nan, finite=False)
    p_share: Floats = _column(np.float64, "weight in the active balance of a slack bus", np.nan, finite=False)
    q_share: Floats = _column(np.float64, "weight in the reactive balance of its bus", np.nan, finite=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class CaseTables:
    """The tables of a grid, with their bases. Nothing has checked that they fit together: a `Case` does."""

    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads = field(default_factory=lambda: Loads(np.empty(0, np.int64), np.empty(0, np.complex128)))
    shunts: Shunts = field(default_factory=lambda: Shunts(np.empty(0, np.int64), np.empty(0, np.complex128)))
    base_mva: float = 100.0
    base_hz: float = 60.0
    name: str = "grid"


def group_of_loads(grid: CaseTables, group: Literal["area", "zone", "owner"]) -> Texts:
    """The area, the zone or the owner of every load, shape (load,)."""
    own = getattr(grid.loads, group)
    return np.where(own != "", own, getattr(grid.buses, group)[grid.loads.bus])
