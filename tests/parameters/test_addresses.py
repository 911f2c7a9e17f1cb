import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def eigenvalues(network):
    found = ss.modes(network, count=1)
    return found["eigenvalue_real"].values + 1j * found["eigenvalue_imag"].values


@pytest.mark.parametrize("model", ["classical", "structure_preserving", "detailed"])
def test_an_edit_equals_that_of_the_file_and_is_stored(nine_bus, edited_file, tmp_path, model):
    edits, texts = {"machine_H": {"2:1": 4.0}, "machine_D": 1.5, "machine_Xdp": {"3:1": 0.2}}, [("6.40 0", "4.0 1.5")]
    texts += [("23.64 0", "23.64 1.5"), ("3.01 0", "3.01 1.5"), ("0.1813", "0.2")]
    if model == "detailed":
        edits |= {"exciter_KA_scale": 2.5, "machine_Xdpp": {"2:1": 0.1}}
        texts += [("0 20 0.2", "0 50 0.2"), ("0.197 0.09", "0.197 0.1")]
    edited, wanted = getattr(nine_bus, model)().replace(**edits), eigenvalues(getattr(edited_file(*texts), model)())
    assert_allclose(eigenvalues(edited), wanted, rtol=1e-7, atol=1e-8)
    ss.save(ss.modes(edited, count=1), tmp_path / "modes.nc")
    again = ss.network_of(ss.load(tmp_path / "modes.nc"))
    assert again.parameters("machine_H").to_dict() == {"1:1": 23.64, "2:1": 4.0, "3:1": 3.01}
    assert_allclose(eigenvalues(again), wanted, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("model", ["classical", "detailed"])
def test_edits_hold_in_any_order(nine_bus, model):
    net = getattr(nine_bus, model)()
    edits = [{"damping": {"1:1": 0.02}}, {"load": 1.1}, {"machine_H": {"2:1": 5.0}}, {"name": "edited"}]
    forth = back = net
    for one, other in zip(edits, edits[::-1], strict=True):
        forth, back = forth.replace(**one), back.replace(**other)
    assert forth.name == back.name == "edited"
    assert forth.damping[0] == back.damping[0] == 0.02
    assert_allclose(forth.power, back.power, atol=1e-9)
    assert_allclose(forth.inertia, back.inertia)


def test_the_load_of_the_detailed_model_is_a_new_power_flow(nine_bus):
    swept = ss.sweep(ss.modes, nine_bus.detailed(), {"load": [1.2, 9.0], "exciter_KA": {"2:1": [30]}}, count=1)
    loaded = ss.network_of(swept.isel(load=0, exciter_KA=0))
    assert loaded.parameters("exciter_KA").tolist() == [20, 30, 20]
    assert_allclose(loaded.grid.loads.power, 1.2 * nine_bus.loads.power)
    system = system_of(loaded)
    assert np.abs(system.rates(system.layout.join(system.rest))).max() < 1e-9
    assert swept["eigenvalue_real"].sel(load=9.0).isnull().all()
    assert "no operating point at 9 times the load" in swept.attrs["warnings"]


def test_a_node_model_takes_new_values_without_new_equations(oscillator):
    edited = pickle.loads(pickle.dumps(oscillator.replace(growth=9.0).replace(growth_scale=2)))
    assert edited.parameters().loc["growth", ["least", "unit"]].tolist() == [18.0, "1/s"]
    assert system_of(edited).equations.identity == system_of(oscillator).equations.identity
    assert edited.replace(node_model=edited.node_model).parameters("growth")["a"] == 18.0


def test_a_new_value_of_a_device_leaves_the_equations_as_they_are(nine_bus):
    net = nine_bus.detailed()
    edited = net.replace(exciter_KA=35, machine_H_scale=1.1, governor_R=0.05, load=1.05)
    assert system_of(edited).equations.identity == system_of(net).equations.identity


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("detailed", {"exciter_Ka": 1}, 'Did you mean "exciter_KA"'),
        ("detailed", {"KA": 1}, 'Did you mean "exciter_KA"'),
        ("detailed", {"machine_Xqp": {"1:1": 1}}, 'no parameter of "1:1". It is at 2:1, 3:1'),
        ("detailed", {"exciter_TE": -1}, "with exciter_TE as given.*TE must be"),
        ("classical", {"exciter_KA": 1}, "classical model does not use exciter_KA"),
        ("classical", {"machine_H": -1}, "machine 1:1 cannot have the value -1"),
        ("classical", {"load": [1, 2]}, "load must be a finite number"),
    ],
)
def test_an_edit_that_cannot_act_is_refused(nine_bus, model, values, message):
    with pytest.raises(ss.InputError, match=message):
        getattr(nine_bus, model)().replace(**values)


