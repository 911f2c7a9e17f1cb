import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def found(branch, kind):
    return branch["bifurcation_value"].values[branch["bifurcation_kind"].values == kind]


def machine(**values):
    return ss.Network(["m", "g"], [("m", "g")], **{"power": [0.5, 0], "inertia": 1, "fixed": [0, 1]} | values)


def test_a_machine_folds_at_its_pull_out_power_and_comes_back_as_the_saddle():
    branch = ss.continuation(machine(coupling=2), parameter="power", nodes=["m"], stop=3)
    assert_allclose(found(branch, "fold"), [2.0], atol=1e-9)
    assert (branch["end"], branch["branch_value"][-1]) == ("start", 0.5)
    assert branch["theta"].values[-1, 0] == pytest.approx(np.pi - np.arcsin(0.25))
    assert branch["growing_modes"].values[[0, -1]].tolist() == [0, 1]
    assert set(branch["bifurcation_kind"].values) == {"fold", "cohesive-edge"}


def test_each_wave_of_a_twisted_ring_starts_to_grow_at_its_own_inertia():
    """Wave k has m (Im μ)² = d² Re μ there. The branch begins at no inertia, where the nodes have fewer states."""
    size, phi, twist = 12, 0.4, 2 * np.pi * 2 / 12
    waves = 2 * np.pi * np.arange(1, 6) / size
    mu = 2 * (np.cos(phi) * np.cos(twist) * (1 - np.cos(waves)) + 1j * np.sin(phi) * np.sin(twist) * np.sin(waves))
    inertia = mu.real / mu.imag**2
    branch = ss.continuation(ss.ring(size, frustration=phi), parameter="inertia", stop=5, winding=[2])
    assert_allclose(found(branch, "hopf"), inertia[inertia < 5], rtol=1e-7)
    assert_allclose(2 * np.pi * branch["bifurcation_frequency"], mu.imag[inertia < 5], rtol=1e-6)


def test_a_real_mode_that_crosses_without_a_fold_is_a_branch_point():
    """The eigenvalues of the synchronous state go with cos φ, and all change sign together."""
    branch = ss.continuation(ss.ring(3), parameter="frustration", stop=2.0)
    assert_allclose(found(branch, "branch-point"), [np.pi / 2], atol=1e-7)
    assert branch["end"] == "stop"


def test_a_limiter_of_a_node_model_is_located(oscillator):
    """The cap acts once growth − r² reaches it, and then r (1 − cap) = cos θ with sin θ = P r."""
    branch = ss.continuation(oscillator.replace(cap=0.2, growth=1.0), parameter="growth", stop=3)
    squared = 1 / (0.8**2 + 0.1**2)
    assert_allclose(found(branch, "limiter"), [0.2 + squared], atol=1e-6)
    assert branch["bifurcation_place"].values.tolist() == ["radius at a"]
    assert branch["radius"].values[-1, 0] == pytest.approx(np.sqrt(squared))


def test_the_capacity_of_a_node_model_is_its_fold_in_the_load(oscillator):
    """r³ − 3r = cos θ and sin θ = P r bound the power."""
    limits, radius = ss.capacity(oscillator), np.linspace(1.5, 2, 100_001)
    most = np.sqrt(((1 - (radius**3 - 3 * radius) ** 2) / radius**2).max())
    assert limits["upper_limit"].item() == pytest.approx(most / 0.1, rel=1e-7)
    assert limits["upper_end"].item() == "fold"


def test_a_hopf_point_of_the_detailed_model_is_where_its_modes_put_it(nine_bus):
    net = nine_bus.detailed().replace(exciter_KA=100)
    branch = ss.continuation(net, parameter="exciter_KF", stop=0.001)
    value = found(branch, "hopf")[0]
    verdicts = [ss.modes(net.replace(exciter_KF=value * by), count=1)["stability"] for by in (1.001, 0.999)]
    assert verdicts == ["stable", "unstable"]
    assert "Hopf point" in ss.summarize(branch).finding
    assert len(ss.plot(branch).axes) == 2


