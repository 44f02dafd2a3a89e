"""Random OpenQASM 3 programs, each with the flat list of gates that the specification makes of it.

Every part of a program is a pair: its text, and a Python function that gives its meaning in a
scope. No parser and nothing of Qiskit is used.
"""

import math
import random
from fractions import Fraction

import numpy as np
import scipy.linalg

WIDTH = 5
HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] a;\nqubit[3] b;\n'
X = np.array([[0, 1], [1, 0]])


def u(theta, phi, lam):
    turn, a, b = np.exp(1j * np.array([theta, phi, lam]))
    rows = [[1 + turn, -1j * b * (1 - turn)], [1j * a * (1 - turn), a * b * (1 + turn)]]
    return np.array(rows) / 2


GATES = {
    "x": (0, lambda: X),
    "h": (0, lambda: np.array([[1, 1], [1, -1]]) / math.sqrt(2)),
    "p": (1, lambda angle: np.diag([1, np.exp(1j * angle)])),
    "rx": (1, lambda angle: scipy.linalg.expm(-0.5j * angle * X)),
    "U": (3, u),
    "u3": (3, lambda *angles: np.exp(-0.5j * sum(angles)) * u(*angles)),
    "own": (2, lambda z, n: np.exp(0.5j * n) * u(z / 2, 0, n) @ X),
}
OWN = "gate own(z, n) a { x a; U(z / 2, 0, n) a; gphase(n / 2); }\n"


def quotient(left, right):
    return math.trunc(Fraction(left, right))


