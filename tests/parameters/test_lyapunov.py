import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss


def rotors(power, **values):
    """Nodes that hang on one infinite bus, and so do not feel each other."""
    names = [*range(len(power)), "g"]
    return ss.Network(names, [(name, "g") for name in names[:-1]], power=[*power, 0], fixed={"g": True}, **values)


@pytest.mark.parametrize(
    ("power", "motion", "exponents"),
    [
        ([0.6, 0.8], "locked", [-0.6, -0.8]),
        ([0.6, 1.5], "periodic", [0, -0.8]),
        ([1.5, 2.1], "quasi-periodic", [0, 0]),
    ],
)
def test_the_signs_of_the_exponents_tell_the_motion(power, motion, exponents):
    found = ss.lyapunov(rotors(power), t_end=1500, initial="random")
    assert found["motion"] == motion
    assert (found["exponent_low"] <= exponents).all() and (found["exponent_high"] >= exponents).all()
    assert_allclose(found["exponent"], exponents, atol=2e-3)


def test_all_exponents_of_a_chaotic_ring_add_up_to_its_friction():
    ring = ss.ring(4, power=[-1.3, 0.2, 1.6, 0.4], frustration=0.9, inertia=[1, 1.1, 1, 0.9])
    found = ss.lyapunov(ring, t_end=1000, initial="random", count=99)
    assert (found["motion"], found.sizes["rank"]) == ("chaotic", 7)
    assert float(found["exponent"].sum()) == pytest.approx(-np.sum(1 / ring.inertia), rel=1e-4)
    assert "chaotic" in ss.summarize(found).finding
    assert len(ss.plot(found).axes[0].lines) == 8


def test_a_short_run_and_an_unstable_rest_are_not_called_chaotic():
    with pytest.warns(ss.SwingsimWarning, match="Raise t_end"):
        assert ss.lyapunov(rotors([1.5, 2.1]), t_end=20, initial="random")["motion"] == "undecided"
    with pytest.warns(ss.SwingsimWarning, match="rests on an unstable state"):
        assert ss.lyapunov(rotors([0.0, 0.0], coupling=[-1, 1]), t_end=50, initial=np.zeros(3))["motion"] == "locked"


def test_the_reference_exponent(reference, passes_case):
    passes_case(reference / "cases" / "chaos4" / "lyapunov.toml")
