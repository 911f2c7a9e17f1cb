"""Programs written against a release keep working, and its results keep opening.

Run this file to add what is new to interface.txt.
"""

import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer.main
import xarray as xr

import swingsim as ss

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("format_*/*.nc"))
WITH_STORES = sorted(set(HERE.glob("format_*")) - {HERE / "format_1"})
# These gave wrong shares. The argument and the value still work.
CORRECTED_DEFAULTS = {"basins(early_stop='all')", "rare_share(early_stop='all')"}


def arguments(name, function):
    positional = 0
    yield name
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        positional += parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        place = {parameter.KEYWORD_ONLY: "", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, f"{positional}: ")
        yield f"{name}({place}{parameter.name}{default})"


def python_interface():
    for name in ss.__all__:
        value = getattr(ss, name)
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            yield name
            continue
        yield from arguments(name, value)
        if inspect.isclass(value):
            ours = [parent for parent in value.__mro__ if parent.__module__.startswith("swingsim")]
            for member in sorted({key for part in ours for key in (*vars(part), *inspect.get_annotations(part))}):
                if not member.startswith("_"):
                    found = getattr(value, member, None)
                    yield from (
                        arguments(f"{name}.{member}", found) if inspect.isroutine(found) else [f"{name}.{member}"]
                    )


def command_interface():
    from swingsim._cli.main import app

    for name, command in typer.main.get_command(app).commands.items():
        yield f"swingsim {name}"
        yield from (f"swingsim {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def scenario_interface():
    from swingsim._scenario import events, network_table, scenario, study
    from swingsim._studies.registry import SCENARIO_KINDS, STUDIES
    from swingsim._studies.sweep.points import PARAMETERS

    tables = {f"[study] {kind}:": study.study_table(STUDIES[kind].function, HERE) for kind in SCENARIO_KINDS}
    tables |= {"[network]": network_table.NetworkTable, "[solver]": scenario.SOLVER_TABLE}
    tables |= {f"[[event]] {kind}:": table for kind, table in events.TABLES.items()}
    for title, table in tables.items():
        yield from (f"{title} {field.alias or key}" for key, field in table.model_fields.items())
    yield from (f"[sweep] {name}" for name in (*PARAMETERS, "network"))


def interface():
    return {*python_interface(), *command_interface(), *scenario_interface()}


def test_the_interface_keeps_all_that_it_had_and_gains_nothing_by_accident():
    recorded = set((HERE / "interface.txt").read_text("utf-8").splitlines())
    # An argument that was required may gain a default.
    kept = interface() | {re.sub(r"=.*\)$", ")", line) for line in interface()}
    kept |= CORRECTED_DEFAULTS
    assert not recorded - kept, "these are promised to users"
    assert not interface() - recorded, "if these are meant to be public for good, record them"


def test_every_module_is_private():
    assert [module.name for module in pkgutil.iter_modules(ss.__path__) if not module.name.startswith("_")] == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_result_opens_whole(path):
    result, plain = ss.load(path), xr.load_dataset(path, decode_timedelta=False)
    for name, variable in plain.variables.items():
        np.testing.assert_array_equal(result[name].values, variable.values)
    assert ss.summarize(result).finding
    assert ss.plot(result).axes


def test_a_stored_basin_study_still_replays():
    study = ss.load(HERE / "format_1" / "basins.nc")
    run = ss.replay(study, 3, t_end=1)
    # A stored study keeps only its seed, so the points that this gives may never change.
    assert run["theta"].values[0, :2].tolist() == pytest.approx([-2.0379158390962826, 2.281920468786123])


RING = ss.ring(7, power={1: 0.9, 4: -0.9}, inertia=1.0, damping=0.2, frustration=0.2)


@pytest.mark.filterwarnings("ignore:The store was begun by a version")
@pytest.mark.parametrize("state", ["finished", "interrupted"])
@pytest.mark.parametrize("folder", WITH_STORES, ids=lambda folder: folder.name)
def test_a_stored_basin_study_still_resumes(folder, state, tmp_path):
    for name in {state, "finished"}:
        shutil.unpack_archive(folder / f"basins-{name}.tar.gz", tmp_path)
    stored = ss.load(tmp_path / "finished.zarr").load()
    options = {"sampler": "single-node", "frequency": 6, "samples": 140}
    resumed = ss.basins(RING, store=tmp_path / f"{state}.zarr", resume=True, **options)
    fresh = ss.basins(RING, t_max=json.loads(stored.attrs["settings"])["t_max"], **options)
    old, new, whole = (study["slip"].values[study["label"]] for study in (stored, fresh, resumed))
    np.testing.assert_array_equal(whole, np.concatenate([old, new[70:]]))


def test_a_seed_still_gives_the_same_noise():
    again = ss.simulate(RING, t_end=2, dt=0.5, noise=0.1, seed=3)
    np.testing.assert_allclose(again["theta"], ss.load(HERE / "format_1_extra" / "noisy.nc")["theta"], atol=1e-12)


if __name__ == "__main__":
    file = HERE / "interface.txt"
    known = set(file.read_text("utf-8").splitlines()) if file.exists() else set()
    file.write_text("\n".join(sorted(known | interface())) + "\n", "utf-8")
