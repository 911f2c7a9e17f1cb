"""Machines that no trace confirms, against their equations on an infinite bus."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import swingsim as ss
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

RAW = """0, 100, 33, 0, 0, 60


1, 'A', 20, 3, 1, 1, 1, 1.0, 0
2, 'B', 20, 2, 1, 1, 1, 1.05, 0
0 / buses
0 / loads
0 / shunts
1, '1', 0, 0, 999, -999, 1.0, 0, 100, 0, 0.1, 0, 0, 1, 1
2, '1', 80, 0, 999, -999, 1.05, 0, 100, 0.01, 0.2, 0, 0, 1, 1
0 / generators
1, 2, '1', 0, 0.3, 0
0 / branches
Q
"""


@pytest.fixture
def on_infinite_bus(tmp_path):
    def system(model, values):
        (tmp_path / "a.raw").write_text(RAW)
        (tmp_path / "a.dyr").write_text(f"1 'GENCLS' 1 0 0 /\n2 '{model}' 1 {values} /")
        system = system_of(ss.read_grid(tmp_path / "a.raw", dynamics=tmp_path / "a.dyr").detailed())
        rest = system.layout.join(system.rest)
        assert system.rates(rest) == pytest.approx(0, abs=1e-9)
        return system, rest

    return system


def eigenvalues(system, rest):
    steps = 1e-6 * np.eye(len(rest))
    return np.sort_complex(np.linalg.eigvals((system.rates(rest + steps) - system.rates(rest - steps)) / 2e-6).round(6))


def test_gentpj1_follows_the_equations_of_wecc(on_infinite_bus):
    system, rest = on_infinite_bus("GENTPJ1", "7 0.04 0.6 0.06 4 0 1.9 1.8 0.3 0.5 0.2 0.26 0.15 0.1 0.4 0.05")
    place = {name: 4 + system.layout.places(f"machine_{name}")[1][0] for name in ("Epq", "Epd", "Eppq", "Eppd")}
    terminal = 1.05 * np.exp(1j * np.arcsin(0.8 * 0.3 / 1.05))
    infinite = 1 - 0.1j * (terminal - 1) / 0.3j
    ratio = np.sqrt(0.4 * 1.2 / 0.1)
    knee = (ratio - 1.2) / (ratio - 1)

    def plain(state):
        Epq, Epd, Eppq, Eppd = state[list(place.values())]

        def stator(Id, Iq):
            V = infinite * np.exp(-1j * state[1]) + 0.4j * (Iq - 1j * Id)
            flux = abs(V + (0.01 + 0.15j) * (Iq - 1j * Id)) + 0.05 * np.hypot(Id, Iq)
            S = 0.1 * (max(flux - knee, 0) / (1 - knee)) ** 2 / flux
            Sd, Sq = 1 + S, 1 + S * 1.8 / 1.9
            psi_d, psi_q = Eppq - (0.15 + 0.05 / Sd) * Id, -Eppd - (0.15 + 0.11 / Sq) * Iq
            return [V.real - psi_d + 0.01 * Iq, -V.imag + psi_q + 0.01 * Id], Sd, Sq, psi_d * Iq - psi_q * Id

        Id, Iq = fsolve(lambda both: stator(*both)[0], [0.5, 0.5], xtol=1e-12)
        _, Sd, Sq, torque = stator(Id, Iq)
        Eq1, Ed1 = (1.7 * Epq - 1.6 * Eppq) / 0.1, (1.54 * Epd - 1.3 * Eppd) / 0.24
        dampers = (Sd * (Epq - Eppq) - 0.1 * Id) / 0.04, (Sq * (Epd - Eppd) + 0.24 * Iq) / 0.06
        return np.array([-torque * 120 * np.pi / 8, -Sd * Eq1 / 7, -Sq * Ed1 / 0.6, *dampers])

    moved = rest.copy()
    moved[[1, *place.values()]] += [0.4, 0.08, -0.05, 0.03, 0.06]
    assert plain(rest)[2:] == pytest.approx(0, abs=1e-7)
    assert system.rates(moved)[[3, *place.values()]] == pytest.approx(plain(moved) - plain(rest), abs=1e-6)


def test_a_round_rotor_record_of_salient_poles_is_gensal(on_infinite_bus):
    salient = eigenvalues(*on_infinite_bus("GENSAL", "7 0.04 0.06 4 0 1.1 0.7 0.3 0.2 0.15 0 0"))
    for transient in (0.7, 0):
        values = f"7 0.04 0 0.06 4 0 1.1 0.7 0.3 {transient} 0.2 0.15 0 0"
        assert eigenvalues(*on_infinite_bus("GENROU", values)) == pytest.approx(salient, abs=1e-4)


@pytest.mark.parametrize(("model", "end"), [("GENROU", "0.15 0.1 0.4"), ("GENTPJ1", "0.25 0.15 0.1 0.4 0.1")])
def test_missing_windings_leave_the_saturated_state_of_rest_as_it_is(model, end, on_infinite_bus):
    whole, _ = on_infinite_bus(model, f"7 0.04 0.5 0.06 4 0 1.1 0.7 0.3 0.4 0.2 {end}")
    reduced, _ = on_infinite_bus(model, f"7 0.04 0 0.06 4 0 1.1 0.7 0.2 0 0.2 {end}")
    assert reduced.rest == pytest.approx(whole.rest) and reduced.layout.size < whole.layout.size
