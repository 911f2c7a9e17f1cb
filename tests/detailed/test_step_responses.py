"""Each control alone, in open loop, against the step response of the transfer function of its block diagram."""

import numpy as np
import pytest
from open_loop import closed, open_loop, step_response

from swingsim._components.component import CONTROLS
from swingsim._components.curves import rectified, rectifier_source
from swingsim._components.library import MODELS

REST = {"voltage": 1.0, "terminal": 1.0 + 0j, "current": 0.6 - 0.2j, "power": 0.6, "slip": 0.0, "stabilizer": 0.0}
REST |= {"field_current": 2.0, "field_voltage": 2.0, "mechanical_power": 0.6}

TYPICAL = {
    "IEEET1": "0.02 50 0.05 8 -8 1 0.5 0.06 1 0 3 0.1 4 0.3",
    "ESDC1A": "0.02 50 0.05 2 1 8 -8 1 0.5 0.06 1 0 3 0.1 4 0.3",
    "ESST1A": "1 1 0.02 9 -9 1 5 0.3 0.1 100 0.03 9 -9 7 -6 0.1 0.02 1 0 3",
    "ESST3A": "0.02 9 -9 8 1 5 20 0.02 99 -99 1 4 0 9 0 0 9 0 0.4 99 0",
    "ESST4B": "0.02 4 3 9 -9 0.02 2 1.5 9 -9 0.5 6 0 9 0 0 0",
    "IEEEG1": "0 0 20 0.2 0.1 0.3 1 -1 1 0 0.3 0.2 0.1 5 0.3 0.1 0.5 0.1 0.2 0.4 0.2 0.1",
    "GGOV1": "1 1 0.05 1 0.05 -0.05 10 2 0.5 0.4 1 0.15 0.5 1.5 0.2 0.3 0.1 0 3 2 0.67 1 0.2 "
    "1 -1 0 1 10 0.1 0 0 4 5 9 -9",
    "IEEEST": "1 0 0.1 0.004 0.08 0.002 0.3 0.02 0.2 0.05 0.3 0.1 2 3 5 9 -9 0 0",
    "ST2CUT": "1 0 3 0 4 -2 0.05 0.1 2 3 0.2 0.05 0.3 0.1 0.1 0.2 9 -9 0 0",
    "GAST": "0.05 0.2 0.1 1 0.7 2 1.1 0 0",
    "HYGOV": "0.05 0.3 5 0.05 0.5 0.1 1 0 1 1.2 0.5 0.08",
    "IEEET2": "0.02 50 0.05 8 -8 1 0.5 0.06 1 0.3 3 0 4 0",
    "EXDC1": "0.02 50 0.05 2 1 8 -8 1 0.5 0.06 1 0 3 0 4 0",
    "SCRX": "0.2 5 40 0.05 -4 5 0 10",
    "EXAC2": "0.02 2 1 40 0.05 8 -8 3 30 -30 0.6 4 0.5 0.03 1 0 0.4 1 5 3 0 4 0",
    "ESAC6A": "0.02 60 4 1 0.2 0.5 9 -9 8 -8 0.7 9 2 1 0.3 0.1 0 0.4 1 3 0 4 0",
    "EXPIC1": "0.02 4 0.8 9 -9 0.1 0.3 0.2 8 -8 0.05 1 0.4 7 0 0.8 0.5 3 0 4 0 6 0 0",
    "PSS2B": "1 0 3 0 4 2 2 3 0.05 1.5 0 2 0.3 0.9 0.5 0.1 8 0.2 0.05 0.3 0.1 0.1 0.2 1 -1 2 -2 9 -9",
    "STAB2A": "1.1 2 0.8 1.5 0.3 1.2 0.05 0.03",
    "IEESGO": "0.05 0.3 0.15 0.3 8 0.4 20 0.7 0.43 0.8 0",
    "WSIEG1": "0 0 20 0.2 0.1 0.3 1 -1 1 0 0.3 0.2 0.1 5 0.3 0.1 0.5 0.1 0.2 0.4 0.2 0.1 0 0 0 0 0 0 0 0 0 0 0 0 0 0",
}


