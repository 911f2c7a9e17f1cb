"""The laws by which the loads of the detailed model follow the voltage and the frequency."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Complexes, Floats
from swingsim._base.errors import InputError, listing, suggestion
from swingsim._components.loads.law import LoadLaw, eased
from swingsim._events.switchboard import by_place
from swingsim._grid.dynamics.devices import Devices, values_of
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._systems.ports import Loads

LoadShares = Mapping[str, float]

_EXPONENTS = {"impedance": 2.0, "current": 1.0, "power": 0.0}
_BY_INERTIA = "Loads follow the frequency of the centre of inertia, and not that of their own bus."


class BusLoads:
    """Shares that are given take the place of the file's laws.

    Attributes:
        buses: Those where some load is no constant impedance.
        exponents: Those that occur in any law.
    """

    def __init__(
        self, point: OperatingPoint, devices: Devices, active: LoadShares | None, reactive: LoadShares | None
    ) -> None:
        self._point, grid, power = point, point.grid, drawn_power(point)
        power[[row for records in devices.motors.values() for row in records]] = 0
        given, of_file = (_law("active_load", active), _law("reactive_load", reactive)), _file_laws(devices)
        laws = {
            row: [own or filed for own, filed in zip(given, of_file.get(row, (LoadLaw(),) * 2), strict=True)]
            for row in np.flatnonzero(power).tolist()
        }
        used = {law for pair in laws.values() for law in pair}
        self.buses = np.unique(
            grid.loads.bus[[k for k, pair in laws.items() if not all(law.is_impedance for law in pair)]]
        )
        self.exponents = sorted({n for law in used for a, n in zip(law.shares, law.exponents, strict=True) if a})
        self.follows_frequency = any(law.frequency for law in used)
        # Of P and of Q, of the fixed and of the moving part, and of each exponent, at each load.
        shares = np.zeros((2, 2, len(self.exponents), len(power)))
        for row, pair in laws.items():
            for part, law in enumerate(pair):
                for a, n in (term for term in zip(law.shares, law.exponents, strict=True) if term[0]):
                    shares[part, :, self.exponents.index(n), row] += a / sum(law.shares) * np.array([1, law.frequency])
        parts = np.array([power.real, power.imag])[:, None, None]
        # Load that an event adds has the mean law of its bus.
        weights = np.abs(parts) + 1e-12 * (power != 0)
        self._power, self._mix = self._by_bus(shares * parts), self._by_bus(shares * weights) / self._by_bus(weights)
        names = listing(model.__name__ for model in devices.load_laws)
        notes = {
            f"The load shares that were given take the place of {names}.": of_file and any(given),
            f"Scaled the shares of {names} to a sum of 1.": any(abs(sum(law.shares) - 1) > 1e-6 for law in used),
            _BY_INERTIA: self.follows_frequency,
        }
        self.notes = [note for note, applies in notes.items() if applies]

    def after(self, added: tuple[tuple[int, complex], ...], inertia_share: Floats) -> Loads:
        """With the MVA that events have `added` at some buses."""
        voltage, more = self._point.voltage[self.buses], by_place(added, len(self._point.voltage))[self.buses]
        active, reactive = (
            self._power + self._mix * np.array([more.real, more.imag])[:, None, None] / self._point.grid.base_mva
        )
        fixed, moving = (active - 1j * reactive) / voltage**2
        return Loads(fixed, moving, eased(np, voltage), inertia_share)

    def _by_bus(self, values: Floats) -> Floats:
        total = np.zeros((*values.shape[:-1], len(self._point.voltage)))
        np.add.at(total.T, self._point.grid.loads.bus, values.T)
        return total[..., self.buses]


def drawn_power(point: OperatingPoint) -> Complexes:
    """What each consumer draws in the power flow."""
    loads, voltage = point.grid.loads, point.voltage[point.grid.loads.bus]
    return (loads.power + loads.current * voltage + loads.admittance * voltage**2) * (loads.kind == "load")


def _file_laws(devices: Devices) -> dict[int, tuple[LoadLaw, LoadLaw]]:
    laws: dict[int, tuple[LoadLaw, LoadLaw]] = {}
    for model, records in devices.load_laws.items():
        values = {record: values_of(model, [record]) for record in set(records.values())}
        own = {r: model.laws(SimpleNamespace(**{k: v.item() for k, v in given.items()})) for r, given in values.items()}
        laws |= {row: own[record] for row, record in records.items()}
    return laws


def _law(argument: str, shares: LoadShares | None) -> LoadLaw | None:
    if shares is None:
        return None
    if not isinstance(shares, Mapping):
        raise InputError(f'{argument} must be shares such as {{"impedance": 0.5, "power": 0.5}}, not {shares!r}.')
    for key in shares.keys() - _EXPONENTS.keys():
        hint = suggestion(str(key), _EXPONENTS) or f" Use {listing(_EXPONENTS)}."
        raise InputError(f'{argument} has no share "{key}".{hint}')
    parts = tuple(number(f"{key} in {argument}", shares.get(key, 0.0)) for key in _EXPONENTS)
    if abs(sum(parts) - 1) > 1e-6:
        raise InputError(f"the shares of {argument} must add up to 1, not {sum(parts):g}.")
    return LoadLaw(parts, tuple(_EXPONENTS.values()))
