import gzip
import io
import sys
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, qpy

import rpc_plugin as rpc
from rpc_plugin.files.circuits import MAX_FILE_BYTES, read_circuit

SAMPLES = Path(__file__).with_name("circuits")
TEXT_FILES = ["qutrits_2.qasm", "qutrits_3.qasm", "qutrits.json"]
STORED = rpc.Circuit(
    3,
    3,
    [
        (rpc.Gate([4, 5, 2, 6, 3, 8, 7, 0, 1], 3), (2, 0)),
        (rpc.Gate([1, 2, 0], 3, [0.5, 0, -1.25]), 1),
        (rpc.Gate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3), (0, 1)),
    ],
)


@pytest.fixture
def read(tmp_path):
    def read(content, q=None):
        path = tmp_path / "circuit.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_circuit(path, q=q)

    return read


@pytest.mark.parametrize("name", [*TEXT_FILES, "qutrits.qpy"])
def test_stored_samples_open(name):
    assert read_circuit(SAMPLES / name) == STORED


@pytest.mark.parametrize("name", TEXT_FILES)
def test_gzip_and_a_given_q(name, read):
    assert read(gzip.compress((SAMPLES / name).read_bytes()), q=3) == STORED
    with pytest.raises(ValueError, match="q must be that of the circuit's"):
        read_circuit(SAMPLES / name, q=4)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-32", "\r")],
)
@pytest.mark.parametrize("name", TEXT_FILES)
def test_text_as_editors_save_it(name, encoding, line_end, read):
    text = "\n" + (SAMPLES / name).read_text()
    assert read(text.replace("\n", line_end).encode(encoding)) == STORED


@pytest.mark.parametrize(
    "text",
    [
        '// Schrödinger\nOPENQASM 2.0;\ninclude "qelib1.inc";\nqreg r[2];\ncx r[1],r[0];',
        'include "qelib1.inc"; qreg r[2]; cx r[1],r[0];',
        "OPENQASM 2.0; gate swap a,b { CX b,a; } qreg r[2]; swap r[0],r[1];",
        '/* OPENQASM 2 */ include "stdgates.inc"; qubit[2] r; ctrl @ x r[1], r[0];',
    ],
)
def test_programs_as_people_write_them(text, read):
    assert rpc.evolve(read(text.encode("cp1252")), [0, 1]).tolist() == [1, 1]


def test_q_groups_the_qubits_of_a_file_with_no_permutation_gate(read):
    circuit = read("OPENQASM 2.0; qreg r[4]; CX r[1],r[2];", q=4)
    assert rpc.evolve(circuit, [2, 2]).tolist() == [2, 3]


def two_circuits():
    file = io.BytesIO()
    qpy.dump([QuantumCircuit(1)] * 2, file)
    return file.getvalue()


def first_half(name):
    content = (SAMPLES / name).read_bytes()
    return content[: len(content) // 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (b"q,steps\n3,4\n", "not OpenQASM 2, OpenQASM 3, QPY or Cirq JSON"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not OpenQASM 2"),
        (b"\x1f\x8b\x08\x00", "gzip archive is damaged"),
        (b"OPENQASM 4;", "version must be 2 or 3"),
        (b"OPENQASM 2.0; qreg r[4000000000];", "at most 1000000 bits"),
        (b"OPENQASM 2.0; qreg r[1]; U(1,2,3) r[0]; reset r[0];", "holds a reset"),
        (b"OPENQASM 3; input float t; qubit r; U(t, 0, 0) r;", r"unbound parameters \(t\)"),
        (b'{"steps": 3}', "holds a dict, not one circuit"),
        (b'{"name": "\xe9"}', "save the JSON as UTF-8"),
        (two_circuits(), "holds 2 circuits"),
        (first_half("qutrits_2.qasm"), "cannot be read as OpenQASM 2"),
        (first_half("qutrits_3.qasm"), "cannot be read as OpenQASM 3"),
        (first_half("qutrits.qpy"), "cannot be read as QPY"),
        (first_half("qutrits.json"), "cannot be read as Cirq JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gives_one_line_that_names_it_and_the_cause(content, cause, read, capfd):
    with pytest.raises(ValueError, match=f"circuit.txt: .*{cause}") as caught:
        read(content)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory ceiling is Linux's")
def test_a_qpy_file_with_a_damaged_count_does_not_fill_the_memory(read):
    content = bytearray((SAMPLES / "qutrits.qpy").read_bytes())
    content[25] = 200  # The top byte of the number of qubits.
    with pytest.raises(ValueError, match="cannot be read as QPY: it is damaged"):
        read(bytes(content))


def test_missing_and_oversized_files(tmp_path, read):
    with pytest.raises(FileNotFoundError):
        read_circuit(tmp_path / "absent.qasm")
    with (tmp_path / "huge.qasm").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(rpc.TooLargeError, match="limit of 64 MiB"):
        read_circuit(tmp_path / "huge.qasm")
    with pytest.raises(rpc.TooLargeError, match="limit of 64 MiB"):
        read(gzip.compress(bytes(MAX_FILE_BYTES + 1), 1))
