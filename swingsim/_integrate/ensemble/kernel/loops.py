"""The machine code of a loop over the members of one class of component, or over all nodes or lines.

The code holds only operations. Where each member's values lie is data, so it serves every network.
"""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from llvmlite.ir import Function, FunctionType, IRBuilder, Module, Value, VoidType

from swingsim._base.arrays import Array, Floats, Ints
from swingsim._base.tracing.array import results, traced
from swingsim._base.tracing.graph import Graph, Node, Operand, recording
from swingsim._integrate.ensemble.kernel import vectors
from swingsim._integrate.ensemble.kernel.vectors import DOUBLE, VECTOR, WORD, Emit, constant, intrinsic


class Instruction(NamedTuple):
    """An operation on the results of earlier ones. "row" and "value" load the next operand, and "store" writes one."""

    kind: str
    operands: tuple[int, ...] = ()
    table: bytes = b""


class Loop(NamedTuple):
    """The second argument of a loop."""

    members: int
    rows: Ints  # (member, each "row" and "store")
    values: Floats  # (member, each "value")


def listing(
    graph: Graph, nodes: Sequence[Node], stored: set[Node]
) -> tuple[tuple[Instruction, ...], list[Ints], list[Floats]]:
    """The code for nodes of one length, with the entries that it loads and stores, and its constants."""
    code: list[Instruction] = []
    places: dict[object, int] = {}
    entries, values = [], []

    def place(operand: Operand) -> int:
        if operand.whole in places:
            return places[operand.whole]
        if (key := operand.entries.tobytes()) not in places:
            places[key] = len(code)
            code.append(Instruction("value" if operand.is_constant else "row"))
            values.append(graph.values(operand.entries)) if operand.is_constant else entries.append(operand.entries)
        return places[key]

    for node in nodes:
        kind, operands = node.kind, node.operands
        if kind not in _EMITTERS and kind != "look_up":
            raise NotImplementedError(kind)
        if kind in ("minimum", "maximum") and any(operand.is_constant for operand in operands):
            kind, operands = f"{kind}_with_constant", tuple(sorted(operands, key=lambda one: one.is_constant))
        given = tuple(map(place, operands))
        places[node] = len(code)
        code.append(Instruction(kind, given, b"" if node.table is None else node.table.tobytes()))
        if node in stored:
            code.append(Instruction("store", (places[node],)))
            entries.append(node.entries)
    return tuple(code), entries, values


def loop(code: tuple[Instruction, ...]) -> Module:
    """A program that takes the memory of a tile and a `Loop`."""
    function = Function(Module(), FunctionType(VoidType(), [VECTOR.as_pointer(), WORD.as_pointer()]), "program")
    entry, body, end = (function.append_basic_block() for _ in range(3))
    builder, (memory, own) = IRBuilder(entry), function.args
    members, rows, values = (builder.load(builder.gep(own, [WORD(k)])) for k in range(len(Loop._fields)))
    rows, values = builder.inttoptr(rows, WORD.as_pointer()), builder.inttoptr(values, DOUBLE.as_pointer())
    builder.branch(body)
    builder.position_at_end(body)
    member = builder.phi(WORD)

    def table(start: Value, *kinds: str) -> Callable[[], Value]:
        columns = sum(instruction.kind in kinds for instruction in code)
        first, column = builder.gep(start, [builder.mul(member, WORD(columns))]), iter(range(columns))
        return lambda: builder.load(builder.gep(first, [WORD(next(column))]))

    row, value = table(rows, "row", "store"), table(values, "value")
    memory_access: dict[str, Emit] = {
        "row": lambda _: builder.load(builder.gep(memory, [row()])),
        "value": lambda _: vectors.splat(builder, value()),
        "store": lambda _, lanes: builder.store(lanes, builder.gep(memory, [row()])),
    }
    _emit(builder, code, memory_access)
    following = builder.add(member, WORD(1))
    member.add_incoming(WORD(0), entry)
    member.add_incoming(following, body)
    builder.cbranch(builder.icmp_signed("<", following, members), body, end)
    IRBuilder(end).ret_void()
    return function.module