def response(name, steps, *times_and_tolerance, **changes):
    return open_loop(MODELS[name], TYPICAL[name], REST, steps, *times_and_tolerance, **changes)[0]


def dc_exciter(s, lead_lag=1, ke=1):
    return -closed(lead_lag * 50 / (1 + 0.05 * s) / (ke + 0.5 * s), 0.06 * s / (1 + s)) / (1 + 0.02 * s)


def esst1a(s, ta):
    forward = (1 + s) / (1 + 5 * s) * (1 + 0.3 * s) / (1 + 0.1 * s) * 100 / (1 + ta * s)
    return closed(forward, 0.02 * s / (1 + s)), forward


def ggov1(s, droop=0, stroke=0):
    """From the slip to the power, with the droop on the request or on the valve's stroke."""
    valve = 1 / (1 + 0.5 * s)
    request = -closed(10 + 2 / s + 0.5 * s / (1 + 0.4 * s), 0.05 * (droop + stroke * valve))
    return (request * valve + 0.6) * 1.5 * (1 + 0.1 * s) / (1 + 0.3 * s) - 0.2


def ggov1_from_power(s):
    signal = -(0.05 + 0.02 / s) / (1 + s)
    return signal * (10 + 2 / s + 0.5 * s / (1 + 0.4 * s)) / (1 + 0.5 * s) * 1.5 * (1 + 0.1 * s) / (1 + 0.3 * s)


def ieeeg1(s):
    chest = -20 * (1 + 0.1 * s) / (1 + 0.2 * s) / (1 + 0.3 * s) ** 2
    return chest * (0.2 + (0.3 + (0.1 + 0.2 / (1 + 0.4 * s)) / (1 + 0.5 * s)) / (1 + 5 * s))


def ieeest(s, a2=0.004, a4=0.002):
    notch = (1 + 0.3 * s + 0.02 * s**2) / (1 + 0.1 * s + a2 * s**2) / (1 + 0.08 * s + a4 * s**2)
    return notch * (1 + 0.2 * s) / (1 + 0.05 * s) * (1 + 0.3 * s) / (1 + 0.1 * s) * 5 * 2 * s / (1 + 3 * s)


def st2cut(s):
    lead_lags = (1 + 0.2 * s) / (1 + 0.05 * s) * (1 + 0.3 * s) / (1 + 0.1 * s) * (1 + 0.1 * s) / (1 + 0.2 * s)
    return -2 / (1 + 0.1 * s) * 2 * s / (1 + 3 * s) * lead_lags


def ieeet2(s, ta=0.05, tf1=1.0, tf2=0.3):
    return closed(50 / (1 + ta * s), 0.06 * s / (1 + tf1 * s) / (1 + tf2 * s)) / (1 + 0.5 * s)


def esac6a(s, limiter=0):
    regulator = 60 * (1 + s) / (1 + 4 * s) * (1 + 0.5 * s) / (1 + 0.2 * s)
    return regulator * closed(1 / (1 + 0.7 * s), limiter * (1 + 0.1 * s) / (1 + 0.3 * s))


def expic1(s, ta2=0.1, tf2=0.4):
    regulator = 4 * (1 + 0.8 * s) / s * (1 + 0.3 * s) / (1 + ta2 * s) / (1 + 0.2 * s)
    return closed(regulator, 0.05 * s / (1 + s) / (1 + tf2 * s))


