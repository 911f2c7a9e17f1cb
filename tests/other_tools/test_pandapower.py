"""Networks of pandapower, against its own power flow."""

import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import swingsim as ss
from swingsim._cli.info import describe_file
from swingsim._grid.case.admittance import branch_powers
from swingsim._grid.case.case import bus_row
from swingsim._grid.power_flow.solution import operating_point
from swingsim._io import formats

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning", "ignore::DeprecationWarning")


def assert_same_flow(grid, net, names):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    point = operating_point(grid)
    theirs = dict(zip(names, net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)), strict=True))
    ours = {name: value for name, value in zip(point.grid.buses.name, point.phasors, strict=True) if name in theirs}
    # Buses that a switch joins have one voltage and one name.
    assert len(ours) >= len({value for value in theirs.values() if np.isfinite(value)})
    assert ours == pytest.approx({name: theirs[name] for name in ours}, abs=1e-7)
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    assert np.sum(branch_powers(point.grid.branches, point.phasors)).real * grid.base_mva == pytest.approx(losses)


@pytest.mark.parametrize("name", ["case39", "case89pegase", "example_multivoltage", "create_cigre_network_hv"])
def test_a_stock_network_has_the_voltages_and_losses_of_pandapower(name, tmp_path):
    net = getattr(pandapower.networks, name)()
    pp.to_json(net, tmp_path / "net.json")
    grid, saved = ss.read_grid(net), ss.read_grid(tmp_path / "net.json")
    assert pp.to_json(net) == (tmp_path / "net.json").read_text()
    assert grid.base_hz == saved.base_hz == net.f_hz
    for read in (grid, saved):
        assert_same_flow(read, net, net.bus.name.astype(str))


