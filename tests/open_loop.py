"""One device alone, with the signals that it reads given as functions of time."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from swingsim._components.component import CONTROLS, Control, Signals
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.dynamics.devices import values_of

TIMES = np.array([0.05, 0.2, 0.5, 1.0, 2.0, 4.0])


def open_loop(model, record, rest, steps, times=TIMES, tolerance=1e-10, **changes):
    """The change (output, time) after the signals have left `rest` by `steps`, which may be functions of time."""
    given = dict(zip(model.values.split(), record.split(), strict=True)) | changes
    values = values_of(model, [DynamicRecord(model.__name__, "1", "1", tuple(map(str, given.values())), "a.dyr", 1)])
    started = model(SimpleNamespace(**values, MBASE=np.array([100.0]), speed=np.array([120 * np.pi])))
    rest = {key: np.array([value]) for key, value in rest.items()}

    def outputs(device, time):
        change = {key: step(time) if callable(step) else step for key, step in steps.items()} if time >= 0 else {}
        at = Signals({key: value + change.get(key, 0) for key, value in rest.items()})
        if isinstance(device, Control):
            return np.ravel(device.output(at))
        device.advance(at)
        return np.r_[device.command().real, -device.command().imag]

    if issubclass(model, Control):
        rest |= started.start(Signals(rest)) or {}
        first = np.ravel([rest[name] for name in CONTROLS[model.role].gives])
    else:
        started.start(rest["voltage"], rest["current"])
        first = np.r_[rest["current"].real, -rest["current"].imag]
    assert outputs(started, -1) == pytest.approx(first, abs=1e-12)
    names = list(started.present)

    def evaluate(time, state):
        device = model(started.p, np, dict(zip(names, state[:, None], strict=True)), started.present)
        return outputs(device, time), [device.rates[key][0] for key in names]

    start = np.array([started.states[key][0] for key in names])
    assert evaluate(-1, start)[1] == pytest.approx(0 * start, abs=1e-9)
    run = solve_ivp(
        lambda *now: evaluate(*now)[1], (0, times[-1]), start, "LSODA", times, rtol=tolerance, atol=tolerance
    )
    return np.transpose([evaluate(*now)[0] - first for now in zip(run.t, run.y.T, strict=True)])


def step_response(transfer, times=TIMES, count=32):
    """The inverse Laplace transform of transfer(s)/s, on Talbot's contour (Abate and Valkó, 2004)."""
    angle = np.r_[1e-30, 1:count] * np.pi / count
    cotangent, radius = 1 / np.tan(angle), 0.4 * count / times[:, None]
    s = radius * angle * (cotangent + 1j)
    weight = np.r_[0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent)[1:]]
    return (radius / count * np.exp(s * times[:, None]) * transfer(s) / s * weight).real.sum(axis=1)


def closed(forward, feedback):
    return forward / (1 + forward * feedback)
