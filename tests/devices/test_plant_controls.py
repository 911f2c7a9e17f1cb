"""The options of plant controls that no reference trace reaches, in open loop."""

import numpy as np
import pytest
from open_loop import closed, open_loop, step_response

from swingsim._components.plant_controls.dera1 import DERA1
from swingsim._components.plant_controls.reec import REECA1, REECB1, REECC1
from swingsim._components.plant_controls.repca1 import REPCA1

REST = {"voltage": 1.0, "power": 0.6, "reactive_power": 0.2, "current": 0.6 - 0.2j, "mechanical_power": 0.6}
REST |= {"active_command": 0.6, "reactive_command": 0.2, "active_reference": 0.6, "reactive_reference": 0.2}
REST |= {"bus_slip": 0.0, "remote": 1.0 + 0j, "branch_current": 0.6 - 0.2j, "branch_power": 0.6 + 0.2j}
ACTIVE, REACTIVE = 0, 1

SUPPORT, LOOPS = "0.9 1.1 0.02 0 0 2 1 -1 0", "0.05 0.5 -0.5 1.1 0.9 0.3 0.8 2 10"
ORDER, NO_TABLES = "0.03 99 -99 1 0 1.2 0.04", " 0" * 16
RECORDS = {
    REECB1: f"0 0 0 0 0 {SUPPORT} {LOOPS} {ORDER}",
    REECA1: f"0 0 0 0 0 0 {SUPPORT} 0.15 0 0 {LOOPS} 0.02 {ORDER} {NO_TABLES}",
    REECC1: f"0 0 0 0 0 {SUPPORT} {LOOPS} 0.03 99 -99 1 -1 1.2 0.04 {NO_TABLES} 1000 0.5 0.8 0.2",
    REPCA1: "0 0 0 0 1 1 1 0.02 2 3 0.05 0.1 0.7 0.01 0.1 0.04 1 -1 0 0 0.5 -0.5 0.5 0.25 0.05 0 0 1 -1 1 0 0.1 20 10",
    DERA1: "1 1 0 1 1 1 0.02 0.03 0 0 2 0 0.05 0.04 20 10 0 0 1 -1 1 0 99 -99 0.1 0.3 2 1.2 "
    "0.4 0.8 1.2 1.1 0.3 0.5 0.3 0.5 0.25 59 61 0.4 0.4 0.02 99 0.02 0.8 1 -1",
}


def response(model, steps, *times_and_tolerance, **changes):
    return open_loop(model, RECORDS[model], REST, steps, *times_and_tolerance, **changes)


def currents(model, steps, times, **changes):
    """Ip and Iq at these times, as pairs."""
    return response(model, steps, np.array(times, float), 1e-6, **changes).T + np.array([0.6, 0.2])


def until(end, step):
    return lambda time: step * (time < end)


def lag(s, time):
    return 1 / (1 + time * s)


def plant_voltage(s):
    return -lag(s, 0.02) * (2 + 3 / s) * (1 + 0.05 * s) * lag(s, 0.1)


def der_power(s):
    return -20 * lag(s, 0.03) * closed((0.3 + 2 / s) * lag(s, 0.1), lag(s, 0.05))


LINEAR = [
    (REECB1, "active_reference", ACTIVE, {}, lambda s: lag(s, 0.04)),
    (REECB1, "voltage", ACTIVE, {}, lambda s: -0.6 * lag(s, 0.02)),
    (REECB1, "voltage", REACTIVE, {"Vref0": 1.03}, lambda s: -(2 + 0.2 * lag(s, 0.03)) * lag(s, 0.02)),
    (REECB1, "power", REACTIVE, {"PFFLAG": 1}, lambda s: 0.2 / 0.6 * lag(s, 0.05) * lag(s, 0.03)),
    (REECB1, "reactive_power", REACTIVE, {"QFLAG": 1, "VFLAG": 1}, lambda s: -(0.3 + 0.8 / s) * (2 + 10 / s)),
    (REECA1, "reactive_reference", REACTIVE, {"QFLAG": 1}, lambda s: 2 + 10 / s),
    (REECA1, "voltage", REACTIVE, {}, lambda s: -0.2 * lag(s, 0.03) * lag(s, 0.02)),
    (REPCA1, "remote", REACTIVE, {"Xc": 0}, plant_voltage),
    (REPCA1, "branch_current", REACTIVE, {"Xc": 0}, lambda s: -0.01 * plant_voltage(s)),
    (REPCA1, "bus_slip", ACTIVE, {}, lambda s: -20 * (0.5 + 0.25 / s) * lag(s, 0.1)),
    (REPCA1, "mechanical_power", ACTIVE, {"Fflag": 0}, lambda s: 1 + 0 * s),
    (DERA1, "bus_slip", ACTIVE, {}, lambda s: der_power(s) * lag(s, 0.02)),
    (DERA1, "bus_slip", REACTIVE, {}, lambda s: der_power(s) * lag(s, 0.05) / 3 * lag(s, 0.04) * lag(s, 0.02)),
    (DERA1, "voltage", REACTIVE, {}, lambda s: -(2 + 0.2 * lag(s, 0.04)) * lag(s, 0.02) ** 2),
]