def test_a_stable_state_that_no_sample_reaches_keeps_its_row(tmp_path):
    ring, sampling = ss.ring(10), {"seed": 2}
    branch = ss.continuation(
        ring, parameter="frustration", stop=1.2, samples=60, values=5, sampling=sampling, workers=1
    )
    twisted = branch.isel(outcome=np.abs(branch["outcome_winding"].values[:, 0]) == 2)
    assert (twisted["share"] == 0).any()
    assert twisted["outcome_theta"].notnull().all()
    assert_allclose(branch["share"].sum("outcome"), 1)
    ss.save(branch, tmp_path / "branch.nc")
    assert (ss.summarize(ss.load(tmp_path / "branch.nc")).tables["shares"]["share"] == 0).any()
    assert len(ss.plot(branch).axes) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "dampng"}, 'Did you mean "damping"'),
        ({"parameter": "power"}, 'Follow the factor "power_scale", or choose nodes'),
        ({"parameter": "damping", "stop": -1}, "stop = -1 is out of range.*negative damping"),
        ({"parameter": "load", "stop": 1}, "stop must differ"),
        ({"parameter": "coupling", "nodes": ["m"]}, "does not belong to nodes"),
        ({"parameter": "load", "sampling": {"seed": 1}}, "give samples too"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.continuation(machine(), **{"stop": 2} | options)


@pytest.mark.parametrize("case", ["ring18-heavy/frustration", "ring18-heavy/load", "parameters/stabilizer-gain"])
def test_the_reference_branches(reference, passes_case, case):
    passes_case(reference / "cases" / f"{case}.toml")


def test_sensitivities_of_a_machine_follow_from_its_characteristic_equation():
    """m λ² + d λ + √(a² − P²) = 0."""
    modes = ss.modes(machine(damping=0.2), sensitivity=["inertia", "power", "coupling_scale"]).isel(mode=0)
    root, stiffness = complex(modes["eigenvalue_real"], modes["eigenvalue_imag"]), np.sqrt(0.75)
    wanted = -np.array([root**2, 0, -0.5 / stiffness, 0, 1 / stiffness]) / (2 * root + 0.2)
    assert_allclose(modes["sensitivity_real"] + 1j * modes["sensitivity_imag"], wanted, atol=1e-7)
    assert modes["parameter_place"].values.tolist() == ["m", "g", "m", "g", ""]


def test_sensitivities_to_a_device_include_its_set_point(nine_bus):
    net = nine_bus.detailed()
    modes = ss.modes(net, count=2, sensitivity=["exciter_KA_scale", "load"])
    for row, name in enumerate(["exciter_KA_scale", "load"]):
        high, low = (ss.modes(net.replace(**{name: by}), count=1)["eigenvalue_real"][0] for by in (1.002, 0.998))
        assert modes["sensitivity_real"][row, 0] == pytest.approx(float(high - low) / 0.004, rel=1e-3)


def test_a_root_locus_follows_two_modes_through_each_other():
    lines = [("a", "g"), ("b", "g")]
    net = ss.Network(["a", "b", "g"], lines, inertia=1, damping=0.2, fixed={"g": True})
    swept = ss.sweep(ss.modes, net, {"inertia": {"a": [0.7, 0.95, 1.05, 1.4]}})
    of_a = swept["participation"].sel(node="a") > 0.5
    assert of_a.values[:, 0].tolist() == [False, False, True, True]
    assert len(set(swept["locus"].values[of_a.values])) == 1
    assert ss.plot(swept).axes[0].get_title("left") == "Root locus"


def test_modes_refuses_too_many_states_before_it_linearises(nine_bus, monkeypatch):
    net = nine_bus.detailed()
    monkeypatch.setattr("swingsim._studies.modes.run._MOST_STATES", 10)
    monkeypatch.setattr("swingsim._systems.detailed.DetailedSystem.jacobian", None)
    with pytest.raises(ss.InputError, match="states are more than the limit of 10"):
        ss.modes(net)