def test_an_edit_of_a_value_that_its_model_does_not_use_is_refused(nine_bus):
    with pytest.raises(ss.InputError, match="IEEET1 at 1:1 does not use exciter_SWITCH"):
        nine_bus.detailed().replace(exciter_SWITCH=1)


def test_an_absurd_inertia_gets_a_note_for_as_long_as_it_holds(nine_bus):
    net = nine_bus.classical()
    heavy = net.replace(inertia={"3:1": 3.01})
    with pytest.warns(ss.SwingsimWarning, match="absurd for a single machine: H is 567 s at 3:1"):
        ss.modes(heavy)
    assert heavy.replace(inertia=net.inertia).notes == net.notes


def test_a_node_model_on_a_grid_outlasts_an_edit_and_keeps_its_set_points(nine_bus):
    class Droop(ss.NodeModel):
        states = {"theta": ss.Variable()}
        parameters = {"droop": ss.Variable(5.0), "emf": ss.Variable(1.0), "output": ss.Variable()}

        def voltage(self, node):
            return node.emf

        def rates(self, node, current):
            return {"theta": node.droop * (node.output - node.emf * current.real)}

        def start(self, node, voltage, current):
            return {"emf": voltage, "output": voltage * current.real}

    net = nine_bus.detailed(node_model={"3:1": Droop()})
    edited = net.replace(droop=9.0, exciter_KA=30, load=1.1)
    wanted = nine_bus.edit(load_scale=1.1, generation_scale=1.1).detailed(node_model={"3:1": Droop(droop=9.0)})
    assert_allclose(eigenvalues(edited), eigenvalues(wanted.replace(exciter_KA=30)), rtol=1e-5, atol=1e-6)
    with pytest.raises(ss.InputError, match=r"emf cannot be set, since start\(\)"):
        net.replace(emf=1.1)


def test_an_edit_of_the_records_alone_is_not_ignored_in_silence(nine_bus):
    first, *others = nine_bus.records
    edited = replace(nine_bus, records=(first._replace(values=(*first.values[:3], "9.0", *first.values[4:])), *others))
    for model in ("classical", "detailed"):
        (note,) = set(getattr(edited, model)().notes) - set(getattr(nine_bus, model)().notes)
        assert "Ignored H or D in grid.records" in note and "1:1" in note


def test_a_scenario_takes_the_same_names():
    overrides = {"network.machine_H.2:1": 4, "sweep.exciter_KA.3:1": [25], "study": {"kind": "modes"}, "event": []}
    network = ss.network_of(ss.run("wscc9-detailed", overrides=overrides).isel(exciter_KA=0))
    assert (network.parameters("machine_H")["2:1"], network.parameters("exciter_KA")["3:1"]) == (4, 25)
    with pytest.raises(ss.InputError, match='Did you mean "exciter_KA"'):
        ss.run("wscc9-detailed", overrides={"network.exciter_KAA": 4})


def test_a_scenario_edits_the_grid_before_it_makes_the_model():
    edits = {"transfer_mw": 20, "transfer_from": "3:1", "transfer_to": [2], "load_scale": {"5": 1.1}}
    overrides = {f"network.{key}": value for key, value in edits.items()} | {"study": {"kind": "modes"}, "event": []}
    grid = ss.network_of(ss.run("wscc9-detailed", overrides=overrides)).grid
    assert_allclose(grid.generators.power.real[1:], [1.43, 1.05])
    assert grid.loads.power.real.sum() == pytest.approx(3.275)


def test_the_reference_edits(reference, passes_case):
    passes_case(reference / "cases" / "parameters" / "edited-modes.toml")
