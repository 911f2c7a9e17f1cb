"""Check a table of a scenario against its schema, and word what pydantic finds."""

import json
import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError

from swingsim._base.errors import InputError, listing, suggestion
from swingsim._scenario.document import Document, Keys

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "a table",
    "model_type": "a table",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}


def validated(schema: Any, data: Any, keys: Keys, document: Document) -> Any:
    """`data`, which is at `keys` in the document, as an instance of `schema`."""
    adapter = TypeAdapter(schema)
    while True:
        try:
            return adapter.validate_python(data)
        except ValidationError as error:
            faults = [(_path(fault, data), fault) for fault in error.errors()]
        if not any([_make_whole(data, path) for path, fault in faults if fault["type"] == "int_type"]):  # noqa: C419
            break
    # A misspelt key is also a missing one, and a value fails each form that it could have. The deepest tells most.
    path, fault = max(faults, key=lambda entry: (entry[1]["type"] == "extra_forbidden", len(entry[0])))
    alike = [other for other_path, other in faults if other_path == path]
    raise document.error((*keys, *path), _cause(fault, alike, (*keys, *path), _known_keys(schema, data, path[:-1])))


def describe(keys: Keys) -> str:
    """``[study] samples``, ``[[event]] 2: time`` or ``[study] windings, entry 1``."""
    listed = keys[0] == "event" and len(keys) > 1
    table = f"[[event]] {int(keys[1]) + 1}" if listed else f"[{keys[0]}]"
    rest = "".join(f", entry {key + 1}" if isinstance(key, int) else f".{key}" for key in keys[1 + listed :])
    return f"{table}{':' if listed else ''} {rest.lstrip('.')}" if rest else table


def shown(value: Any) -> str:
    """A value as a scenario would have it."""
    text = str(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) < 60 else f"{text[:57]}..."


def unknown_key(keys: Keys, known: list[str]) -> str:
    hint = suggestion(str(keys[-1]), known) or (f" The keys are {listing(known, 30)}." if known else "")
    return f'{describe(keys[:-1])} has no key "{keys[-1]}".{hint}'


def _cause(fault: Any, alike: list[Any], keys: Keys, known: list[str]) -> str:
    kind, context, value = fault["type"], fault.get("ctx", {}), fault["input"]
    if kind == "extra_forbidden":
        return unknown_key(keys, known)
    if kind == "missing":
        return f'{describe(keys[:-1])} needs the key "{keys[-1]}".'
    if kind == "union_tag_not_found":
        return f'{describe(keys)} needs the key "kind".'
    if kind == "union_tag_invalid":
        return _not_among(f"{describe(keys)}: kind", context["tag"], _quoted(context["expected_tags"]))
    if kind == "value_error":
        cause = str(context["error"])
        return (
            f"{describe(keys)}: {cause}{'' if isinstance(context['error'], InputError) or cause[-1:] == '.' else '.'}"
        )
    if all(other["type"] == "literal_error" for other in alike):
        return _not_among(describe(keys), value, _quoted(context["expected"]))
    if kind in ("too_short", "too_long"):
        bound = f"least {context['min_length']}" if kind == "too_short" else f"most {context['max_length']}"
        return f"{describe(keys)} must have a length of at {bound}, not {context['actual_length']}."
    forms = dict.fromkeys(
        _EXPECTED.get(other["type"]) or other["msg"].removeprefix("Input should be ").replace("'", '"')
        for other in alike
    )
    return f"{describe(keys)} must be {' or '.join(forms)}, not {shown(value)}."


def _quoted(text: str) -> list[str]:
    return re.findall(r"'([^']*)'", text)


def _not_among(subject: str, value: Any, options: list[str]) -> str:
    known = listing((f'"{option}"' for option in options), 20)
    return f"{subject} must be one of {known}, not {shown(value)}.{suggestion(str(value), options)}"


def _path(fault: Any, data: Any) -> Keys:
    """The keys that lead to a fault. Among them pydantic puts the names of the forms that it tried."""
    path, steps = [], fault["loc"]
    for number, step in enumerate(steps, 1):
        if isinstance(data, dict) and number < len(steps) and step == data.get("kind"):
            continue
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and step in range(len(data))):
            data = data[step]
            path.append(step)
        elif number == len(steps) and fault["type"] == "missing":
            path.append(step)
    return tuple(path)


def _make_whole(data: Any, path: Keys) -> bool:
    """Turn a float such as 1e6 into the whole number that it is."""
    for step in path[:-1]:
        data = data[step]
    if whole := bool(path) and isinstance(value := data[path[-1]], float) and value.is_integer():
        data[path[-1]] = int(value)
    return whole


def _known_keys(schema: Any, data: Any, path: Keys) -> list[str]:
    models = list(_models(schema))
    for step in path:
        data = data[step]
        if isinstance(step, str):
            fields = [
                field for model in models for name, field in model.model_fields.items() if step in (name, field.alias)
            ]
            # A key that no field has is a name that the user chose, as that of a contingency is.
            models = [model for field in fields for model in _models(field.annotation)] if fields else models
    if isinstance(data, dict) and "kind" in data:
        kinds = [(model, model.model_fields.get("kind")) for model in models]
        models = [model for model, field in kinds if field and data["kind"] in get_args(field.annotation)] or models
    return list(dict.fromkeys(field.alias or name for model in models for name, field in model.model_fields.items()))


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
