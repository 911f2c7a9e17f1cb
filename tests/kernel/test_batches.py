"""Runs with events, served together by the kernel."""

import threading

import numpy as np
import pytest
from plain_model import integrate as plain_run
from plain_model import mixed_network, random_states

import swingsim as ss
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._integrate import explicit
from swingsim._integrate.batches import run_together
from swingsim._integrate.integrate import integrate

NET = mixed_network(0)
BOARD, START = Switchboard(NET), np.hstack(random_states(NET, 1, 0))[0]
FREE = np.array(NET.nodes)[~NET.fixed].tolist()


def run(power):
    events = [ss.PowerStep(FREE[0], time=0.0, power=power)] if power else []
    times, solver = np.linspace(0.01, 2.99, 50), ss.Solver(method="explicit", rtol=1e-9)
    blocks = integrate(Schedule(BOARD, events, 0.0, 3.0).stages(), START, solver)
    return np.vstack([steps.at(times[(steps.times[0] <= times) & (times < steps.times[-1])]).state for steps in blocks])


@pytest.fixture(autouse=True)
def without_diffrax(monkeypatch):
    monkeypatch.setattr(explicit, "run_block", None)


def test_each_run_follows_its_own_parameters_between_the_steps_too_and_in_any_batch():
    powers, ticks = np.linspace(0, 2, 41).tolist(), []
    found = run_together(run, powers, ticks.append)
    assert sum(ticks) == 41
    for k in (0, 17, 40):
        net = NET.replace(power=NET.power + powers[k] * (np.array(NET.nodes) == FREE[0]))
        expected = plain_run(net, *np.split(START, 2), 3.0, 1e-12, t_eval=np.linspace(0.01, 2.99, 50)).y.T
        np.testing.assert_allclose(found[k], expected, atol=1e-7)
        np.testing.assert_array_equal(run_together(run, [powers[k]], ticks.append)[0], found[k])


def test_an_error_in_one_run_ends_all_and_leaves_no_thread():
    def failing(power):
        run(power)
        return 1 / (power - 5)

    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        run_together(failing, range(1, 60), lambda _: None)
    assert threading.active_count() == before
