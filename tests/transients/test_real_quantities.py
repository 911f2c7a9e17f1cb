"""What is scaled, bounded or reported for a grid is its real generation, loads, losses and machines."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._events.schedule import Schedule
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads, Shunts
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.loading import injection_of, loading_of
from swingsim._network.network import parameters_of
from swingsim._studies.basins.result import _slipping
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
MODELS = ["classical", "structure_preserving"]


def warnings_of(network, *events):
    stages = Schedule(switchboard_of(network), events, 0.0, 1.0).stages()
    return list({text for stage in stages for condition in stage.conditions for text in condition.warnings})


@pytest.mark.parametrize("model", MODELS)
def test_generators_without_a_rotor_act_as_a_shunt_and_a_negative_load(grid, model):
    added = Generators([4, 7], [0.2j, 0.3 + 0.1j], kind=["compensator", "inverter"])
    marked = replace(grid, generators=grid.generators.extended(added))
    voltage = float(ss.power_flow(marked).voltage[4])
    plain = replace(grid, shunts=Shunts([4], 0.2j / voltage**2), loads=grid.loads.extended(Loads([7], -0.3 - 0.1j)))
    faulted = []
    for case in (marked, plain):
        board = switchboard_of(getattr(case, model)())
        faulted.append(next(Schedule(board, [ss.BusFault(6, time=0, duration=1)], 0, 1).stages()).systems[0].parameters)
    assert_allclose(faulted[0].coupling, faulted[1].coupling, atol=1e-8)
    assert_allclose(faulted[0].power, faulted[1].power, atol=1e-8)
    with pytest.raises(ss.InputError, match=r"inverter plant 8:1 has no rotor.* mw = 30 and mvar = 10 at bus 8"):
        warnings_of(getattr(marked, model)(), ss.GeneratorTrip(8, time=0))


def test_a_model_needs_machines_on_a_base_that_fits(grid):
    with pytest.raises(ss.InputError, match="no synchronous machine"):
        replace(grid, generators=replace(grid.generators, kind="inverter")).structure_preserving()
    with pytest.raises(ss.InputError, match="times its MBASE of 1 MVA"):
        replace(grid, generators=replace(grid.generators, base_mva=[100, 1, 100])).classical()


@pytest.mark.parametrize("model", MODELS)
def test_a_steady_state_has_the_flows_and_the_losses_of_the_power_flow(awkward_grid, model):
    flow, network = ss.power_flow(awkward_grid), getattr(awkward_grid, model)()
    state = ss.steady_states(network, windings=[network.winding(network.theta)]).isel(state=0)
    assert float(state.losses) == pytest.approx(float(flow.losses))
    assert_allclose(state.get("branch_flow", state.flow)[: flow.sizes["line"]], flow.flow, atol=1e-8)
    assert_allclose(state.node_injection, np.r_[-flow.demand[: len(network.nodes) - 3], flow.generation], atol=1e-9)


@pytest.mark.parametrize("shift", [0.0, 0.6, -0.2])
def test_the_capacity_of_a_radial_line_does_not_depend_on_a_phase_shift(shift):
    grid = ss.Grid(
        buses=Buses(["a", "b"], ["slack", "pq"]),
        branches=Branches([0], [1], 0.4j, shift=shift),
        generators=Generators([0], 0.5, impedance=0.01j, h=5.0, d=1.0),
        loads=Loads([1], 0.5),
    )
    limits = ss.capacity(grid.structure_preserving())
    assert limits.upper_limit.item() == pytest.approx(np.cos(np.arcsin(0.4) / 2) / 0.4 / 0.5)
    assert "errs both ways" in limits.attrs["warnings"]


@pytest.mark.parametrize("model", MODELS)
def test_a_load_factor_is_a_step_of_every_load_and_machine(awkward_grid, model, tmp_path):
    network, flow = getattr(awkward_grid, model)(), ss.power_flow(awkward_grid)
    loads = zip(flow.node.values, flow.demand.values, flow.reactive_demand.values, strict=True)
    steps = [ss.LoadStep(bus, time=0, mw=30 * p, mvar=30 * q) for bus, p, q in loads if p]
    outputs = zip(flow.generator.values, flow.generation.values, strict=True)
    steps += [ss.PowerStep(name, time=0, power=0.3 * p) for name, p in outputs]
    trip = [ss.LineTrip(8, 9, time=0)]
    swept = ss.sweep(ss.steady_states, network, {"load": [1.0, 1.3]}, max_cells=1)
    ss.save(swept, tmp_path / "sweep.nc")
    for scaled in (loading_of(network).network_at(1.3), ss.network_of(ss.load(tmp_path / "sweep.nc").sel(load=1.3))):
        assert_allclose(injection_of(scaled), 1.3 * injection_of(network), atol=1e-12)
        stepped, tripped = (
            next(Schedule(switchboard_of(own), events, 0, 1).stages()).systems[0].parameters
            for own, events in ((network, steps + trip), (scaled, trip))
        )
        for name in ("power", "coupling", "frustration"):
            assert_allclose(getattr(tripped, name), getattr(stepped, name), atol=1e-9)


def test_the_classical_capacity_is_where_a_sweep_of_load_loses_its_state(awkward_grid):
    network = awkward_grid.classical()
    limits = ss.capacity(network, windings=[[0]])
    loads = limits.upper_limit.item() * np.array([0.999, 1.001])
    states = ss.sweep(ss.steady_states, network, {"load": loads}, windings=[[0]])
    assert (states.stable == 1).any("state").values.tolist() == [True, False]
    assert "Hz from nominal" in limits.attrs["warnings"]
    assert not np.allclose(loading_of(network).parameters_at(2.0).coupling, parameters_of(network).coupling)


@pytest.mark.parametrize("model", MODELS)
def test_impossible_events_are_warned_of(grid, model):
    network = getattr(replace(grid, generators=replace(grid.generators, p_min=0.0, p_max=2.0)), model)()
    (shed,) = warnings_of(network, ss.LoadStep(5, time=0, mw=-100), ss.LoadRamp(5, time=0.1, mw=-60, duration=0.5))
    assert "at bus 5 than the 125 MW" in shed
    assert "runs as a motor" in warnings_of(network, ss.PowerStep("3:1", time=0, power=-20))[0]
    assert "maximum of 200 MW" in warnings_of(network, ss.PowerStep("2:1", time=0, power=0.5))[0]
    assert not warnings_of(network, ss.LoadStep(5, time=0, mw=-125), ss.PowerStep("3:1", time=0, power=-0.85))


def test_bounds_are_on_the_machines(grid):
    network = replace(grid, generators=replace(grid.generators, d=20.0)).structure_preserving()
    assert system_of(network).watched_pairs.tolist() == [[9, 9, 10], [10, 11, 11]]
    kicks = {"sampler": "single-node", "nodes": ["2:1"], "samples": 4, "theta": 0.005, "frequency": 0, "workers": 1}
    spread = np.ptp(network.theta[9:])
    for angle, share in ((spread + 0.02, 1), (spread - 0.02, 0)):
        assert ss.basins(network, frequency_bound=1.0, angle_bound=angle, **kicks).survivability == share


def test_a_generator_that_runs_ahead_does_not_slip_against_its_power(grid):
    network = grid.classical()
    assert network.power[0] < 0 < injection_of(network)[0]
    slips = [[1, 0, 0], [-1, 0, 0]]
    outcomes = xr.Dataset(dict.fromkeys(("slip", "mean_frequency"), (("outcome", "node"), slips)))
    assert _slipping(network, outcomes)["against_power"].values[:, 0].tolist() == [False, True]