def pss2b(s, speed, m=4, n=2):
    first = 2 * s / (1 + 2 * s) * 3 * s / (1 + 3 * s) / (1 + 0.05 * s) * speed
    second = 1.5 * s / (1 + 1.5 * s) * 0.3 / (1 + 2 * s) * (1 - speed)
    signal = ((1 + 0.5 * s) / (1 + 0.1 * s) ** m) ** n * (first + 0.9 * second) - second
    return signal * 8 * (1 + 0.2 * s) / (1 + 0.05 * s) * (1 + 0.3 * s) / (1 + 0.1 * s) * (1 + 0.1 * s) / (1 + 0.2 * s)


def stab2a(s):
    return -((1.1 * 2 * s / (1 + 2 * s)) ** 3) * (0.3 + 0.8 / (1 + 1.5 * s)) * (1.2 / (1 + 0.05 * s)) ** 2


CURVE = {"GV2": 0.5, "PGV2": 0.6, "GV3": 0.8, "PGV3": 0.78}
LINEAR = [
    ("IEEET2", "stabilizer", {}, ieeet2),
    ("IEEET2", "stabilizer", {"TA": 0, "TF1": 0}, lambda s: ieeet2(s, ta=0, tf1=0)),
    ("EXDC1", "voltage", {}, lambda s: dc_exciter(s, (1 + s) / (1 + 2 * s))),
    ("EXDC1", "slip", {}, lambda s: 2 + 0 * s),
    ("SCRX", "voltage", {}, lambda s: 2 - 40 * (1 + s) / (1 + 5 * s) / (1 + 0.05 * s)),
    ("ESAC6A", "stabilizer", {}, esac6a),
    ("ESAC6A", "stabilizer", {"VFELIM": 2.6}, lambda s: esac6a(s, limiter=2)),
    ("EXPIC1", "stabilizer", {}, lambda s: expic1(s) * 6 / (0.8 + 0.5 * s)),
    ("EXPIC1", "stabilizer", {"TE": 0, "KP": 0, "TA2": 0, "TF2": 0}, lambda s: expic1(s, 0, 0)),
    ("PSS2B", "slip", {}, lambda s: pss2b(s, 1)),
    ("PSS2B", "power", {}, lambda s: pss2b(s, 0)),
    ("PSS2B", "slip", {"M": 0, "N": 0}, lambda s: pss2b(s, 1, 0, 0)),
    ("STAB2A", "power", {}, stab2a),
    ("WSIEG1", "slip", {}, ieeeg1),
    ("WSIEG1", "slip", CURVE | {"GV3": 0.7, "PGV3": 0.72}, lambda s: 0.6 * ieeeg1(s)),
    ("IEEET1", "voltage", {"SE1": 0}, dc_exciter),
    # With no saturation, KE = 0 asks for the KE that starts VR at VRMAX/10.
    ("IEEET1", "voltage", {"SE1": 0, "KE": 0}, lambda s: dc_exciter(s, ke=0.8 / 2)),
    ("ESDC1A", "voltage", {"SE1": 0}, lambda s: dc_exciter(s, (1 + s) / (1 + 2 * s))),
    ("ESST1A", "voltage", {}, lambda s: -esst1a(s, 0.03)[0] / (1 + 0.02 * s)),
    ("ESST1A", "stabilizer", {"TA": 0}, lambda s: esst1a(s, 0)[0]),
    ("ESST1A", "stabilizer", {"VOS": 2}, lambda s: np.divide(*esst1a(s, 0.03))),
    ("ESST1A", "field_current", {"KLR": 4, "ILR": 1.5}, lambda s: -4 * np.divide(*esst1a(s, 0.03))),
    ("ESST3A", "stabilizer", {"TM": 0}, lambda s: (1 + s) / (1 + 5 * s) * 20 / (1 + 0.02 * s) * closed(8 * 4, 1)),
    ("ESST4B", "stabilizer", {}, lambda s: (4 + 3 / s) / (1 + 0.02 * s) * closed((2 + 1.5 / s) * 6, 0.5)),
    ("ESST4B", "voltage", {"KIM": 0, "TA": 0, "KG": 0}, lambda s: -(4 + 3 / s) * 2 * 6 / (1 + 0.02 * s)),
    ("IEEEG1", "slip", {}, ieeeg1),
    ("GGOV1", "slip", {}, ggov1),
    ("GGOV1", "slip", {"Rselect": -1}, lambda s: ggov1(s, stroke=1)),
    ("GGOV1", "slip", {"Rselect": -2}, lambda s: ggov1(s, droop=1)),
    ("GGOV1", "power", {"Kimw": 0.02}, ggov1_from_power),
    ("IEEEST", "slip", {}, ieeest),
    ("IEEEST", "power", {"ICS": 3, "A2": 0, "A4": 0}, lambda s: ieeest(s, 0, 0)),
    ("ST2CUT", "power", {}, st2cut),
]


