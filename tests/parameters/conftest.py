import shutil
from pathlib import Path

import pytest

import swingsim as ss

NINE_BUS = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"


@pytest.fixture(scope="session")
def nine_bus():
    return ss.read_grid(NINE_BUS / "wscc9.m", dynamics=NINE_BUS / "wscc9.dyr", base_hz=60)


@pytest.fixture
def edited_file(tmp_path):
    """The 9-bus grid, read from a copy of its DYR file in which each old text is replaced by a new one."""

    def read(*edits):
        text = (NINE_BUS / "wscc9.dyr").read_text(encoding="utf-8")
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "wscc9.dyr").write_text(text, encoding="utf-8")
        return ss.read_grid(shutil.copy(NINE_BUS / "wscc9.m", tmp_path), dynamics=tmp_path / "wscc9.dyr", base_hz=60)

    return read


class Amplitude(ss.NodeModel):
    """A Stuart-Landau oscillator, whose power can be capped."""

    states = {"theta": ss.Variable(), "radius": ss.Variable(1.0)}
    parameters = {"growth": ss.Variable(4.0, unit="1/s"), "cap": ss.Variable(9.0)}

    def voltage(self, node):
        return node.radius

    def rates(self, node, current):
        import jax.numpy as jnp

        radial = jnp.minimum(node.growth - node.radius**2, node.cap) * node.radius + current.imag
        return {"theta": node.power - current.real / node.radius, "radius": radial}


@pytest.fixture(scope="session")
def oscillator():
    """One such oscillator on an infinite bus."""
    return ss.Network(["a", "g"], [("a", "g")], power=[0.1, 0], fixed=[0, 1], node_model=Amplitude())
