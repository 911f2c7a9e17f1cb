"""A grid as variables of a dataset, and back, so that a result can be rerun with no other file.

Every name and dimension starts with ``grid_``. NetCDF has no complex numbers, so such a column is two variables.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._grid.case.case import Case
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.case.tables import Branches, Buses, ElementTable, Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._results.dataset.variables import text_variable, variable

_TABLES: dict[str, tuple[str, type[ElementTable]]] = {
    "buses": ("grid_bus", Buses),
    "branches": ("grid_branch", Branches),
    "generators": ("grid_generator", Generators),
    "loads": ("grid_load", Loads),
    "shunts": ("grid_shunt", Shunts),
}
# Columns that the results of earlier releases lack.
_OPTIONAL = {
    "grid_bus": ("area", "zone", "owner", "merged"),
    "grid_branch": ("rating",),
    "grid_generator": ("kind", "p_min", "p_max", "case_reactance", "p_share", "q_share"),
    "grid_load": ("kind", "id", "area", "zone", "owner"),
}


def grid_variables(grid: Case) -> xr.Dataset:
    """All of a grid, to be merged into a result."""
    variables = {
        "grid_name": text_variable((), grid.name, "name of the grid"),
        "grid_base_mva": variable((), grid.base_mva, "system base", "MVA"),
        "grid_base_hz": variable((), grid.base_hz, "nominal frequency", "Hz"),
        "grid_notes": text_variable("grid_note", grid.notes, "what was ignored or assumed of the network"),
        "grid_machine_notes": text_variable(
            "grid_machine_note", grid.machine_notes, "what was ignored or assumed of the dynamics"
        ),
    }
    if grid.records:
        records = json.dumps(grid.records, separators=(",", ":"))
        variables["grid_records"] = text_variable((), records, "JSON: the records of the DYR file")
    for attribute, (dim, kind) in _TABLES.items():
        for column in fields(kind):
            values, name = getattr(getattr(grid, attribute), column.name), f"{dim}_{column.name}"
            meaning, units = column.metadata["meaning"], column.metadata["units"]
            if values.dtype.kind == "c":
                variables[f"{name}_real"] = variable(dim, values.real.copy(), f"{meaning}, real part", units)
                variables[f"{name}_imag"] = variable(dim, values.imag.copy(), f"{meaning}, imaginary part", units)
            else:
                variables[name] = variable(dim, values.copy(), meaning, units)
    return xr.Dataset(variables)


def grid_from(dataset: xr.Dataset) -> Grid:
    """The grid that `grid_variables` stored."""
    if "grid_base_mva" not in dataset:
        raise InputError("this result holds no grid.")
    try:
        tables: dict[str, Any] = {name: _table(dataset, dim, kind) for name, (dim, kind) in _TABLES.items()}
        return Grid(
            name=str(dataset["grid_name"].item()),
            base_mva=float(dataset["grid_base_mva"]),
            base_hz=float(dataset["grid_base_hz"]),
            notes=tuple(dataset["grid_notes"].values.tolist()),
            machine_notes=tuple(dataset["grid_machine_notes"].values.tolist()),
            records=_records(dataset),
            **tables,
        )
    except KeyError as error:
        raise InputError(f"the grid in this result is not complete: {str(error.args[0]).split('.')[0]}.") from None


def _records(dataset: xr.Dataset) -> tuple[DynamicRecord, ...]:
    try:
        rows = json.loads(dataset["grid_records"].item()) if "grid_records" in dataset else []
        return tuple(DynamicRecord(*row)._replace(values=tuple(row[3])) for row in rows)
    except (TypeError, ValueError):
        raise InputError("the grid in this result is damaged: its DYR records cannot be read.") from None


def _table(dataset: xr.Dataset, dim: str, kind: type[ElementTable]) -> ElementTable:
    columns = {}
    for column in fields(kind):
        name = f"{dim}_{column.name}"
        if column.name in _OPTIONAL.get(dim, ()) and name not in dataset:
            continue
        if column.metadata["dtype"] is np.complex128:
            # Arithmetic would spread a NaN from one part to the other.
            columns[column.name] = dataset[f"{name}_real"].values.astype(np.complex128)
            columns[column.name].imag = dataset[f"{name}_imag"].values
        else:
            values = dataset[name].values
            columns[column.name] = values if values.dtype.kind in "biuf" else values.tolist()
    return kind(**columns)
