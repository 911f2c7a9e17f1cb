"""swingsim beside heyoka, diffrax under vmap and a scipy loop, on the same starting states and on one core.

    python benchmarks/peers.py [--brief] [--batched] [--targets] [WORKLOAD ...]

The reference labels come from heyoka at a tolerance of 1e-12. Each code is *tuned*: it gets the fastest settings of a
ladder whose labels agree with the reference on 99.5% of the samples. That needs the answer in hand, so they are also
shown *untuned*, at a tolerance of 1e-6. diffrax and scipy run only the first of the samples. diffrax takes heyoka's
spread, and scipy takes both settings of diffrax.
"""

import argparse
import time
import zlib
from collections.abc import Callable
from typing import NamedTuple

import contestants
import numpy as np
from measuring import in_fresh_process, peak_megabytes, print_header, print_row
from numpy.typing import ArrayLike
from workloads import KEPT, Workload, available, workload

AGREEMENT = 0.995
DEFAULT = 1e-6
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
SPREADS = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3)
TARGETS = {"rts96": 8, "ring83": 4, "northern-lossless": 3, "northern-lossy": 3}
FIXED_TIME = 15.0
REFERENCE_SAMPLES = 8192
# The samples of diffrax and of scipy.
FEW = {"rts96": (2048, 128), "ring83": (4096, 512), "pendulum": (4096, 32)}
FEW |= {"northern-lossless": (118, 32), "northern-lossy": (32, 8)}


class Figures(NamedTuple):
    seconds: float  # for one sample
    agreement: float
    compile_seconds: float
    megabytes: float


def agreement(labels: np.ndarray, reference: np.ndarray) -> float:
    labels, reference = labels[: len(reference)], reference[: len(labels)]
    return float(np.mean((labels == reference).all(axis=1) | (np.isnan(labels[:, 0]) & np.isnan(reference[:, 0]))))


def timed(run: contestants.Run, work: Workload, spread: float, reference: np.ndarray) -> tuple[float, float]:
    start = time.process_time()
    labels = run(work, spread)
    return (time.process_time() - start) / len(work.theta), agreement(labels(), reference)


def reference_labels(name: str) -> np.ndarray:
    work = workload(name).head(REFERENCE_SAMPLES)
    return contestants.heyoka(work, 1e-12, compact=True)(work, 1e-3)()


def tuned(
    contestant: str, name: str, count: int, spreads: tuple[float, ...], reference: np.ndarray
) -> tuple[float, float]:
    """The tolerance and the spread. Tolerances tighten until the best time has stopped falling."""
    work, best = workload(name).head(count), (np.inf, DEFAULT, spreads[-1])
    for tolerance in TOLERANCES:
        run, before, agrees = getattr(contestants, contestant)(work, tolerance), best[0], 0.0
        run(work.head(1), np.inf)
        for spread in spreads:
            earlier, (seconds, agrees) = agrees, timed(run, work, spread, reference)
            if agrees >= AGREEMENT:
                best = min(best, (seconds, tolerance, spread))
            # When a tighter spread gains nothing, it is the tolerance that falls short.
            if agrees >= AGREEMENT or seconds > best[0] or 0.9 < agrees <= earlier:
                break
        if before == best[0] < np.inf:
            break
    return best[1:]


def measure(
    contestant: str, name: str, count: int | None, tolerance: float, spread: float, reference: np.ndarray
) -> Figures:
    """The best of three runs, or of fewer where one takes long."""
    work = workload(name).head(count)
    start = time.process_time()
    run = getattr(contestants, contestant)(work, tolerance)
    run(work.head(1), np.inf)
    ready = time.process_time()
    trials = [timed(run, work, spread, reference)]
    while len(trials) < 3 and time.process_time() - ready < 6:
        trials.append(timed(run, work, spread, reference))
    return Figures(*min(trials), ready - start, peak_megabytes())


def kept(name: str, what: str, function: Callable[..., ArrayLike], *arguments: object) -> np.ndarray:
    """What `function` gives for this workload. It is computed once."""
    file = KEPT / f"{name}-{zlib.crc32(workload(name).theta.round(6).tobytes()):x}-{what}.npy"
    if not file.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(file, in_fresh_process(function, *arguments))
    return np.load(file)


def prepared(name: str) -> tuple[np.ndarray, list[float]]:
    """The reference labels, and the settings of heyoka."""
    reference = kept(name, "reference", reference_labels, name)
    return reference, kept(name, "heyoka", tuned, "heyoka", name, len(reference), SPREADS, reference).tolist()