@pytest.mark.parametrize(("name", "signal", "changes", "transfer"), LINEAR)
def test_a_small_step_follows_the_transfer_function(name, signal, changes, transfer):
    expected = step_response(transfer)
    assert response(name, {signal: 1e-4}, **changes) / 1e-4 == pytest.approx(expected, abs=2e-4 * abs(expected).max())


def test_the_engine_delay_of_ggov1_is_close_to_a_true_one():
    times = np.array([0.5, 1.0, 2.0])
    undelayed = step_response(ggov1, times - 0.2)
    assert response("GGOV1", {"slip": 1e-4}, times, Teng=0.2) / 1e-4 == pytest.approx(undelayed, rel=2e-3)


def test_ggov1_works_on_the_rating_of_its_turbine():
    rated, plain = (response("GGOV1", {"slip": 1e-4}, Trate=rating, Flag=0) for rating in (80, 0))
    assert rated == pytest.approx(0.8 * plain, rel=1e-5)


LATE = np.array([100.0])
LIMITED = [
    ("IEEET1", {"voltage": -0.5}, {"VRMAX": 4 + 0.3 * 4}, 4.0),  # VR = (KE + SE2)·E2
    ("IEEET1", {"voltage": -0.5}, {"VRMAX": 0, "VRMIN": 0}, 4.0),
    ("ESDC1A", {"voltage": 0.5}, {}, 0.0),
    ("ESST1A", {"voltage": -0.5}, {}, 0.5 * 7 - 0.1 * 2),
    ("ESST1A", {"voltage": 0.2}, {}, 1.2 * -6),
    ("ESST3A", {"stabilizer": 0.1}, {"TM": 0, "VGMAX": 2.5}, 2 + 32 * (20 * 0.1 - 0.5)),
    ("ESST4B", {"voltage": -0.1}, {"VMMAX": 1, "VBMAX": 5}, 5.0),
    ("GGOV1", {"slip": -0.02}, {"Ldref": 0.8, "Dm": 0}, 0.8),
    ("GGOV1", {"slip": -0.02}, {"Vmax": 0.7, "Dm": 0}, 1.5 * (0.7 * 0.98 - 0.2)),
    ("GGOV1", {"slip": 0.001}, {"db": 0.002, "Dm": 0, "Flag": 0}, 0.6),
    ("GGOV1", {"slip": -0.02}, {"Ldref": 0.8, "Dm": 0, "Kpload": 0}, 0.8),
    ("GGOV1", {"slip": -0.05}, {"Vmax": 1.2, "Kturb": 1, "Ldref": 2, "Dm": 0, "Flag": 0}, 1 - 0.2),
    ("SCRX", {"voltage": -0.5}, {}, 0.5 * 5),
    ("SCRX", {"field_current": -2.3}, {}, 0.3 * 10),
    ("EXAC2", {"voltage": -0.5}, {}, 5 * 12 / 13 - 0.4 * 2),  # VFE = KB·KL·(VLR − VFE)
    ("ESAC6A", {"voltage": -0.5}, {}, 0.5 * 8 - 0.4 * 2),
    ("EXPIC1", {"voltage": -0.5}, {"TE": 0}, 7.0),
    ("IEESGO", {"slip": -0.02}, {}, 0.8),
    ("WSIEG1", {"slip": 0.001}, {"db1": 0.002}, 0.6),
    ("WSIEG1", {"slip": 0.005}, {"db1": 0.002, "err": 0.002}, 0.6 - 0.8 * 20 * 0.003),
    ("WSIEG1", {"slip": lambda time: 0.005 if time < 30 else 0.001}, {"db1": 0.002}, 0.6 - 0.8 * 20 * 0.001),
    ("WSIEG1", {"slip": -0.05}, {"db2": 0.05}, 0.8 * (1 - 0.05)),
    ("WSIEG1", {"slip": -0.05}, CURVE, 0.8 * 0.9),
    ("WSIEG1", {"slip": -0.05}, {"PMAX": 0, "IBLOCK": 2}, 0.6),
    ("GAST", {"slip": -0.02}, {}, 0.7),
    ("HYGOV", {"slip": 0.2}, {"Dturb": 0}, 1.2 * -0.08),
]


