"""Annotations for the options that a scenario writes in another way than Python does.

A study's signature gives the keys of its ``[study]`` table. Numbers, text, and lists and mappings of them are the same
in both. A type that TOML lacks is left out of a union.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from swingsim._events.events import Name

# A path. In a scenario it is relative to the scenario's folder.
File = Annotated[str, "file"]
# Two nodes and perhaps a circuit. In a scenario it is a table with the keys from, to and circuit.
Line = Annotated[Sequence[Name], "line"]
# A mapping that may be {"winding": [...]}. In a scenario it is that list.
Winding = Annotated[Mapping[str, object], "winding"]

Windings = Sequence[Sequence[int]] | np.ndarray | xr.DataArray