def race(name: str, untuned: bool, theirs: list[float], reference: np.ndarray) -> tuple[float, ...]:
    """swingsim's tolerance, then the seconds and the agreement of each code. They take turns, and the best counts."""
    ours = DEFAULT if untuned else tuned("swingsim", name, len(reference), (np.nan,), reference)[0]
    tolerance, spread = theirs
    work = workload(name)
    # heyoka is at its best in one call for each batch, to a time at which every run is near its state.
    own = work.head(4096)._replace(t_max=FIXED_TIME, interval=FIXED_TIME) if untuned else work
    # Which width suits heyoka depends on the processor.
    entries = [
        (contestants.swingsim(work, ours), work),
        *((contestants.heyoka(own, tolerance, n), own) for n in (4, 8)),
    ]
    for run, _ in entries:
        run(work.head(1), np.inf)
    trials, start = [], time.process_time()
    while len(trials) < 2 or (len(trials) < 5 and time.process_time() - start < 10):
        trials.append([timed(run, own, spread, reference) for run, own in entries])
    first, *others = map(min, zip(*trials, strict=True))
    return ours, *first, *min(others)


def show_targets(names: list[str]) -> None:
    columns = ("Workload", "Tolerances", "swingsim (ms)", "Agreement", "heyoka (ms)", "Agreement", "Ratio", "Target")
    print_header("One sample, beside heyoka: rts96 untuned and to a fixed time, and the others tuned", *columns)
    for name in (name for name in names if name in TARGETS):
        untuned, reference = name == "rts96", kept(name, "reference", reference_labels, name)
        theirs = [DEFAULT, np.inf] if untuned else prepared(name)[1]
        ours, fast, agrees, slow, they_agree = in_fresh_process(race, name, untuned, theirs, reference, cache=True)
        figures = (f"{1e3 * fast:.3g}", f"{agrees:.2%}", f"{1e3 * slow:.3g}", f"{they_agree:.2%}", f"{slow / fast:.2f}")
        print_row((name, f"{ours:g} and {theirs[0]:g}", *figures, TARGETS[name]))


def main() -> None:
    columns = (
        "Code",
        "Tolerance",
        "Spread",
        "Samples",
        "ms per sample",
        "Ratio",
        "Agreement",
        "Set-up (s)",
        "Peak (MB)",
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=available())
    parser.add_argument("--brief", action="store_true", help="only the tuned rows, and no scipy")
    parser.add_argument("--batched", action="store_true", help="only swingsim, and diffrax in batches of 8, tuned")
    parser.add_argument("--targets", action="store_true", help="only the ratios to heyoka that have a target")
    arguments = parser.parse_args()
    if arguments.targets:
        show_targets(arguments.workloads)
        return
    for name in arguments.workloads:
        total, few = len(workload(name).theta), FEW[name]
        reference, theirs = prepared(name)
        vmapped = kept(name, "diffrax", tuned, "diffrax", name, few[0], theirs[1:], reference).tolist()
        ours = in_fresh_process(tuned, "swingsim", name, len(reference), (np.nan,), reference)
        rows = [
            ("swingsim", "swingsim, tuned", total, ours[0], np.nan),
            ("swingsim", "swingsim, default", total, DEFAULT, np.nan),
            ("heyoka_anew", "heyoka, tuned", total, *theirs),
            ("heyoka_anew", "heyoka, untuned", min(total // 4, 4096), DEFAULT, SPREADS[-1]),
            ("diffrax", "diffrax, tuned", few[0], *vmapped),
            ("diffrax", "diffrax, untuned", min(few[0], 256), DEFAULT, SPREADS[-1]),
            ("scipy", "scipy, tuned", few[1], *vmapped),
        ]
        rows = [row for row in rows[:-1] if row[1].endswith(" tuned")] if arguments.brief else rows
        if arguments.batched:
            rows = [rows[0], ("diffrax_by_eight", "diffrax by 8, tuned", few[0], *vmapped)]
        print_header(f"{name}: ratios are to swingsim, tuned against tuned and untuned against the default", *columns)
        seconds = {}
        for contestant, title, count, tolerance, spread in rows:
            found = in_fresh_process(measure, contestant, name, count, tolerance, spread, reference)
            ratio = found.seconds / seconds.setdefault(title.endswith(" tuned"), found.seconds)
            settings = (title, f"{tolerance:g}", "" if np.isnan(spread) else f"{spread:g}", f"{count:,}")
            costs = (f"{found.compile_seconds:.1f}", f"{found.megabytes:.0f}")
            print_row((*settings, f"{1e3 * found.seconds:.3g}", f"{ratio:.3g}", f"{found.agreement:.2%}", *costs))


if __name__ == "__main__":
    main()
