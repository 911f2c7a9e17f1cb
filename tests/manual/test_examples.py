"""The example scripts and the bundled scenarios run, and draw."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

ROOT = Path(__file__).resolve().parents[2]
# Fewer samples and points take the same paths through the code.
SMALLER = {
    "anomaly-dissipation": {"sweep.frustration": [0.0, 0.5, 1.0]},
    "anomaly-multistability": {"sweep.frustration": [0.0, 0.3, 0.6]},
    "two-cycles": {"sweep.frustration": [0.0, 0.5, 1.0]},
    "shares-frustration": {"sweep.frustration": [0.0, 0.125, 0.25], "study.samples": 200},
    "basin-slice": {"study.resolution": 40},
    "node-stability": {"study.samples": 400},
    "kuramoto": {"study.coupling": [0, 2, 4, 6], "study.t_end": 50},
    "plant-ring-basins": {"study.samples": 32},
    "new-england-basins": {"study.samples": 160},
    "cascade-loop-flow": {"study.samples": 64},
    "frustration-branch": {"study.samples": 50, "study.values": 3},
    "rts96": {"study.samples": 500},
    "rts96-proof": {"study.max_seconds": 2},
    "rts96-rare": {"study.samples": 6000},
}


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_draws(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert list(tmp_path.glob("*.png"))


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "scenarios").glob("*/*.toml")))
def test_a_bundled_scenario_runs_and_makes_its_page(name, tmp_path, command):
    command("info", name)  # checks the values that are overridden
    result = ss.run(name, overrides=SMALLER.get(name), output=tmp_path / "result.nc")
    assert ss.load(tmp_path / "result.nc").identical(result)
    assert all("long_name" in variable.attrs for variable in result.variables.values())
    ss.report(result, tmp_path / "page.html")
    assert "<img" in (tmp_path / "page.html").read_text("utf-8")


def test_the_stressed_rts_grid_has_its_four_states():
    result = ss.run("rts96", overrides={"study.samples": 3000})
    np.testing.assert_allclose(result["sync_frequency"][:2], [-0.00794, -0.12118], atol=5e-6)
    np.testing.assert_allclose(result["sync_frequency"][2:], [-0.373, -0.377], atol=5e-4)
    assert result["cross_check"].values.tolist() == ["confirmed"] * 2 + ["not-cohesive"] * 2
