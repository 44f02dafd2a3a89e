"""OpenQASM as people write it: each program beside the circuit that it means."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

import rpc_plugin as rpc
from rpc_plugin.cli.output import notes
from rpc_plugin.qiskit import QuditPermutationGate, from_qiskit
from tests.qiskit import random_programs
from tests.qiskit.random_programs import holding, through_qasm2, through_qasm3

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
LAST_CONTROLS = "gate cswap a, b, c { cx a, b; ccx c, b, a; cx a, b; }"


@pytest.fixture
def read(tmp_path):
    def read(text, q=None, **included):
        for name, content in included.items():
            (tmp_path / f"{name}.inc").write_text(content)
        (tmp_path / "circuit.qasm").write_text(text)
        with notes():
            return rpc.read_circuit(tmp_path / "circuit.qasm", q=q)

    return read


def built(width, *calls):
    qc = QuantumCircuit(width)
    for name, *values in calls:
        getattr(qc, name)(*values)
    return qc


def test_a_gate_from_an_included_file_keeps_its_definition(read):
    text = TWO + 'include "outer.inc"; qreg q[3]; cswap q[0], q[1], q[2];'
    circuit = read(text, outer='// gate swap\ninclude "inner.inc";', inner=LAST_CONTROLS)
    assert rpc.exact_loe(circuit, "Z", 0, [0]).purity == pytest.approx(0.5)
    assert rpc.evolve(circuit, [1, 0, 1]).tolist() == [0, 1, 1]


CHAIN = [("cx", 0, 1), ("cx", 1, 2), ("cx", 2, 3)]
MEANINGS = {
    TWO + "qreg p[2]; cx p[0], p[1];": built(2, ("cx", 0, 1)),
    TWO + "qreg x[1]; qreg p[1]; creg s[1]; x x; p(0.5) p[0]; s p; measure x -> s;": built(
        2, ("x", 0), ("p", 0.5, 1), ("s", 1)
    ),
    TWO + "gate g(p) u, x { rz(p) u; cx u, x; x x; } qreg g[2]; g(1) g[1], g[0];": built(
        2, ("rz", 1, 1), ("cx", 1, 0), ("x", 0)
    ),
    TWO + "gate // a comment\n swap a, b { cx b, a; } qreg q[2]; swap q[0], q[1];": built(
        2, ("cx", 1, 0)
    ),
    THREE + "qubit[2] p; bit[2] t; p(1) p[0]; t p[1]; t = measure p;": built(
        2, ("p", 1, 0), ("t", 1)
    ),
    THREE + "cx $0, $1;": built(2, ("cx", 0, 1)),
    THREE + "qubit[2] q; reset q; cx q[0], q[1];": built(2, ("cx", 0, 1)),
    THREE + "qubit[4] q; for int i in [0:2] { cx q[i], q[i + 1]; }": built(4, *CHAIN),
    THREE + "const int n = 4; qubit[n] q; for uint i in [n-1:-1:1] cx q[n-1-i], q[n-i];": built(
        4, *CHAIN
    ),
    THREE + "qubit[3] q; for int i in {2, 1} { for int j in [0:i-1] { cp(j+1) q[i], q[j]; } }": (
        built(3, ("cp", 1, 2, 0), ("cp", 2, 2, 1), ("cp", 1, 1, 0))
    ),
    THREE + "qubit[2] q; for int i in [0:1] { for int i in [3:4] { p(i) q[0]; } x q[i]; }": built(
        2, ("p", 7, 0), ("x", 0), ("p", 7, 0), ("x", 1)
    ),
    THREE + "gate g(theta, phi) a { rx(theta) a; rz(phi) a; } qubit q; g(1, 2) q;": built(
        1, ("rx", 1, 0), ("rz", 2, 0)
    ),
    TWO + "qreg q[1]; u3(3.1415926536,0,3.1415926536) q[0];": built(1, ("x", 0)),
}


@pytest.mark.parametrize("number", range(len(MEANINGS)))
def test_programs(number, read):
    text, meaning = list(MEANINGS.items())[number]
    np.testing.assert_allclose(
        read(text).matrix(), Operator(meaning).reverse_qargs().data, atol=1e-9
    )


def test_a_loop_over_an_index_has_the_steps_of_its_gates(read):
    text = THREE + "qubit[4] q; for int i in [0:2] { cx q[i], q[i + 1]; }"
    assert read(text) == from_qiskit(built(4, *CHAIN))


@pytest.mark.parametrize("q", [3, 4])
def test_modifiers_keep_the_q_that_the_text_states(q, read, capsys):
    gate = QuditPermutationGate.random(q, seed=1, n_sites=1)
    *head, last = qasm3.dumps(holding(gate)).splitlines()
    circuit = read("\n".join([*head, f"inv @ pow(2) @ {last}"]))
    assert circuit == rpc.Circuit(1, q, [(gate.gate**-2, 0)])
    assert not capsys.readouterr().err


def test_a_doubt_about_q_is_one_line(tmp_path, capsys):
    with (tmp_path / "bare.qpy").open("wb") as file:
        qpy.dump(holding(UnitaryGate(QuditPermutationGate.random(3, seed=1).to_matrix())), file)
    with notes():
        assert rpc.read_circuit(tmp_path / "bare.qpy").q == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "bare.qpy: a matrix in the circuit looks padded for q = 3" in line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO + "qreg q[2];\nfoo q[0];", "importer.* limit.* line 4: 'foo' is not defined"),
        (TWO + 'include "absent.inc";', "line 3: .*absent.inc"),
        (THREE + "qubit q;\ndef f() { }", "line 4: this subroutine definition is not supported"),
        (THREE + "qubit[2] q;\n\nx q[7];", "line 5: .*range"),
        (THREE + "qubit[2] q;\nfor int i in [0:2] {\nx q[i];\n}", "line 5: .*range"),
        (THREE + "qubit[2] q;\nx q[0]\nx q[1];", "line 5"),
        (THREE + "qubit[2] q;\nx q[0] ` ;", "line 4"),
        (THREE + "qubit q; for int i in [0:1000000000] { x q[i]; }", "at most 1000000 passes"),
        (THREE + "qubit[100000 * 100000] q;", "at most 1000000 bits"),
        (THREE + "x $4000000000;", "at most 1000000 bits"),
        (TWO + "gate g(a) b { rz(1 / a) b; } qreg q[1]; g(0) q;", "cannot be read"),
        (TWO + "qreg q[1]; rz(1e400) q;", "finite"),
        (TWO + "qreg q[2]; creg c[1]; measure q[0] -> c[0]; if (c == 1) x q[1];", "control flow"),
        ("OPENQASM 3;", "got 0"),
    ],
    ids=range(14),
)
def test_a_program_that_cannot_be_read_gives_one_line(text, message, read, capfd):
    with pytest.raises(ValueError, match=f"circuit.qasm: .*{message}") as caught:
        read(text)
    assert "\n" not in str(caught.value)
    assert not capfd.readouterr().err


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_random_exported_programs_mean_what_qiskit_loads(seed, read):
    rng = np.random.default_rng(seed)
    export, through = [(qasm2, through_qasm2), (qasm3, through_qasm3)][seed % 2]
    qc = loaded = None
    while loaded is None:
        qc = random_programs.circuit(rng, 3, 2, 2)
        loaded = random_programs.unless_qiskit_fails(lambda qc=qc: through(qc), None)
    assert Operator(read(export.dumps(qc), 2).matrix()).equiv(Operator(loaded).reverse_qargs())