@pytest.mark.parametrize(("name", "steps", "changes", "end"), LIMITED)
def test_a_large_step_ends_at_the_limit(name, steps, changes, end):
    rest = REST[CONTROLS[MODELS[name].role].gives[0]]
    assert rest + response(name, steps, LATE, 1e-7, **changes) == pytest.approx(end, abs=2e-3)


def test_the_acceleration_limiter_of_ggov1_bounds_the_rise_of_the_fuel():
    power = response("GGOV1", {"slip": -0.05}, np.array([6.0, 7.0]), Aset=0.002, Ta=0, Flag=0)
    assert np.diff(power) == pytest.approx(1.5 * 10 * 0.002, rel=1e-3)


def test_an_integrator_leaves_its_limit_as_soon_as_its_input_turns():
    def there_and_back(time):
        return 0.1 if time < 20 else -0.01

    limits = {"VRMAX": 0.5, "KG": 0, "KIM": 0, "TA": 0}
    field = 2 + response("ESST4B", {"stabilizer": there_and_back}, np.array([19.0, 21.0]), **limits)
    assert field == pytest.approx(12 * np.array([0.5, 0.5 - 0.01 * (4 + 3 * 1)]), abs=1e-5)


def test_a_limited_lead_lag_does_not_wind_up():
    def there_and_back(time):
        return 1.0 if time < 20 else 0.0

    # VA falls from its limit of 9 as the unlimited block would from rest there, and the fast exciter follows it.
    plain = {"TA": 0, "TB": 2, "TC": 0.5, "TE": 1e-4, "VRMAX": 99}
    change = response("ESAC6A", {"stabilizer": there_and_back}, np.array([19.0, 21.0]), 1e-8, **plain)
    assert change == pytest.approx((9 - 2.8) * np.array([1, 0.75 * np.exp(-0.5)]), rel=1e-3)


@pytest.mark.parametrize(("name", "limit"), [("IEEEST", 0.95), ("ST2CUT", -0.05)])
def test_a_stabilizer_cuts_out_at_a_low_voltage(name, limit):
    acting, cut_out = (response(name, {"slip": 1e-3, "voltage": sag}, VCL=limit) for sag in (-0.04, -0.06))
    assert acting.all() and not cut_out.any()


def test_the_rectifier_follows_its_three_modes_and_has_an_inverse():
    load = np.array([0.2, 0.6, 0.9])
    standard = [1 - 0.577 * 0.2, np.sqrt(0.75 - 0.6**2), 1.732 * (1 - 0.9)]
    output = rectified(np, np.full(3, 2.0), 2 * load)
    assert output / 2 == pytest.approx(standard, abs=1e-4)
    assert rectifier_source(output, 2 * load) == pytest.approx(2.0)
