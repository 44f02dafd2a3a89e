import json
from pathlib import Path

import numpy as np
import pytest

QUICK = "--max-work 0.02 --seed 1"


@pytest.mark.slow
def test_it_prints_the_report_and_saves_a_figure(command):
    lines = command(f"diagnose 014825673 {QUICK}").out.splitlines()
    assert lines[0].startswith("Verdict: undecided. No curve")
    assert lines[1].startswith("Gate([0, 1, 4, 8, 2, 5, 6, 7, 3], q=3) is not Clifford")
    assert lines[-1] == "Wrote diagnosis.png"
    assert Path("diagnosis.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("gate", ["0231", "0 2 3 1", "0,2,3,1", "'[0, 2, 3, 1]'", "'my gate.json'"])
def test_the_ways_to_give_a_table(command, gate):
    Path("my gate.json").write_text('{"table": [0, 2, 3, 1]}')
    report = json.loads(command(f"diagnose {gate} {QUICK} --json --no-plot").out)
    assert (report["gate"]["table"], report["is_dual_unitary"]) == ([0, 2, 3, 1], True)
    assert not Path("diagnosis.png").exists()


def test_a_circuit_or_a_unitary_in_a_file(command):
    bonds = "".join(f"cz q[{x}], q[{x + 1}];" for x in range(9))
    Path("step.qasm").write_text(f'OPENQASM 2.0; include "qelib1.inc"; qreg q[10]; {bonds} h q;')
    np.save("gate.npy", np.kron([[1, 1], [1, -1]], np.eye(2))[[0, 1, 3, 2]] / 2**0.5)
    for name in "step.qasm", "gate.npy":
        assert command(f"diagnose {name} {QUICK}").out.startswith("Verdict: regular. Every gate")


def test_a_rule(command):
    report = json.loads(command(f"diagnose --rule 54 {QUICK} --json --plot r.svg").out)
    assert report["charges"][0]["density"] == "n(x) n(x+1) - n(x+1) n(x+2)"
    assert Path("r.svg").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give either a table"),
        ("0231 --rule 54", "give either a table"),
        ("54", "use --rule"),
        ("0 1 2", "q² entries"),
        ("112345678", "1 appears twice"),
        ("1 2 3 4", "count from 0"),
        (",", "expected a list"),
        ("--rule 30", "not reversible"),
        ("lost.json", "lost.json: No such file"),
        ("two.json", "takes one gate, but the file has 2"),
        ("bad.qasm", "As a circuit: the file cannot be read as OpenQASM 2"),
        ("0231 --plot no/folder.png", "no folder"),
    ],
)
def test_mistakes(command, words, message):
    Path("two.json").write_text("[[0, 2, 3, 1], [0, 1, 3, 2]]")
    Path("bad.qasm").write_text("OPENQASM 2.0; qreg q[2]; oops q;")
    assert message in command(f"diagnose {words}", code=2).err
