"""IEEL: the IEEE load characteristic, for all loads or for those of an area, a zone, an owner or a bus."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Bools
from swingsim._components.loads.law import LoadLaw, LoadModel


class IEELAL(LoadModel):
    values = "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield p.a1 + p.a2 + p.a3 <= 0, "a1", "such that a1 + a2 + a3 is above 0"
        yield p.a4 + p.a5 + p.a6 <= 0, "a4", "such that a4 + a5 + a6 is above 0"

    @classmethod
    def laws(cls, p: SimpleNamespace) -> tuple[LoadLaw, LoadLaw]:
        active = LoadLaw((p.a1, p.a2, p.a3), (p.n1, p.n2, p.n3), p.a7)
        return active, LoadLaw((p.a4, p.a5, p.a6), (p.n4, p.n5, p.n6), p.a8)


class IEELAR(IEELAL):
    pass


class IEELZN(IEELAL):
    pass


class IEELOW(IEELAL):
    pass


class IEELBL(IEELAL):
    pass