class Generator:
    """``ints`` and ``registers`` list the names in scope. Each register has at least two qubits."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def integer(self, ints, depth=2):
        if not depth or self.rng.random() < 0.3:
            name, value = self.rng.choice(ints), self.rng.randint(-3, 5)
            return self.rng.choice([(name, lambda s: s[name]), (f"({value})", lambda s: value)])
        (a, f), (b, g) = self.integer(ints, depth - 1), self.integer(ints, depth - 1)
        k = self.rng.randint(2, 3)
        return self.rng.choice(
            [
                (f"({a} + {b} * {k})", lambda s: f(s) + g(s) * k),
                (f"({a} - {b} - {k})", lambda s: f(s) - g(s) - k),
                (f"({a} / {k})", lambda s: quotient(f(s), k)),
                (f"({a} % {k})", lambda s: f(s) - k * quotient(f(s), k)),
                (f"(-({a} % 3) ** 2)", lambda s: -((abs(f(s)) % 3) ** 2)),
                (f"int({a} / 2.0)", lambda s: quotient(f(s), 2)),
            ]
        )

    def real(self, ints):
        a, f = self.integer(ints)
        return self.rng.choice(
            [
                (a, f),
                (f"pi / 2 ** ({a} % 3)", lambda s: math.pi / 2 ** math.fmod(f(s), 3)),
                (f"{a} / 2 * 0.7", lambda s: quotient(f(s), 2) * 0.7),
                (f"0.7 * {a} / 2", lambda s: 0.7 * f(s) / 2),
                (f"cos({a}) - half", lambda s: math.cos(f(s)) - 0.5),
            ]
        )

    def pair(self, ints, registers):
        """Two different qubits of a register, as a slice of it."""
        name, (a, f) = self.rng.choice(registers), self.integer(ints)
        options = {
            "0:1": lambda s: [0, 1],
            "-2:-1": lambda s: [-2, -1],
            "-2:": lambda s: [-2, -1],
            ":1": lambda s: [0, 1],
            "1:-1:0": lambda s: [1, 0],
            "-1:-1:-2": lambda s: [-1, -2],
            f"{{{a} ** 2 % 2, ({a} ** 2 + 1) % 2}}": lambda s: [f(s) % 2, 1 - f(s) % 2],
        }
        index, places = self.rng.choice(list(options.items()))
        return f"{name}[{index}]", lambda s: [s[name][place] for place in places(s)]

    def call(self, ints, registers):
        name = self.rng.choice(list(GATES))
        angles = [self.real(ints) for _ in range(GATES[name][0])]
        (k, exponent), (two, qubits) = self.integer(ints, 1), self.pair(ints, registers)
        prefix, power = self.rng.choice(
            [("", lambda s: 1), ("inv @ ", lambda s: -1), (f"pow({k}) @ ", exponent)]
        )
        control = self.rng.choice(["", "ctrl @ ", "negctrl @ ", "ctrl(3 / 2) @ "])

        def run(s):
            gate = control, power(s), name, [f(s) for _, f in angles]
            return [(*gate, qubits(s))] if control else [(*gate, [one]) for one in qubits(s)]

        operands = f"{two}[0], {two}[-1]" if control else two
        return f"{control}{prefix}{name}{listed(text for text, _ in angles)} {operands};", run

    def loop(self, ints, registers, depth):
        name, (a, f) = self.rng.choice(["i", "t", "n"]), self.integer(ints, 1)
        values, items = self.rng.choice(
            [
                (f"[{a}:{a} + 1]", lambda s: [f(s), f(s) + 1]),
                (f"[{a}:-2:{a} - 3]", lambda s: [f(s), f(s) - 2]),
                ("[1:-1:-1]", lambda s: [1, 0, -1]),
                ("[1:0]", lambda s: []),
                (f"{{2, {a}}}", lambda s: [2, f(s)]),
            ]
        )
        body, run = self.block([*ints, name], registers, depth - 1)
        text = f"for int {name} in {values} {{\n{body}\n}}"
        return text, lambda s: [gate for item in items(s) for gate in run(s | {name: item})]

    def branch(self, ints, registers, depth):
        (a, f), (b, g) = self.integer(ints), self.integer(ints)
        (yes, first), (no, second) = (self.block(ints, registers, depth - 1) for _ in range(2))
        text = f"if ({a} <= {b}) {{\n{yes}\n}} else {{\n{no}\n}}"
        return text, lambda s: first(s) if f(s) <= g(s) else second(s)

    def block(self, ints, registers, depth):
        """Statements round an alias and a constant, which hide those of the blocks outside."""
        two, qubits = self.pair(ints, registers)
        a, f = self.integer(ints, 1)
        declaration = f"let p = {two}; const int k = {a};"
        parts = [self.statement(ints, registers, depth)]
        parts.append((declaration, lambda s: s.update(p=qubits(s), k=f(s)) or []))
        parts += [self.statement([*ints, "k"], [*registers, "p"], depth) for _ in range(2)]

        def run(outer):
            scope = dict(outer)
            return [gate for _, meaning in parts for gate in meaning(scope)]

        return "\n".join(text for text, _ in parts), run

    def statement(self, ints, registers, depth):
        chance = self.rng.random()
        if depth and chance < 0.6:
            return (self.loop if chance < 0.45 else self.branch)(ints, registers, depth)
        return ("barrier all;", lambda s: [None]) if chance > 0.9 else self.call(ints, registers)


def listed(angles):
    text = ", ".join(angles)
    return text and f"({text})"


def program(seed):
    """A program, its twin with all written out, and its unitary."""
    body, run = Generator(seed).block(["n"], ["a", "b", "all"], 2)
    gates = run({"n": 3, "a": [0, 1], "b": [2, 3, 4], "all": [2, 3, 4, 0, 1]})
    start = "const int n = 3; const float half = 1 / 2.0; let all = b ++ a;\n"
    names = ["a[0]", "a[1]", "b[0]", "b[1]", "b[2]"]
    lines, unitary = [], np.eye(2**WIDTH).reshape((2,) * WIDTH + (-1,))
    for gate in gates:
        if gate is None:
            lines.append("barrier a, b;")
            continue
        control, power, name, angles, qubits = gate
        operands = ", ".join(names[qubit] for qubit in qubits)
        lines.append(f"{control}pow({power}) @ {name}{listed(map(repr, angles))} {operands};")
        matrix = np.linalg.matrix_power(GATES[name][1](*angles), power)
        if control:
            blocks = [matrix, np.eye(2)] if control.startswith("neg") else [np.eye(2), matrix]
            matrix = scipy.linalg.block_diag(*blocks)
        moved = np.moveaxis(unitary, qubits, range(len(qubits)))
        moved = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        unitary = np.moveaxis(moved, range(len(qubits)), qubits)
    return HEAD + OWN + start + body, HEAD + OWN + "\n".join(lines), unitary.reshape(2**WIDTH, -1)
