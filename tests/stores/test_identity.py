"""A store or a cache never takes a changed network or study for the same one."""

import dataclasses
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import swingsim as ss
from swingsim._base.digest import digest
from swingsim._grid.dynamics.model import origin_of, with_origin
from swingsim._results.storage.block_store import block_store
from swingsim._results.storage.early_identity import compare_basins
from swingsim._results.storage.identity import network_digests
from swingsim._studies.sweep.identity import identity_of
from swingsim._studies.sweep.points import Points

SAMPLES = Path(__file__).parents[1] / "grid_files" / "samples"
RING = ss.ring(4, inertia=1.0, fixed={1: True})


def changed(value):
    if isinstance(value, np.ndarray):
        return np.array([*value[:-1], changed(value[-1].item())])
    if isinstance(value, bool):
        return not value
    if isinstance(value, str | None):
        return f"{value}2"
    if isinstance(value, int):
        return abs(value - 1)
    return value + 1e-12 if np.isfinite(value) else 1.0


def with_field(frozen, name, value):
    """A copy that has skipped the checks of its class."""
    copy = object.__new__(type(frozen))
    copy.__dict__.update(vars(frozen), **{name: value})
    return copy


def pair(model):
    return ss.Network(["a", "b"], [("a", "b")], power=[0.5, -0.5], node_model=model)


def limited(limit=1.2, table=(0.0, 1.0), scale=1.0, slope=1.0):
    """All that these arguments change lies far from the points of the fingerprint."""
    curve = jax.jit(lambda x: jnp.interp(x, np.array([20.0, 30.0]), np.array(table)))
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda point, change: (point[0], slope * change[0]))

    class Limited(ss.NodeModel):
        states = {"theta": ss.Variable(scale=scale)}

        def rates(self, node, current):
            return {"theta": node.power - jnp.clip(same(current.real), -limit, limit) + curve(current.imag)}

    return Limited()


def test_every_value_of_a_network_counts_and_no_description_does():
    values = {key: changed(getattr(RING, key)) for key in ("power", "inertia", "damping", "fixed", "theta")}
    values |= {key: changed(getattr(RING, key)) for key in ("coupling", "coupling_back")}
    values |= {"frustration": 0.1, "frustration_back": 0.1, "cycles": [[4, 3, 2, 1]], "node_model": limited()}
    values["coupling_function"] = lambda x, phi: jnp.sin(x)
    digests = [network_digests(RING.replace(**{key: value})) for key, value in values.items()]
    assert len(set(map(digest, [*digests, network_digests(RING)]))) == len(values) + 1
    assert network_digests(RING.replace(name="other", position=np.eye(4, 2))) == network_digests(RING)


@pytest.mark.filterwarnings("ignore")
def test_every_field_of_a_grid_counts():
    network = ss.read_grid(SAMPLES / "five.raw", dynamics=SAMPLES / "five.dyr").classical()
    origin, grid = origin_of(network), network.grid

    def digest_with(name, value):
        point = dataclasses.replace(origin.point, grid=with_field(grid, name, value))
        return network_digests(with_origin(network, dataclasses.replace(origin, point=point)))

    last, same = grid.records[-1], network_digests(network)
    for name, value in ((field.name, getattr(grid, field.name)) for field in dataclasses.fields(grid)):
        if dataclasses.is_dataclass(value):
            for column, values in value.items():
                assert digest_with(name, with_field(value, column, changed(values))) != same, (name, column)
        elif isinstance(value, float):
            assert digest_with(name, changed(value)) != same, name
    for edit in ({"model": "SEXS"}, {"bus": "9"}, {"id": "9"}, {"values": ("9", *last.values[1:])}):
        assert digest_with("records", (*grid.records[:-1], last._replace(**edit))) != same
    assert digest_with("records", (*grid.records[:-1], last._replace(file="moved.dyr", line=99))) == same
    again = ss.network_of(ss.modes(network))
    assert network_digests(again, cycles=True) == network_digests(network, cycles=True)


@pytest.mark.parametrize(
    "value", [ss.BusFault(7, time=0.1, duration=0.05), ss.LineTrip(1, 2, time=1), ss.Solver(rtol=1e-6)], ids=repr
)
def test_every_field_of_an_input_counts(value):
    for field in dataclasses.fields(value):
        assert digest([with_field(value, field.name, changed(getattr(value, field.name)))]) != digest([value])
    assert digest(dataclasses.replace(value)) == digest(value)


def test_values_count_by_content(tmp_path):
    (file := tmp_path / "a.csv").write_text("1")
    large, table = np.zeros(5000), pd.DataFrame({"a": [1.0]})
    values = [None, "None", 1, True, "1", [1], [[1]], {1: 1}, {1}, 2**70, 2**70 + 1, large, large.reshape(2, -1)]
    values += [np.r_[large[:2500], 1e-300, large[2501:]], table, table.rename(columns={"a": "b"}), table + 1e-15]
    values += [xr.Dataset(table), xr.Dataset(table + 1), ss.LineTrip(1, 2, time=1), ss.LineReclose(1, 2, time=1)]
    values += [partial(max, 1), partial(max, 2), lambda: 1, lambda: 2, lambda: large, lambda: table, file, 1j]
    digests = [digest(value) for value in values]
    file.write_text("2")
    assert len({*digests, digest(file)}) == len(values) + 1
    assert digest([1, 2.0]) == digest(np.array([1.0, 2.0])) == digest((np.int8(1), 2))


