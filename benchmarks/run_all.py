"""Run every benchmark, one after another. Nothing else should run on the machine meanwhile."""

import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

SCRIPTS = (
    "peers --targets",
    "peers",
    "stiff",
    "many_networks",
    "scaling",
    "heuristic",
    "screening",
    "startup",
    "large_cell",
    "large_trip",
    "node_model",
    "detailed_basins",
    "detailed_screening",
    "criteria_screening",
    "large_screening",
    "large_grids",
    "parameters",
    "escapes",
    "detailed_runs",
    "dense",
    "many_points",
    "proofs",
    "rare_coverage",
    "exciters",
)


def main() -> int:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("swingsim", "jax", "diffrax", "heyoka", "andes"))
    print(f"Python {platform.python_version()} on {platform.machine()}, with {libraries}")
    failed = []
    for script in SCRIPTS:
        print(f"\n=== {script} ===", flush=True)
        name, *options = script.split()
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *options], check=False).returncode:
            failed.append(script)
    if failed:
        print(f"These did not finish: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
