"""swingsim beside heyoka, diffrax under vmap and a scipy loop, on the same starting states and on one core.

    python benchmarks/peers.py [--brief] [--batched] [WORKLOAD ...]

The reference labels come from heyoka at a tolerance of 1e-12. Each code is *tuned*: it gets the fastest settings of a
ladder whose labels agree with the reference on 99.5% of the samples. That needs the answer in hand, so they are also
shown *untuned*, at a tolerance of 1e-6. diffrax and scipy run only the first of the samples. diffrax takes heyoka's
spread, and scipy takes both settings of diffrax.
"""

import argparse
import time
import zlib
from typing import NamedTuple

import contestants
import numpy as np
from measuring import in_fresh_process, peak_megabytes, print_header, print_row
from workloads import ROOT, Workload, available, workload

AGREEMENT = 0.995
DEFAULT = 1e-6
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
SPREADS = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3)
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


def prepared(name: str) -> tuple[np.ndarray, tuple[float, ...], tuple[float, ...]]:
    """The reference labels and the settings of heyoka and diffrax. They take long to find, so they are kept in out/."""
    work = workload(name)
    file = ROOT / "out" / "peers" / f"{name}-{zlib.crc32(work.theta.round(6).tobytes()):x}.npz"
    if not file.exists():
        reference = in_fresh_process(reference_labels, name)
        theirs = in_fresh_process(tuned, "heyoka", name, len(reference), SPREADS, reference)
        vmapped = in_fresh_process(tuned, "diffrax", name, FEW[name][0], theirs[1:], reference)
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file, reference=reference, theirs=theirs, vmapped=vmapped)
    with np.load(file) as kept:
        return kept["reference"], tuple(kept["theirs"].tolist()), tuple(kept["vmapped"].tolist())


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
    arguments = parser.parse_args()
    for name in arguments.workloads:
        total, few = len(workload(name).theta), FEW[name]
        reference, theirs, vmapped = prepared(name)
        ours = in_fresh_process(tuned, "swingsim", name, len(reference), (np.nan,), reference)
        rows = [
            ("swingsim", "swingsim, tuned", total, ours[0], np.nan),
            ("swingsim", "swingsim, default", total, DEFAULT, np.nan),
            ("heyoka", "heyoka, tuned", total, *theirs),
            ("heyoka", "heyoka, untuned", min(total // 4, 4096), DEFAULT, SPREADS[-1]),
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