def test_a_users_code_counts_by_what_it_reads_and_is_the_same_in_another_process(tmp_path):
    (tmp_path / "study.py").write_text("""
import dataclasses, math, settings
from swingsim._base.digest import digest

@dataclasses.dataclass
class Option:
    names: set = dataclasses.field(default_factory=lambda: {"a", "b", "c"})

    @property
    def first(self):
        return min(self.names) in {"d", "e"}

class Plain:
    size = 1

plain = Plain()
plain.size = settings.SIZE
print(digest(Option()), digest(plain), digest(lambda: math.pi * settings.SIZE))
""")

    def digests(size, seed):
        (tmp_path / "settings.py").write_text(f"SIZE = {size}")
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return np.array(subprocess.check_output([sys.executable, "-B", tmp_path / "study.py"], env=environment).split())

    first = digests(2, "1")
    assert (first == digests(2, "2")).all() and (first == digests(3, "1")).tolist() == [True, False, False]


def test_equations_count_where_no_probe_reaches():
    edits = [{}, {"limit": 0.9}, {"table": (0.0, 2.0)}, {"scale": 2.0}, {"slope": 0.0}, {}]
    networks = [pair(limited(**edit)) for edit in edits]
    first, *edited, again = (network_digests(network)["equations"] for network in networks)
    assert first == again and len({first, *edited}) == 5


def test_a_result_refuses_an_edited_node_model():
    result = ss.modes(pair(limited()))
    ss.network_of(result, node_model=limited())
    with pytest.raises(ss.InputError, match="other equations"):
        ss.network_of(result, node_model=limited(limit=0.9))


def test_a_sweep_refuses_other_events_and_warns_of_an_edited_study(tmp_path):
    def sweep(gamma, time, **more):
        def study(network, events):
            return ss.contraction(network, gamma=gamma)

        events = [ss.LineTrip(1, 2, time=time)]
        return ss.sweep(study, ss.ring(4), {"damping": [1, 2]}, events=events, store=tmp_path / "a.zarr", **more)

    assert sweep(0.0, 1).identical(sweep(0.0, 1.0, resume=True))
    with pytest.raises(ss.InputError, match="events differs"):
        sweep(0.0, 2, resume=True)
    with pytest.warns(ss.SwingsimWarning, match="study function, or a value that it reads, has changed"):
        sweep(0.1, 1, resume=True)


def test_equations_that_another_version_traced_give_a_warning_that_stays(tmp_path):
    store, network, result = tmp_path / "a.zarr", pair(limited()), ss.contraction(ss.ring(4), gamma=0)
    with block_store(store, "any", network, {}, resume=False) as opened:
        opened.keep(0, 2, xr.Dataset({"x": ("case", [1, 2])}))
    with pytest.raises(ss.InputError, match="network differs in equations"):
        block_store(store, "any", pair(limited(limit=0.9)), {}, resume=True).__enter__()
    attributes = json.loads((store / ".zattrs").read_text())
    identity = json.loads(attributes["identity"])
    identity["the network"]["equations"] = "0 by jax 0.1"
    (store / ".zattrs").write_text(json.dumps(attributes | {"identity": json.dumps(identity)}))
    for blocks in ([(0, 2, 3)], []):
        with (
            pytest.warns(ss.SwingsimWarning, match="traced by jax 0.1"),
            block_store(store, "any", network, {}, resume=True) as opened,
        ):
            assert list(opened.blocks(lambda block, _: block["x"].sum())) == blocks
            assert "cannot be checked" in opened.finish(result).attrs["warnings"]


def test_a_sweep_of_the_first_release_is_checked_as_far_as_it_can_be():
    stored = {
        "study": "simulate",
        "the list of networks": "d505655ef8234f58ec604473a1eac9fe2ec152dc7b84725669e2b14181a2755b",
        "the list of swept parameters": ["damping"],
        "the list of values of damping": "080a9ed428559ef602668b4c00f114f1a11c3f6b02a435f0bdc154578e4d7f22",
        "t_end": "0.1",
        "events": "[power step of +0.1 at 1]",
        "the choice of options": ["events", "t_end"],
    }

    def compare(network, **options):
        points, options = (
            Points(network, {"damping": [1]}),
            {"t_end": 0.1, "events": [ss.LineTrip(1, 2, time=0)]} | options,
        )
        return identity_of(ss.simulate, points, [network_digests(network)], options).compare(stored)

    differences, (warning,) = compare(ss.ring(3))
    assert not differences and "in full: the events." in warning
    assert compare(ss.ring(4), t_end=2)[0] == ["the list of networks differs", "t_end was 0.1, and is 2"]


@pytest.mark.filterwarnings("ignore")
def test_an_early_basin_study_of_a_grid_allows_for_rounding_and_names_the_models_that_it_lacked(tmp_path):
    (tmp_path / "a.dyr").write_text((SAMPLES / "five.dyr").read_text() + "2 'SCRX' 2 0.1 10 100 0.1 0 4 0 0 /")
    grid, store = ss.read_grid(SAMPLES / "five.raw", dynamics=tmp_path / "a.dyr"), tmp_path / "a.zarr"
    network, stored = grid.classical(), {"the network": "the digest of other last digits"}
    rounded = network.replace(power=network.power * (1 + 1e-14))
    assert network_digests(rounded) == network_digests(network)
    with block_store(store, "basins", network, {}, resume=False) as opened:
        differences, (warning,) = compare_basins(rounded, {}, store, stored)
        assert not differences and "the values of the network" in warning
        opened.finish(ss.modes(network))
    assert compare_basins(rounded, {}, store, stored) == ([], [])
    assert compare_basins(network.replace(damping=0.1), {}, store, stored) == (["the network differs"], [])
    differences, warnings = compare_basins(grid.detailed(), {}, store, stored)
    assert "left out SCRX" in differences[-1] and "DYR records" in warnings[0] and "left out SCRX" in warnings[1]