@pytest.mark.parametrize(("model", "signal", "output", "changes", "transfer"), LINEAR)
def test_a_small_step_follows_the_transfer_function(model, signal, output, changes, transfer):
    expected, found = step_response(transfer), response(model, {signal: 1e-4}, **changes)[output] / 1e-4
    assert found == pytest.approx(expected, abs=3e-4 * abs(expected).max())


TABLES = {"Vq1": 0.2, "Iq1": 0.4, "Vq2": 0.8, "Iq2": 1.0, "Vp1": 0.2, "Ip1": 0.1, "Vp2": 0.8, "Ip2": 0.7}
LIMITED = [
    (REECB1, {"voltage": -0.4}, {}, (np.sqrt(1.2**2 - 1), 0.2 + 0.8)),
    (REECB1, {"voltage": -0.4}, {"PQFLAG": 1}, (0.6 / 0.6, np.sqrt(1.2**2 - 1))),
    (REECB1, {"active_reference": 0.3}, {"dPmax": 0.1}, (0.6 + 0.1 * 2, 0.2)),
    (REECB1, {"active_reference": -1.0}, {"PMIN": -1}, (0.0, 0.2)),
    (REECA1, {"voltage": -0.5}, TABLES, (0.4, 0.7)),
    (REECC1, {"active_reference": -1.0}, {}, (-0.4, 0.2)),
    (REECC1, {"power": 0.3}, {"T": 1}, (0.0, 0.2)),
    (REECC1, {"active_reference": -1.0, "power": -1.0}, {"T": 1}, (0.0, 0.2)),
    (REPCA1, {"remote": -0.2}, {}, (0.6, 0.5)),
    (REPCA1, {"remote": -0.4}, {"Kp": 0}, (0.6, 0.2)),
    (DERA1, {"bus_slip": 0.012}, {"GenFlag": 0, "Pmin": -1, "Ddn": 60, "Kig": 6, "PfFlag": 0}, (0.6 - 0.72, 0.2)),
]


@pytest.mark.parametrize(("model", "steps", "changes", "end"), LIMITED)
def test_a_large_step_ends_at_the_limit(model, steps, changes, end):
    assert currents(model, steps, [2], **changes)[0] == pytest.approx(end, abs=2e-3)


def test_reeca1_holds_its_commands_for_the_times_given_after_a_dip():
    times, dip = [0.45, 0.78, 0.82, 0.98, 1.02], {"voltage": until(0.5, -0.25)}
    Ip, Iq = currents(REECA1, dip, times, Thld=0.3, Thld2=0.5, Trv=0).T
    assert Ip == pytest.approx([0.8, 0.8, 0.8, 0.8, 0.6], abs=1e-3)
    assert Iq == pytest.approx([0.7, 0.35, 0.2, 0.2, 0.2], abs=1e-3)
    partly_back = {"voltage": lambda time: -0.25 if time < 0.5 else -0.05}
    _, Iq = currents(REECA1, partly_back, times[1:3], Thld=-0.3).T
    assert Iq == pytest.approx(0.2 / 0.95 + np.array([0.1, 0]), abs=1e-3)


@pytest.mark.parametrize(
    ("steps", "share"),
    [
        ({"voltage": until(0.4, -0.3)}, 1.0),
        ({"voltage": until(0.7, -0.3)}, 0.75 + 0.25 * 0.25),
        ({"voltage": until(0.4, -0.7)}, 0.0),
        ({"voltage": until(0.7, 0.15)}, 0.5 + 0.25 * 0.5),
        ({"bus_slip": until(0.35, -0.03)}, 1.0),
        ({"bus_slip": until(0.5, 0.03)}, 0.0),
        ({"bus_slip": until(0.6, -0.03), "voltage": until(0.45, -0.25)}, 1.0),
    ],
)
def test_the_share_of_dera1_that_comes_back(steps, share):
    assert currents(DERA1, steps, [1.5], FreqFlag=0)[0] == pytest.approx((0.6 * share, 0.2 * share), abs=1e-3)
