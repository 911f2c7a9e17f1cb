"""The swing node, m θ̈ + d θ̇ = P − P_e. Without inertia it is a Kuramoto oscillator."""

from types import SimpleNamespace
from typing import ClassVar

from swingsim._base.arrays import Array, namespace
from swingsim._network.node_model import NodeModel, Variable
from swingsim._network.parameters import Parameters


class SwingNode(NodeModel):
    states: ClassVar = {"theta": Variable(), "frequency": Variable()}

    def rates(self, node: SimpleNamespace, current: Array) -> dict[str, Array]:
        """Without inertia the frequency is no state. It is then ignored, and its rate is zero."""
        xp = namespace(current, node.frequency, node.inertia, node.damping)
        drive, inertial = node.power - current.real, node.inertia > 0
        overdamped = drive / xp.where(inertial | (node.damping == 0), 1.0, node.damping)
        acceleration = (drive - node.damping * node.frequency) / xp.where(inertial, node.inertia, 1.0)
        return {
            "theta": xp.where(inertial, node.frequency, overdamped),
            "frequency": xp.where(inertial, acceleration, 0.0),
        }


def swing_rates(parameters: Parameters, frequency: Array, current: Array) -> tuple[Array, Array]:
    """θ̇ and θ̈ of all nodes as swing nodes, each (..., node). Both are zero at a fixed node."""
    node = SimpleNamespace(frequency=frequency, **parameters._asdict())
    rates = SwingNode().rates(node, current)
    return rates["theta"] * ~parameters.fixed, rates["frequency"] * ~parameters.fixed
