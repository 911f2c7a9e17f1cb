"""The records of a DYR file, as a grid keeps them for the dynamic models to interpret."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from swingsim._base.errors import counted, listing

DETAILED_MACHINES = ("GENROU", "GENROE", "GENSAL", "GENSAE", "GENTPJ1")
# The models that mark a generator as something else than a synchronous machine.
_WITHOUT_ROTOR = {
    "compensator": r"CSVGN|CSTAT",
    "inverter": r"REGC|REGFM|REEC|WT[34][GE]|W4G|GEWT[GE]|GEPV|PV[GE]U|PVD1|DER_?A|CBEST|CSMEST",
    "induction": r"WT[12]G|CIMTR",
}
_RUN_IN_DETAIL = re.compile(r"REGFMA1|REGCA1|DERA1|CSVGN1|CIM5")
# These only word the note. A model that none of them matches is still reported, by its name.
_FAMILIES = {
    "load model": r"(IEEL|LDFR|CLOD|CIM[56W]|CMLD|EXTL|ACMT)\w*(BL|OW|ZN|AR|AL)",
    "plant control": r"REPC",
    "relay": r"(LDS[H3]|LVSH)(BL|OW|ZN|AR|AL)|(FRQ|VTG)TPAT|DISTR",
    "exciter": r"ES[ADS][CT]|EX|SEXS|SCRX|IEEE[TX]|IEET|IEEX|(AC|DC|ST)\d+[A-C]$|URST|REXS|BBSEX",
    "governor": r".*GOV|IEEEG|IEESGO|GAST|WSIEG|WSHY|CRCMGV|URGS",
    "stabilizer": r"PSS|STAB|IEEEST|IEE2ST|ST2CUT",
    "machine model": r"GEN|CGEN|FRECHG",
}


class DynamicRecord(NamedTuple):
    """One record, ``BUS 'MODEL' ID values… /``. Fields are text without quotes, `model` and `id` in upper case.

    In a record that belongs to no machine, `bus` and `id` are simply the first and the third field.
    """

    model: str
    bus: str
    id: str
    values: tuple[str, ...]
    file: str
    line: int

    @property
    def machine(self) -> str:
        """``BUS:ID``, which is the name of a generator in upper case."""
        return f"{self.bus}:{self.id}"

    @property
    def name(self) -> str:
        """The model, or for a user-written one the name that its record gives it."""
        return (self.values[0].upper() if self.model == "USRMDL" and self.values else self.model)[:24]


def generator_kind(model: str) -> str | None:
    """The kind of generator that a model marks, if that is no synchronous machine."""
    return next((kind for kind, pattern in _WITHOUT_ROTOR.items() if re.match(pattern, model)), None)


def family(model: str) -> str:
    """What a model is, such as "exciter" or "governor", to judge by its name."""
    return next((name for name, pattern in _FAMILIES.items() if re.match(pattern, model)), "other record")


def tally(records: Iterable[DynamicRecord]) -> str:
    """The count of each model, the commonest first."""
    return listing(f"{count:,} {model}" for model, count in Counter(record.name for record in records).most_common())


def classical_notes(records: Sequence[DynamicRecord]) -> list[str]:
    """What a model with classical machines leaves out of these records."""
    reduced = {record.machine: record for record in records if record.name in DETAILED_MACHINES}
    notes = [f"Reduced {tally(reduced.values())} to the classical model, with H, D and X'd."] if reduced else []
    ignored = defaultdict(list)
    for record in records:
        if record.name not in ("GENCLS", *DETAILED_MACHINES) and not generator_kind(record.name):
            ignored[family(record.name)].append(record)
    notes += [
        f"Ignored {counted(len(members), name)} in {members[0].file}: {tally(members)}."
        for name, members in ignored.items()
    ]
    if reduced or ignored.keys() & {"exciter", "governor"} or any(_RUN_IN_DETAIL.match(r.model) for r in records):
        notes.append('The detailed model uses more of this file: grid.detailed(), or model = "detailed" in a scenario.')
    return notes
