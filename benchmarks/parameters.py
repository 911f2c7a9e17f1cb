"""What a new value of a parameter costs once the first has run, and the time for a whole branch."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

from measuring import in_fresh_process, print_header, print_row

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"


def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    began = time.process_time()
    work(*arguments, **options)
    return time.process_time() - began


def new_values() -> list[list[object]]:
    """Each row: the work, its CPU time at the first value and at another, and what JAX compiled for that other."""
    import jax

    import swingsim as ss

    warnings.simplefilter("ignore", ss.SwingsimWarning)
    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append(name))
    folder = SCENARIOS / "wscc9"
    net = ss.read_grid(folder / "wscc9.m", dynamics=folder / "wscc9.dyr", base_hz=60).detailed()
    study = {"t_end": 2.0, "events": [ss.BusFault(7, time=0.1, duration=0.05)]}
    objective = ss.differentiable(lambda run: (run.frequency**2).mean(), net, **study)
    works = {
        "simulate": lambda **values: ss.simulate(net.replace(**values), **study),
        "clearing_time": lambda **values: ss.clearing_time(net.replace(**values), bus=7, t_end=2.0),
        "differentiable": objective,
    }
    rows = []
    for name, work in works.items():
        first = seconds(work, exciter_KA=25.0, machine_H_scale=1.1)
        compiled.clear()
        again = seconds(work, exciter_KA=40.0, machine_H_scale=0.9)
        rows.append([name, f"{first:.2f}", f"{again:.2f}", sum("backend_compile" in event for event in compiled)])
    return rows


def branch() -> list[object]:
    import swingsim as ss

    rts = ss.read_network(SCENARIOS / "rts96" / "nodes.csv", SCENARIOS / "rts96" / "lines.csv")
    began = time.process_time()
    found = ss.continuation(rts, parameter="load", stop=10)
    return [found.sizes["point"], ", ".join(found["bifurcation_kind"].values), f"{time.process_time() - began:.2f}"]


def main() -> None:
    columns = ("study", "first value (s)", "another value (s)", "programs that JAX compiled for it")
    print_header("New values of exciter_KA and machine_H on the detailed 9-bus system", *columns)
    for row in in_fresh_process(new_values):
        print_row(row)
    print_header("A branch of RTS-96 in the load, through its fold and back", "points", "bifurcations", "CPU time (s)")
    print_row(in_fresh_process(branch))


if __name__ == "__main__":
    main()