@pytest.fixture
def net():
    net = pp.create_empty_network(f_hz=50, sn_mva=100)
    for index, name in zip((7, 3, 12, 5, 9), ("Aare", "Brig", "Chur", "Davos", "Engi"), strict=True):
        pp.create_bus(net, 20 if name == "Davos" else 110, name=name, index=index)
    pp.create_ext_grid(net, 7, vm_pu=1.02, va_degree=10, s_sc_max_mva=2000, rx_max=0.1)
    pp.create_line(net, 7, 3, 5, "149-AL1/24-ST1A 110.0", in_service=False)
    for start, end in ((7, 3), (3, 12), (12, 7)):
        pp.create_line(net, start, end, 20, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 12, 5, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_gen(net, 3, 30, vm_pu=1.01, sn_mva=45, scaling=0.9)
    pp.create_sgen(net, 3, 4, q_mvar=1)
    pp.create_sgen(net, 5, 6, q_mvar=-1, min_q_mvar=0)
    pp.create_storage(net, 5, 2, 10)
    pp.create_load(net, 12, 40, 10, const_z_p_percent=30, const_i_q_percent=50)
    return net


def test_names_ratings_and_rotors_are_kept(net):
    grid = ss.read_grid(net)
    assert_same_flow(grid, net, net.bus.name)
    assert any("no slack reaches: Engi" in note for note in grid.notes)
    machines = grid.classical()
    assert (machines.nodes, machines.fixed.tolist()) == (("Aare:1", "Brig:1"), [True, False])
    assert machines.inertia[1] == pytest.approx(2 * 5 * 0.45 / (100 * np.pi))
    assert abs(grid.generators.impedance[0]) == pytest.approx(100 / 2000)
    net.bus.loc[3, "name"] = "Aare"
    assert ss.read_grid(net).buses.name.tolist() == ["7", "3", "12", "5"]


def test_dc_lines_and_compensators_hold_their_voltages_with_no_rotor(net):
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 0.0
    pp.create_ext_grid(net, 9)
    pp.create_dcline(net, 9, 12, p_mw=-8, loss_percent=2, loss_mw=0.1, vm_from_pu=1.0, vm_to_pu=1.005)
    net.trafo["shift_degree"] = 0.0
    pp.create_svc(net, 5, 10, -100, 0.99, 140)
    grid = ss.read_grid(net)
    assert_same_flow(grid, net, net.bus.name)
    assert grid.island("Aare").classical().nodes == ("Aare:1", "Brig:1")


def test_what_has_no_model_is_refused(net):
    pp.create_impedance(net, 7, 3, 0.01, 0.1, 100, xtf_pu=0.2)
    with pytest.raises(ss.InputError, match="differs between its two directions"):
        ss.read_grid(net)
    pp.create_tcsc(net, 7, 12, 1, -10, 5, 140)
    with pytest.raises(ss.InputError, match="no model of tcsc"):
        ss.read_grid(net)


def test_a_file_cannot_make_a_module_load(net, tmp_path, monkeypatch):
    (tmp_path / "named_by_a_file.py").write_text("def Thing(*arguments): pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_a_file", "_class": "Thing", "_object": "{}"}
    pp.control.ContinuousTapControl(net, 0, 1.0)
    net.bus["zone"] = [thing] * 5
    saved = json.loads(pp.to_json(net))
    saved["_object"] |= {"extra": thing, "std_types": {"line": thing}}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    assert any("Ignored 1 controller" in note for note in ss.read_grid(tmp_path / "net.json").notes)
    assert "named_by_a_file" not in sys.modules


def test_scenarios_and_info_take_the_file_and_name_a_missing_extra(net, tmp_path, monkeypatch):
    pp.to_json(net, tmp_path / "net.json")
    (tmp_path / "run.toml").write_text('network.case = "net.json"\nstudy.kind = "steady"')
    assert ss.run(tmp_path / "run.toml")["node"].values.tolist() == ["Aare:1", "Brig:1"]
    assert describe_file(str(tmp_path / "net.json"), None).facts["power_flow_converged"]
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(ss.InputError, match=r"net\.json: this is a pandapower network.*swingsim\[pandapower\]"):
        ss.read_grid(tmp_path / "net.json")


def test_generators_at_one_bus_have_the_outputs_of_pandapower(net):
    pp.create_gen(net, 7, 15, vm_pu=1.02, min_q_mvar=-20, max_q_mvar=60)
    pp.create_gen(net, 7, 5, vm_pu=1.02, min_q_mvar=-10, max_q_mvar=10)
    pp.create_gen(net, 3, 10, vm_pu=1.01, sn_mva=200, min_q_mvar=0, max_q_mvar=30)
    net.gen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -40.0, 20.0
    output = 100 * operating_point(ss.read_grid(net)).generation
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    theirs = [(table.p_mw + 1j * table.q_mvar).tolist() for table in (net.res_ext_grid, net.res_gen)]
    assert output[:5] == pytest.approx(theirs[0] + theirs[1], abs=1e-5)


def test_parallel_circuits_merged_buses_and_tap_characteristics_are_read_from_a_file(net, tmp_path):
    net.line.loc[2, "parallel"], net.trafo["parallel"], net.bus["zone"] = 3, 2, "Alps"
    pp.create_switch(net, 12, pp.create_bus(net, 110, name="Chur B"), "b")
    curve = pp.control.SplineCharacteristic(net, [-9, 0, 9], [10.0, 12.0, 16.0])
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, curve.index
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    pp.to_json(net, tmp_path / "net.json")
    grid = ss.read_grid(tmp_path / "net.json")
    assert_same_flow(grid, net, net.bus.name)
    assert grid.branches.circuit.tolist() == ["1", "1", "2", "3", "1", "1", "2"]
    assert grid.branches.rating == pytest.approx([0.47 * 1.1 * 3**0.5] * 5 + [0.25] * 2)
    assert (bus_row(grid, "Chur B"), set(grid.buses.zone)) == (bus_row(grid, "Chur"), {"Alps"})


@pytest.mark.parametrize("stored", ["options", "solution"])
def test_stored_options_and_a_stored_solution_keep_a_generator_at_its_limit(net, stored):
    net.gen[["min_q_mvar", "max_q_mvar"]] = -2.0, 2.0
    pp.create_switch(net, 12, 3, "l", closed=False)
    pp.create_xward(net, 12, 1, 1, 0, 0, 1, 50, 1.0)
    net.user_pf_options = {"voltage_depend_loads": False, "trafo3w_losses": "star"}
    if stored == "solution":
        pp.runpp(net, numba=False, enforce_q_lims=True)
    net.user_pf_options["enforce_q_lims"] = stored == "options"
    grid = ss.read_grid(net)
    net.user_pf_options["enforce_q_lims"] = True
    pp.runpp(net, numba=False)
    assert abs(net.res_gen.q_mvar[0]) == pytest.approx(2)
    assert operating_point(grid).voltage[:4] == pytest.approx(net.res_bus.vm_pu[[7, 3, 12, 5]].to_numpy(), abs=1e-7)
    assert "Ignored 1 option of the power flow: trafo3w_losses." in grid.notes
