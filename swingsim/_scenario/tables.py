"""The tables of a scenario file. Their keys follow from the signatures of the functions and classes that they call."""

import inspect
import operator
from collections import abc
from collections.abc import Callable, Collection, Iterable
from functools import cache, reduce
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from swingsim._events.events import Event, Name
from swingsim._events.records import KINDS

_KEYS = {"from_node": "from", "to_node": "to"}


class Section(BaseModel):
    """A table of a scenario file. Unknown keys, NaN and values of another type are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The keys that the file gives, as keyword arguments."""
        return {key: getattr(self, key) for key in self.model_fields_set}


class _LineTable(Section):
    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    circuit: Name | None = None


def table_for(
    function: Callable[..., object], folder: Path, without: Collection[str] = (), **fields: Any
) -> type[Section]:
    """The table with a key for each argument that TOML can express. The function itself checks their values."""
    for name, parameter in inspect.signature(function).parameters.items():
        if name not in without and (form := _form(parameter.annotation, folder)) is not None:
            default = ... if parameter.default is parameter.empty else parameter.default
            fields[name] = (form | None if default is None else form, Field(default, alias=_KEYS.get(name)))
    return create_model(function.__name__, __base__=Section, **fields)


@cache
def event_table(kind: str) -> type[Section]:
    return table_for(KINDS[kind], Path(), kind=(Literal[kind], ...))


def any_event_table(kinds: Iterable[str]) -> Any:
    """The table of whichever of these events its key ``kind`` names."""
    return Annotated[reduce(operator.or_, map(event_table, kinds)), Field(discriminator="kind")]


def event_of(table: Section) -> Any:
    values = table.given()
    return KINDS[values.pop("kind")](**values)


def _form(annotation: object, folder: Path) -> Any:
    """The type in TOML of an annotation, or None where it has none."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation is Event:
        timed = any_event_table(kind for kind, event in KINDS.items() if issubclass(event, Event))
        return Annotated[timed, AfterValidator(event_of)]
    if origin is Annotated:
        return {
            "file": Annotated[str, AfterValidator(lambda name: folder / name)],
            "line": Annotated[_LineTable, AfterValidator(lambda line: (line.from_node, line.to_node, line.circuit))],
            "winding": Annotated[list[int], AfterValidator(lambda winding: {"winding": winding})],
        }[arguments[1]]
    if origin in (Union, UnionType):
        forms = [form for member in arguments if (form := _form(member, folder)) is not None]
        return reduce(operator.or_, forms) if forms else None
    if origin in (abc.Sequence, abc.Iterable, abc.Mapping) and (entry := _form(arguments[-1], folder)) is not None:
        return dict[str, entry] if origin is abc.Mapping else list[entry]  # type: ignore[valid-type]
    return annotation if origin is Literal or annotation in (bool, int, float, str) else None
