import numpy as np
import pytest

import swingsim as ss

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def test_gradients_by_devices_through_a_ceiling_and_with_nonlinear_loads(nine_bus, recwarn):
    net = nine_bus.detailed(active_load={"current": 0.5, "impedance": 0.5})
    study = {"t_end": 0.8, "dt": 0.05, "events": [ss.BusFault(7, time=0.05, duration=0.1, reactance=0.05)]}
    values = {"exciter_VRMAX": 2.6, "exciter_KA": np.array([60.0, 50, 40]), "machine_Xdpp_scale": 1.0, "load": 1.0}

    def measure(theta, frequency):
        return (frequency**2).mean() + theta[-1, 1] - theta[-1, 0]

    def simulated(**changes):
        run = ss.simulate(net.replace(**values | changes), solver=ss.Solver(rtol=1e-10, atol=1e-10), **study)
        return measure(run["theta"].values, run["frequency"].values)

    _, gradient = ss.differentiable(lambda run: measure(run.theta, run.frequency), net, **study)(**values)
    assert not [warning for warning in recwarn if "in doubt" in str(warning.message)]
    assert abs(gradient["exciter_VRMAX"]) > 1e-3
    for key, here in values.items():
        difference = (simulated(**{key: 1.001 * here}) - simulated(**{key: 0.999 * here})) / 0.002
        assert np.sum(gradient[key] * here) == pytest.approx(difference, rel=1e-3), key


def test_a_gradient_through_a_switch_is_said_to_be_in_doubt():
    class Relay(ss.NodeModel):
        states = {"theta": ss.Variable(), "timer": ss.Variable()}
        parameters = {"delay": ss.Variable(0.5)}

        def rates(self, node, current):
            return {"theta": 1.0 * (node.timer > node.delay) - current.real, "timer": 1.0}

    net = ss.Network(["a", "g"], [("a", "g")], fixed=[0, 1], node_model=Relay())
    objective = ss.differentiable(lambda run: run.theta[-1, 0], net, t_end=1, initial=np.zeros(2))
    with pytest.warns(ss.SwingsimWarning, match="gradient is in doubt"):
        objective(delay=0.5)
