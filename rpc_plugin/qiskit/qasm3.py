"""OpenQASM 3, through Qiskit's importer, after the syntax tree is rewritten round its faults.

The importer takes no loop variable as an index, no constant, and no register named like a gate. It
also binds a gate's parameters in alphabetical order, not in the order of their declaration.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import io
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm3

from rpc_plugin.qiskit.dimensions import q_of_params
from rpc_plugin.qiskit.files import ImporterError, require_few_bits
from rpc_plugin.qiskit.gate import NAME
from rpc_plugin.support.extras import require_extra

require_extra("qiskit_qasm3_import", extra="qiskit")

import openqasm3  # noqa: E402
import qiskit_qasm3_import  # noqa: E402
from openqasm3 import ast  # noqa: E402

_MAX_PASSES = 100_000
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.floordiv}
_STANDARD = {gate.name for gate in qasm3.STDGATES_INC_GATES} | {"CX", "phase", "cphase", "id"}
_PHYSICAL = re.compile(r"\$(\d+)")
_LINE = re.compile(r"(?:line |L)?(\d+)[:,]C?\d+:? (.*)", re.DOTALL)

_Meanings = Mapping[str, ast.Expression]


class Loaded(NamedTuple):
    """A circuit, and the q of our gates in the text, which a power makes the circuit forget."""

    circuit: QuantumCircuit
    dimensions: set[int]


def load_qasm3(text: str) -> Loaded:
    """The circuit of an OpenQASM 3 program."""
    program: Any = _parsed(text)
    rewriter = _Rewriter(program)
    # The importer takes the statements one by one, so the rewriter knows which one failed.
    program.statements = rewriter.block(program.statements, {})
    try:
        return Loaded(qiskit_qasm3_import.convert(program), rewriter.dimensions)
    except Exception as error:
        cause = getattr(error, "message", None) or str(error) or type(error).__name__
        place = _LINE.fullmatch(cause)
        raise ImporterError(*(place[2], place[1]) if place else (cause, rewriter.line)) from None


def _parsed(text: str) -> ast.Program:
    # The parser prints the cause, and may then carry on, or leaves it on an earlier exception.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed):
            program = openqasm3.parse(text)
    except openqasm3.parser.QASM3ParsingError as error:
        raise _syntax_error(printed.getvalue() or str(error), error.__cause__) from None
    if _LINE.match(printed.getvalue()):
        raise _syntax_error(printed.getvalue(), None)
    return program


def _syntax_error(text: str, earlier: BaseException | None) -> ImporterError:
    if place := _LINE.fullmatch(text.partition("\n")[0]):
        return ImporterError(place[2], place[1])
    for cause in getattr(earlier, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return ImporterError(f"{token.text!r} is not expected here", token.line)
    return ImporterError(text or "the syntax is wrong")


class _Rewriter:
    """Rewrites statements, with ``meanings`` in place of the identifiers that it lists."""

    def __init__(self, program: ast.Program) -> None:
        self.line: int | None = None
        self.dimensions: set[int] = set()
        defined = (s for s in program.statements if isinstance(s, ast.QuantumGateDefinition))
        self._gates = _STANDARD | {definition.name.name for definition in defined}
        self._passes = self._bits = 0

    def block(self, statements: Sequence[Any], outer: _Meanings) -> Iterator[Any]:
        meanings = dict(outer)
        for statement in statements:
            self.line = statement.span.start_line if statement.span else self.line
            match statement:
                case ast.ConstantDeclaration(type=ast.IntType() | ast.UintType()) if (
                    value := _integer(self._node(statement.init_expression, meanings))
                ) is not None:
                    meanings[statement.identifier.name] = ast.IntegerLiteral(value)
                case ast.ForInLoop() if _indexes_by(statement.block, statement.identifier.name):
                    for value in self._values(self._node(statement.set_declaration, meanings)):
                        index = {statement.identifier.name: ast.IntegerLiteral(value)}
                        yield from self.block(statement.block, meanings | index)
                case ast.QubitDeclaration() | ast.ClassicalDeclaration():
                    yield self._declaration(statement, meanings)
                case _:
                    yield self._node(statement, meanings)

    def _declaration(self, statement: Any, meanings: dict[str, ast.Expression]) -> Any:
        quantum = isinstance(statement, ast.QubitDeclaration)
        name = (statement.qubit if quantum else statement.identifier).name
        if name in self._gates:
            meanings[name] = ast.Identifier(f"{name}__register")
        statement = self._node(statement, meanings)
        self._bits += _integer(getattr(statement if quantum else statement.type, "size", None)) or 1
        require_few_bits(self._bits)
        return statement

    def _values(self, node: Any) -> Sequence[int]:
        values: Any = None
        if isinstance(node, ast.DiscreteSet):
            listed = [_integer(value) for value in node.values]
            values = None if None in listed else listed
        elif isinstance(node, ast.RangeDefinition):
            start, end = _integer(node.start), _integer(node.end)
            step = 1 if node.step is None else _integer(node.step)
            if start is not None and end is not None and step:
                values = range(start, end + (1 if step > 0 else -1), step)
        if values is None:
            raise ValueError("a loop whose variable is an index must run over constant integers")
        self._passes += len(values[: _MAX_PASSES + 1])
        if self._passes > _MAX_PASSES:
            raise ValueError(f"loops over an index may make at most {_MAX_PASSES} passes in all")
        return values

    def _node(self, node: Any, meanings: _Meanings) -> Any:
        if isinstance(node, list):
            if node and isinstance(node[0], ast.Statement):
                return list(self.block(node, meanings))
            return [self._node(item, meanings) for item in node]
        if isinstance(node, ast.Identifier):
            if physical := _PHYSICAL.fullmatch(node.name):
                require_few_bits(int(physical[1]) + 1)
            return meanings.get(node.name, node)
        if not isinstance(node, ast.QASMNode):
            return node
        if isinstance(node, ast.QuantumGateDefinition):
            # Numbered names sort in the order of their declaration.
            own = {
                argument.name: ast.Identifier(f"_{place:09}_{argument.name}")
                for place, argument in enumerate(node.arguments)
            }
            meanings = {**meanings, **own, **{qubit.name: qubit for qubit in node.qubits}}
        elif isinstance(node, ast.ForInLoop):
            meanings = {**meanings, node.identifier.name: node.identifier}
        names_a_gate = isinstance(node, ast.QuantumGate | ast.QuantumGateDefinition)
        rewritten = copy.copy(node)
        for field in dataclasses.fields(node):
            if field.name != "span" and not (names_a_gate and field.name == "name"):
                setattr(rewritten, field.name, self._node(getattr(node, field.name), meanings))
        if isinstance(rewritten, ast.QuantumGate) and NAME in rewritten.name.name:
            self._notice(rewritten)
        return rewritten

    def _notice(self, call: ast.QuantumGate) -> None:
        q = getattr(call.arguments[0], "value", None) if call.arguments else None
        if q is not None and (q := q_of_params([q, *call.arguments[1:]])):
            self.dimensions.add(q)


def _integer(node: Any) -> int | None:
    """The value of a constant integer expression."""
    match node:
        case ast.IntegerLiteral():
            return node.value
        case ast.UnaryExpression() if node.op.name == "-":
            value = _integer(node.expression)
            return None if value is None else -value
        case ast.BinaryExpression() if node.op.name in _ARITHMETIC:
            left, right = _integer(node.lhs), _integer(node.rhs)
            if left is not None and right is not None:
                return _ARITHMETIC[node.op.name](left, right)
    return None


def _indexes_by(node: Any, name: str, inside: bool = False) -> bool:
    """Whether the identifier is part of an index, or of an inner loop's range."""
    if isinstance(node, list):
        return any(_indexes_by(item, name, inside) for item in node)
    if isinstance(node, ast.Identifier):
        return inside and node.name == name
    return isinstance(node, ast.QASMNode) and any(
        _indexes_by(value, name, inside or field in ("index", "indices", "set_declaration"))
        for field, value in vars(node).items()
    )