def idle() -> Module:
    """A program that does nothing."""
    function = Function(Module(), FunctionType(VoidType(), []), "program")
    IRBuilder(function.append_basic_block()).ret_void()
    return function.module


def inline(function: Callable[..., Array], count: int) -> Emit:
    """A function of so many numbers, as an operation inside a hand-written program."""
    with recording() as graph:
        arguments = [graph.add("input", 1) for _ in range(count)]
        result = graph.add("positive", 1, [traced(function(*map(results, arguments))).operand()])
        code, entries, values = listing(graph, graph.nodes[count:], {result})

    def emit(builder: IRBuilder, *given: Value) -> Value:
        loaded, numbers = iter(entries), iter(values)
        by_entry = {int(node.entries[0]): lanes for node, lanes in zip(arguments, given, strict=True)}
        memory_access: dict[str, Emit] = {
            "row": lambda _: by_entry[int(next(loaded)[0])],
            "value": lambda _: constant(next(numbers)[0]),
            "store": lambda _, lanes: lanes,
        }
        return _emit(builder, code, memory_access)

    return emit


def _emit(builder: IRBuilder, code: Sequence[Instruction], memory_access: dict[str, Emit]) -> Value:
    emitters, found = _EMITTERS | memory_access, list[Value]()
    for kind, operands, table in code:
        emit = partial(vectors.look_up, table=np.frombuffer(table)) if table else emitters[kind]
        found.append(emit(builder, *(found[place] for place in operands)))
    return found[-1]


def _from_c(name: str, builder: IRBuilder, *operands: Value) -> Value:
    def number(lane: Value) -> Value:
        return vectors.call(builder, name, DOUBLE, [builder.extract_element(x, lane) for x in operands])

    return vectors.by_lane(builder, number)


def _compare(sign: str) -> Emit:
    test = IRBuilder.fcmp_unordered if sign == "!=" else IRBuilder.fcmp_ordered
    return lambda builder, x, y: builder.select(test(builder, sign, x, y), constant(1), constant(0))


def _extreme(sign: str, *, either: bool) -> Emit:
    """NaN in the first operand gives NaN in one instruction. It takes more to do that for `either`."""

    def emit(builder: IRBuilder, x: Value, y: Value) -> Value:
        extreme = builder.select(builder.fcmp_ordered(sign, y, x), y, x)
        return builder.select(builder.fcmp_unordered("uno", y, y), y, extreme) if either else extreme

    return emit


def _remainder(builder: IRBuilder, x: Value, y: Value) -> Value:
    """C's fmod, which itself does not vectorise. A quotient that rounding has raised leaves the wrong sign."""
    rest = intrinsic("fma")(builder, builder.fneg(intrinsic("trunc")(builder, builder.fdiv(x, y))), y, x)
    wrong = builder.fcmp_ordered("<", builder.fmul(rest, x), constant(0))
    return builder.select(wrong, builder.fadd(rest, intrinsic("copysign")(builder, y, x)), rest)


_IN_C = (
    "exp",
    "expm1",
    "log",
    "log1p",
    "power",
    "tan",
    "tanh",
    "sinh",
    "cosh",
    "erf",
    "arcsin",
    "arccos",
    "arctan",
    "arctan2",
)
_SIGNS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="}
_EMITTERS: dict[str, Emit] = {
    **{name: getattr(vectors, name) for name in ("add", "subtract", "multiply", "divide")},
    **{name: intrinsic(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint")},
    **{name: _compare(sign) for name, sign in _SIGNS.items()},
    # Only there can machine code count on finding the C library by name.
    **{
        name: partial(_from_c, name.replace("arc", "a").replace("power", "pow")) for name in _IN_C if os.name == "posix"
    },
    "positive": lambda builder, x: x,
    "negative": IRBuilder.fneg,
    "absolute": intrinsic("fabs"),
    "fmod": _remainder,
    "sin": vectors.sine(9),
    "cos": vectors.sine(9, cosine=True),
    "minimum": _extreme("<", either=True),
    "maximum": _extreme(">", either=True),
    "minimum_with_constant": _extreme("<", either=False),
    "maximum_with_constant": _extreme(">", either=False),
    "where": lambda builder, mask, x, y: builder.select(builder.fcmp_unordered("!=", mask, constant(0)), x, y),
}
