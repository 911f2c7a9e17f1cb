"""A transfer limit under contingencies and criteria.

How much more can plants 2 and 3 of the 9-bus system give in the place of plant 1? Each trial redispatches the grid,
solves its power flow, and faults each of the six lines at either end. The limit is the largest transfer at which all
twelve faults meet the criteria. A coarse scan finds the first transfer that fails, and a bisection narrows that down.
"""

import subprocess
import sys
import tempfile

import xarray as xr
from matplotlib.figure import Figure

import swingsim as ss

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "swingsim", "init", "wscc9-planning", "-o", folder]
    subprocess.run(command, check=True, capture_output=True)
    grid = ss.read_grid(f"{folder}/wscc9.raw", dynamics=f"{folder}/wscc9.dyr")
lines = [(4, 5), (4, 6), (5, 7), (6, 9), (7, 8), (8, 9)]
criteria = {"min_voltage": 0.7, "max_loading": 1.2}
trials: dict[float, xr.Dataset] = {}


def is_secure(megawatts: float) -> bool:
    model = grid.edit(transfer_mw=megawatts, transfer_from=[2, 3], transfer_to=1).detailed()
    trials[megawatts] = ss.screening(model, line_faults=lines, duration=0.05, criteria=criteria)
    return bool((trials[megawatts]["assessment"] == "pass").all())


if not is_secure(0):
    sys.exit("The grid breaks the criteria with no transfer at all.")
insecure = next(megawatts for megawatts in (16.0, 32.0, 48.0, 64.0) if not is_secure(megawatts))
secure = insecure - 16
while insecure - secure > 1:
    middle = (secure + insecure) / 2
    secure, insecure = (middle, insecure) if is_secure(middle) else (secure, middle)

worst = trials[insecure].isel(contingency=0)
print(f"The limit is a transfer of {secure:g} MW. Beyond it, the {worst['contingency'].item()} fails.")
print(ss.summarize(trials[insecure]).finding)

transfers = sorted(trials)
figure = Figure(figsize=(7, 4.5), layout="constrained")
labels = {"min_voltage": "lowest voltage (p.u.)", "max_loading": "highest loading"}
for axes, (name, limit) in zip(figure.subplots(2, sharex=True), criteria.items(), strict=True):
    # A run that loses synchronism has no measures, so its transfer gets no point.
    measures = [trials[megawatts]["measure"].sel(criterion=name).values for megawatts in transfers]
    extremes = [measure.min() if name.startswith("min") else measure.max() for measure in measures]
    axes.plot(transfers, extremes, "o-", label="worst of the twelve faults")
    axes.axhline(limit, color="tab:red", label="criterion")
    axes.axvline(secure, color="gray", linestyle="--", label="transfer limit")
    axes.set(ylabel=labels[name])
axes.set(xlabel="transfer from plants 2 and 3 to plant 1 (MW)")
axes.legend()
figure.savefig("transfer_limit.png")
