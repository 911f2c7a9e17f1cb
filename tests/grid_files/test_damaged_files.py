"""Whatever happened to a file, reading it gives a grid that can be described, or an error that names it."""

import io
import random
import re
import warnings

import numpy as np
import pytest
import scipy.io

import swingsim as ss
from swingsim._io.matpower.evaluator import evaluate
from swingsim._report.grid_info import describe_grid

NUMBERS = b"0 -1 1 2 3 4 0.5 1e14 1e-14 1e30 1e308 1e-320 nan Inf 99999999999999999999"
WORDS = NUMBERS.split() + b"' \" / , ; : [ ] ( { % Q end ...".split()


def cut(data, chance):
    start = chance.randrange(len(data))
    return data[:start] + (b"" if chance.random() < 0.5 else data[start + chance.randrange(1, 40) :])


def shuffled(data, chance):
    lines = data.split(b"\n")
    for _ in range(chance.randint(1, 3)):
        row = chance.randrange(len(lines))
        lines.insert(chance.randrange(len(lines)), lines.pop(row) if chance.random() < 0.7 else lines[row])
    return b"\n".join(lines)


def garbled(data, chance):
    damaged = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        damaged[chance.randrange(len(data))] = chance.choice([chance.randrange(256), chance.choice(data)])
    return bytes(damaged)


def reworded(data, chance):
    """This reaches further than garbling does, since the file mostly still parses."""
    parts = re.split(rb"([\w.]+)", data)
    for _ in range(chance.randint(1, 3)):
        parts[chance.randrange(1, len(parts), 2)] = chance.choice(WORDS)
    return b"".join(parts)


def original(samples, name):
    if name != "five.mat":
        return (samples / name).read_bytes()
    case = evaluate((samples / "five.m").read_text(encoding="utf-8"), "five.m")["mpc"]
    scipy.io.savemat(buffer := io.BytesIO(), {"mpc": case | {"bus_name": np.array(case["bus_name"], object)}})
    return buffer.getvalue()


def outcome(path, case):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ss.SwingsimWarning)
        try:
            grid = ss.read_grid(case, dynamics=path) if path.suffix in (".dyr", ".csv") else ss.read_grid(path)
        except ss.InputError as error:
            assert path.name in str(error) or case.name in str(error)
            return "refused"
        assert describe_grid(grid).finding
        return "read"


@pytest.mark.parametrize("name", ["five.m", "five.mat", "five.raw", "five.dyr", "five.csv"])
@pytest.mark.parametrize("damage", [cut, shuffled, garbled, reworded])
def test_a_damaged_file_is_read_or_refused(tmp_path, samples, name, damage):
    data, path, outcomes = original(samples, name), tmp_path / name, set()
    for seed in range(60):
        path.write_bytes(damage(data, random.Random(seed)))
        outcomes.add(outcome(path, samples / "five.raw"))
    assert "refused" in outcomes


@pytest.mark.parametrize(
    "name",
    ["powermodels/frankenstein_70.raw", "powsybl/IEEE_14_bus_nodeBreaker_rev35.raw", "matpower/case89pegase.mat"],
)
@pytest.mark.parametrize("damage", [cut, shuffled, garbled, reworded])
def test_a_damaged_published_file_is_read_or_refused(tmp_path, reference, name, damage):
    source = reference / "grid-files" / name
    path, outcomes = tmp_path / source.name, set()
    for seed in range(20):
        path.write_bytes(damage(source.read_bytes(), random.Random(seed)))
        outcomes.add(outcome(path, path))
    assert "refused" in outcomes


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("case", ["five.m", "five.raw"])
def test_encodings_and_line_ends_change_nothing(tmp_path, samples, case, encoding, line_end):
    for name in (case, "five.dyr"):
        text = (samples / name).read_text(encoding="utf-8")
        (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    saved = ss.read_grid(tmp_path / case, dynamics=tmp_path / "five.dyr")
    assert saved == ss.read_grid(samples / case, dynamics=samples / "five.dyr")
