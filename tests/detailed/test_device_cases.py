"""The reference cases of inverters, compensators, motors and further controls: traces of other programs."""

import pytest

from swingsim._integrate.batches import run_together

CASES = {
    "psse-solar": "constant-q plant-voltage plant-and-local-voltage",
    "psse-mixed-plant": "inverter-trip",
    "psse-controls": "exac1 esst1a scrx-solid-fed",
    "psse-der": "dera1",
    "psse-svc": "csvgn1",
    "psse-fault": "ieeet2",
    "psse-stabilizers": "pss2a pss2b stab1",
    "openipsl-smib": "scrx",
    "two-area-inverter": "fault-reactive-priority fault-active-priority fault-wind generator-trip zeros",
    "two-area-controls": "ieesgo exac2",
    "nine-bus-motor": "fault",
    "wecc-240": "fault generator-trip",
}


@pytest.mark.parametrize("case", [f"{folder}/{name}" for folder, names in CASES.items() for name in names.split()])
def test_reference_case(case, passes_case, reference):
    """On the kernel, which compiles far sooner than JAX does."""
    (result,) = run_together(passes_case, [reference / "cases" / "devices" / f"{case}.toml"], lambda _: None)
    assert result["share_without_controls"] == 0 and "share_unmodelled_inverters" not in result
