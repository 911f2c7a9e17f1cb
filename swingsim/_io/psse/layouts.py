"""The sections and fields of each version of the RAW format, and how to tell the version of a file."""

import re
from functools import cache

from swingsim._io.psse.records import Record, layout

VERSIONS = (*range(23, 27), *range(29, 37))
_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"

# Each section in its order, with the first and the last version that has it there.
_SECTIONS = (
    ("bus", 0, 99),
    ("load", 24, 99),
    ("fixed shunt", 31, 99),
    ("voltage droop control", 36, 99),
    ("generator", 0, 99),
    ("rating set", 36, 99),
    ("branch", 0, 99),
    ("switching device", 34, 99),
    ("transformer adjustment", 0, 26),
    ("transformer", 29, 99),
    ("area", 0, 99),
    ("two-terminal DC", 0, 99),
    ("VSC DC", 29, 99),
    ("switched shunt", 0, 30),
    *((name, 0, 99) for name in ("impedance correction", "multi-terminal DC", "multi-section line", "zone")),
    *((name, 0, 99) for name in ("inter-area transfer", "owner", "FACTS")),
    ("switched shunt", 31, 99),
    ("GNE", 31, 99),
    ("induction machine", 33, 99),
    *((name, 36, 99) for name in ("load type", "interface", "interface element")),
    ("substation", 34, 99),
)

# The fields of each kind of record, up to the last that is read, by the first version that has them in this order.
_FIELDS = {
    "header": {0: "IC SBASE REV XFRRAT NXFRAT BASFRQ"},
    "bus": {
        0: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        24: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
    },
    "load": {
        24: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STAT GL BL"},
    "generator": {
        0: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB",
        31: f"I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB BASLOD {_OWNERS} WMOD WPF DROOP",
    },
    "branch": {
        0: "I J CKT R X B RATE1 RATE2 RATE3 RATIO ANGLE GI BI GJ BJ STAT",
        29: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
        36: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT BP",
    },
    "switching device": {34: f"I J CKT X {_RATES} STAT", 36: "I J CKT X RSETNAM STAT"},
    "transformer adjustment": {0: "I J CKT ICONT RMA RMI VMA VMI STEP TABLE"},
    "transformer": {
        29: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        34: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD",
    },
    "transformer impedance": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "transformer winding": {
        29: "WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {_RATES} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE RMA RMI VMA VMI NTP TAB",
    },
    "area": {0: "I ISW PDES"},
    "two-terminal DC": {0: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "DC converter": {0: "IBUS NB ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"},
    "VSC DC": {29: "NAME MDC RDC"},
    "VSC converter": {29: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS"},
    "multi-terminal DC": {0: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "FACTS": {0: "NAME I J MODE PDES QDES"},
    "switched shunt": {
        0: "I MODSW VSWHI VSWLO SWREM BINIT",
        29: "I MODSW VSWHI VSWLO SWREM RMIDNT BINIT",
        30: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "GNE": {31: "NAME MODEL NTERM"},
    "induction machine": {
        33: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET",
        36: "I ID STAT SCODE DCODE AREA ZONE OWNER NAME TCODE BCODE MBASE RATEKV PCODE PSET",
    },
    "substation switch": {34: "NI NJ CKT NAME TYPE STAT"},
}


def sections_of(version: int) -> list[str]:
    return [name for name, first, last in _SECTIONS if first <= version <= last]


@cache
def layouts_of(version: int) -> dict[str, dict[str, int]]:
    """The position of each field in each kind of record."""
    return {
        kind: layout(by_version[max(since for since in by_version if since <= version)])
        for kind, by_version in _FIELDS.items()
        if min(by_version) <= version
    }


def switched_shunt_layout(fields: list[str], version: int) -> dict[str, int]:
    """Old files seldom give their version, but the place of the one quoted field shows the layout of this record."""
    quoted = next((place for place, field in enumerate(fields) if field.startswith(("'", '"'))), None)
    shown = {5: 29, 6: 30, 8: 32}.get(quoted or 0, version) if version < 35 else version
    return layouts_of(shown)["switched shunt"]


def version_of(header: Record, comment: str, first_bus: list[str], text: str) -> int:
    """The version in the header, or else the one that the header's comment or the first bus record shows."""
    if not header.fields:
        raise header.error("the file has no header, so it is not a RAW file.")
    version = header.integer("REV", 0)
    if not version:
        version = _shown_version(header, first_bus, text)
        named = re.search(r"PSS\D{0,8}E[- ](\d\d)\b", comment, re.IGNORECASE)
        # A program that writes an older layout may still name itself.
        if named and layouts_of(int(named[1]))["bus"] == layouts_of(version)["bus"]:
            version = int(named[1])
    if version not in VERSIONS:
        raise header.error(
            f"this is RAW version {version}. Versions 23 to 26 and 29 to 36 can be read; save the case as one of them."
        )
    return version


def _shown_version(header: Record, bus: list[str], text: str) -> int:
    if len(bus) > 9 and bus[1] in ("1", "2", "3", "4") and not re.fullmatch(r"[-+\d.Ee]+", bus[9]):
        return 23
    # The eighth field is a zone up to version 30, and a voltage after it.
    old = bus[7].isdigit() and len(bus) in (10, 11) if len(bus) > 7 else len(header.fields) < 3
    if not old:
        return 35 if re.search(r"^GENERAL\s*,|END OF SYSTEM-WIDE", text, re.IGNORECASE | re.MULTILINE) else 33
    return 26 if re.search("TRANSFORMER ADJUSTMENT", text, re.IGNORECASE) else 30
