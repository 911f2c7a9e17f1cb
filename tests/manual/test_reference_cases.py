"""Every reference case, through the command line, against its independently obtained values."""

import pytest

# Listed, so that a case that has gone missing fails, and each has a line of its own when they are skipped.
CASES = {
    "rts96": ("basins", "proof", "search", "steady", "steady-uneven-damping"),
    "ieee118": ("proof",),
    "mesh90": ("proof",),
    "flower": ("rare",),
    "ring18": ("capacity", "inertia", "steady"),
    "three-paths": ("steady",),
    "ring83": ("basins",),
    "pendulum": ("basins",),
    "northern": ("lossless", "lossy"),
    "wscc9": ("clearing-time", "fault", "load-step"),
    "kundur": ("fault", "trip"),
    "wecc179": ("fault",),
    "infinite-bus": ("trip", "trip-psse"),
    "late-locking": ("node-18",),
    "wecc-basins": ("kicks",),
    "escape": ("first-order", "first-order-rare"),
    "ring9": ("escape",),
    "conventions": ("fault",),
}


@pytest.mark.parametrize("case", [f"{folder}/{name}" for folder, names in CASES.items() for name in names])
def test_reference_case(case, passes_case, reference):
    assert passes_case(reference / "cases" / f"{case}.toml").attrs["scenario"]
