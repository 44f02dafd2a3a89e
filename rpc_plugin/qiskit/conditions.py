"""Qiskit's ``if_test`` and ``switch`` as branches on the clbits that they read."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit import circuit
from qiskit.circuit.classical import expr, types

from rpc_plugin.simulation.composite import Branch, Measure, Outcome, Piece, Test

_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_NOT": operator.invert,
    "LOGIC_NOT": operator.not_,
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": lambda value, places: value << min(places, 2**20),
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}

_Value = Callable[[Mapping[circuit.Clbit, int]], int]


def branch(
    operation: circuit.IfElseOp | circuit.SwitchCaseOp,
    bodies: Sequence[Sequence[Piece]],
    slot_of: Mapping[circuit.Clbit, int],
) -> Branch:
    """An ``if_test`` or a ``switch`` as a ``Branch`` among ``bodies``, its lowered blocks.

    ``slot_of`` gives each clbit's index in the circuit. A clbit that was never measured reads as 0.
    """
    body_of: dict[Any, int] = {}
    if isinstance(operation, circuit.SwitchCaseOp):
        subject = expr.lift(operation.target)
        for number, (labels, _) in enumerate(operation.cases_specifier()):
            body_of |= dict.fromkeys(labels, number)
    elif isinstance(operation.condition, expr.Expr):
        subject, body_of = operation.condition, {1: 0, 0: 1}
    else:
        stored, wanted = operation.condition
        subject = expr.lift(stored)
        wanted = bool(wanted) if isinstance(stored, circuit.Clbit) else wanted
        body_of = {wanted: 0, circuit.CASE_DEFAULT: 1}
    value = _compiled(subject)
    bits = list(dict.fromkeys(_clbits(subject)))

    def test(stored: Sequence[Sequence[Outcome]]) -> Test:
        rows = {bit: past[-1].row for bit, past in zip(bits, stored, strict=True) if past}

        def choose(digits: Mapping[int, int]) -> int | None:
            found = value({bit: digits[row] for bit, row in rows.items()})
            return body_of.get(found, body_of.get(circuit.CASE_DEFAULT))

        return Test(list(rows.values()), choose)

    return Branch(tuple(slot_of[bit] for bit in bits), test, tuple(bodies))


def with_slots(pieces: Sequence[Piece], slots: Sequence[int]) -> list[Piece]:
    """The pieces with clbit k moved to ``slots[k]``."""

    def moved(action: Any) -> Any:
        if isinstance(action, Measure):
            return Measure(slots[operator.index(action.slot)])  # type: ignore[arg-type]
        if isinstance(action, Branch):
            read = tuple(slots[operator.index(slot)] for slot in action.slots)  # type: ignore[arg-type]
            bodies = tuple(with_slots(body, slots) for body in action.bodies)
            return replace(action, slots=read, bodies=bodies)
        return action

    return [Piece(moved(action), sites, position) for action, sites, position in pieces]


def _clbits(node: expr.Expr) -> Iterator[circuit.Clbit]:
    for variable in expr.iter_vars(node):
        yield from [variable.var] if isinstance(variable.var, circuit.Clbit) else variable.var


def _compiled(node: expr.Expr) -> _Value:
    """The expression as a function of the clbits, wrapped to the width of its type."""
    if node.type.kind not in (types.Bool, types.Uint):
        raise ValueError(f"a condition may hold only bits and unsigned integers; got {node.type}")
    mask = 1 if node.type.kind is types.Bool else 2**node.type.width - 1
    match node:
        case expr.Value():
            return lambda _: int(node.value)
        case expr.Var() if not node.standalone:
            bits = list(_clbits(node))
            return lambda found: sum(found.get(bit, 0) << k for k, bit in enumerate(bits))
        case expr.Cast():
            apply: Any = bool if node.type.kind is types.Bool else int
            operands = [node.operand]
        case expr.Index():
            apply, operands = operator.rshift, [node.target, node.index]
        case expr.Unary() | expr.Binary() if (name := _name(node)) in _OPERATORS:
            apply = _OPERATORS[name]
            operands = [node.operand] if isinstance(node, expr.Unary) else [node.left, node.right]
        case _:
            raise ValueError(
                "a condition may read clbits and registers, with any operator but division; "
                "this one has a classical variable or another operator"
            )
    parts = [_compiled(operand) for operand in operands]
    return lambda found: int(apply(*(part(found) for part in parts))) & mask


def _name(node: expr.Unary | expr.Binary) -> str:
    return str(node.op).rpartition(".")[2]
