"""The active power flow of a grid as a network, which gives a power flow its cycle basis and its winding cells."""

import numpy as np

from swingsim._base.errors import InputError
from swingsim._grid.case.admittance import bus_admittance, sum_by_bus, two_ports
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._network.network import Network


def bus_network(point: OperatingPoint, like: Network | None = None) -> Network:
    """One first-order node per bus, at the voltage magnitudes of `point`, with the slack buses fixed.

    With Y = G + jB, ``a_ij = V_i V_j |Y_ij|``, ``φ_ij = atan2(−G_ij, B_ij)`` and ``P_i = p_i − Σ_j V_i V_j G_ij``,
    where p is the injection. Its steady states solve the active power equations at those magnitudes.

    Args:
        like: An earlier network of the same grid, whose cycle basis is then not built again.
    """
    live, voltage = point.grid, point.voltage
    branches, ports, slack = live.branches, two_ports(live.branches), live.buses.kind == "slack"
    if slack.all():
        raise InputError(f"every bus of {live.name} is a slack bus, so there is no power flow to solve.")
    injection = (sum_by_bus(live, live.generators.bus, point.generation) - point.load).real
    product = voltage[branches.from_bus] * voltage[branches.to_bus]
    values = {
        "power": injection - voltage * (bus_admittance(live).real @ voltage),
        "coupling": product * abs(ports.ft),
        "coupling_back": product * abs(ports.tf),
        "frustration": np.arctan2(-ports.ft.real, ports.ft.imag),
        "frustration_back": np.arctan2(-ports.tf.real, ports.tf.imag),
    }
    if like is not None:
        return like.replace(**values)
    names = live.buses.name
    return Network(
        names.tolist(),
        zip(names[branches.from_bus].tolist(), names[branches.to_bus].tolist(), strict=True),
        circuit=branches.circuit.tolist(),
        fixed=slack,
        theta=np.where(slack, live.buses.theta, 0.0),
        name=live.name,
        **values,
    )
