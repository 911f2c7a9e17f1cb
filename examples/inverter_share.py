"""Stability against the share of inverters.

Typical plants of either kind take over a growing share of each machine of the 9-bus system. What becomes of its basin
stability, of the critical clearing time of a fault at bus 7, and of the damping of its swings? The answers belong to
these typical values, and to this small grid. Every point gets the same 192 kicks to the machines, so the shares of
the first panel may all be off by 7 points, but their trend is firmer.
"""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import swingsim as ss

SHARES = [0.0, 0.25, 0.5, 0.75]
LABELS = [
    "kicks that return\nwithout a pole slip",
    "critical clearing time (ms)",
    "damping ratio of the\nleast damped swing",
]

grid = ss.network_of(ss.run("wscc9-detailed", overrides={"study.t_end": 0.1})).grid


def stability(net: ss.Network) -> list[float]:
    basins = ss.basins(
        net, sampler="single-node", nodes=["1:1", "2:1", "3:1"], frequency=15, samples=192, t_max=60, workers=1
    )
    modes = ss.modes(net)
    swings = modes["damping_ratio"].where((modes["frequency"] > 0.3) & (modes["frequency"] < 4))
    clearing_time = ss.clearing_time(net, bus=7)["clearing_time"]
    return [basins["no_slip_fraction"].item(), 1000 * clearing_time.item(), swings.min().item()]


figure = Figure(figsize=(10, 3.4), dpi=110, layout="constrained")
panels, only_machines = figure.subplots(1, 3), stability(grid.detailed())
for kind in ("grid_following", "grid_forming"):
    rows = [only_machines, *(stability(grid.edit(**{kind: share}).detailed()) for share in SHARES[1:])]
    for axes, values in zip(panels, zip(*rows, strict=True), strict=True):
        axes.plot(SHARES, values, "o-", label=kind.replace("_", "-"))
for axes, label in zip(panels, LABELS, strict=True):
    axes.set(xlabel="share of inverters", ylabel=label, xticks=SHARES)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
for axes in panels[::2]:
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
panels[1].legend(frameon=False)
figure.savefig("inverter_share.png")
