"""The swing equation as a user's node model, beside the built-in one, on a random grid of 20 nodes."""

import time
import warnings

import numpy as np
from measuring import in_fresh_process, print_header, print_row

import swingsim as ss

SAMPLES = 2000


class Swing(ss.NodeModel):
    states = {"theta": ss.Variable(), "frequency": ss.Variable()}  # noqa: RUF012

    def rates(self, node: object, current: complex) -> dict[str, float]:
        drive = node.power - node.damping * node.frequency - current.real
        return {"theta": node.frequency, "frequency": drive / node.inertia}


def race() -> tuple[float, float, float]:
    """The seconds for one sample of each, at best of three turns, and the share of their labels that agree."""
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    network = ss.random_grid(20, seed=0, power=np.resize([1.0, -1.0], 20), coupling=8.0, inertia=1.0, damping=0.1)
    seconds, labels = np.zeros((3, 2)), [None, None]
    for turn in range(3):
        for k, own in enumerate((network, network.replace(node_model=Swing()))):
            start = time.process_time()
            result = ss.basins(own, sampler="single-node", frequency=10.0, samples=SAMPLES, t_max=500, workers=1)
            seconds[turn, k] = (time.process_time() - start) / result.sizes["sample"]
            labels[k] = np.nan_to_num(result["winding"].values, nan=0.5)[result["label"].values]
    return *seconds.min(axis=0), float((labels[0] == labels[1]).all(axis=1).mean())


if __name__ == "__main__":
    print_header("One sample of a basin study", "Built in (ms)", "Node model (ms)", "Ratio", "Target", "Agreement")
    built_in, own, agreement = in_fresh_process(race, cache=True)
    print_row((f"{1e3 * built_in:.3g}", f"{1e3 * own:.3g}", f"{own / built_in:.1f}", "at most 10", f"{agreement:.2%}"))
