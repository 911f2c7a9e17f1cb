"""The tables in a JSON file of pandapower.

`pandapower.from_json` imports whatever module a file names, and builds the objects that it asks for. Here a file gives
only tables and plain values, and the names of its modules and classes are never looked up.
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from swingsim._base.errors import InputError
from swingsim._io.other_tools import calling, read_json

# Tables of Python objects, and of shapes for drawing.
_UNUSED = ("controller", "characteristic", "q_capability_characteristic", "output_writer", "protection", "group")


def load_net(path: Path) -> tuple[pandapower.pandapowerNet, int]:
    """The network without its controllers, and how many of those there were."""
    saved = read_json(path)
    with calling("pandapower", path):
        if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
            saved = json.loads(saved["_object"]) if isinstance(saved["_object"], str) else saved["_object"]
        if not isinstance(saved, dict) or "bus" not in saved:
            raise InputError(f"{path}: this holds no pandapower network. Save one with pandapower.to_json.")
        net = pandapower.create_empty_network()
        for name, entry in saved.items():
            if not name.startswith("_") and not name.endswith("_geodata") and name not in _UNUSED:
                net[name] = _value(entry)
        pandapower.convert_format(net)
        if "characteristic" in saved:
            net["characteristic"] = pd.DataFrame({"object": _table(saved["characteristic"])["object"].map(_curve)})
        return net, len(_table(saved["controller"])) if "controller" in saved else 0


def _curve(entry: dict[str, str]) -> Callable[[float], object] | None:
    """A characteristic, such as that of a transformer's impedance against its tap, from its points alone."""
    saved = json.loads(entry["_object"]) if entry.get("_class") in ("Characteristic", "SplineCharacteristic") else {}
    if not saved:
        return None
    x, y = (values["_object"] if isinstance(values, dict) else values for values in (saved["x_vals"], saved["y_vals"]))
    if entry["_class"] == "Characteristic":
        return partial(np.interp, xp=x, fp=y)
    if saved.get("interpolator_kind") == "Pchip":
        return PchipInterpolator(x, y)
    options = {"kind": "quadratic", "fill_value": "extrapolate"} | saved.get("kwargs", {})
    beyond = "extrapolate" if options["fill_value"] == "extrapolate" else (y[0], y[-1])
    return lambda setting: interp1d(x, y, options["kind"], bounds_error=False, fill_value=beyond)(setting)


def _value(entry: object) -> object:
    if not isinstance(entry, dict):
        return entry
    if entry.get("_class") == "DataFrame":
        return _table(entry)
    if "_class" in entry:
        return entry.get("_object") if entry.get("_module") == "numpy" else None
    return {name: _value(item) for name, item in entry.items()}


def _table(entry: dict[str, object]) -> pd.DataFrame:
    content, types = json.loads(str(entry["_object"])), entry.get("dtype")
    if entry.get("orient") == "split":
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        table = pd.DataFrame(content, dtype=object).rename(index=lambda key: int(key) if key.isdecimal() else key)
    for column, kind in types.items() if isinstance(types, dict) else ():
        if column in table and str(kind).lower().startswith(("float", "int", "uint", "bool")):
            table[column] = table[column].astype(kind)
    if "geo" in table:
        table["geo"] = None
    return table if len(table) else table.set_index(table.index.astype("int64"))
