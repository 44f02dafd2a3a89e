import json

import pytest

import rpc_plugin as rpc
from rpc_plugin.cli import main
from tests.reference import brute_purity

QASM = 'OPENQASM 2.0; include "qelib1.inc"; qreg r[4];\n'


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["compare", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def rows_of(capsys, *arguments):
    code, out, _ = run(capsys, *arguments, "--json", "--seed", 1)
    assert code == 0
    return json.loads(out)


def test_the_main_job(capsys, tmp_path):
    code, out, progress = run(capsys, "--seed", 1, "--plot", tmp_path / "loe.png")
    rows = [line.split() for line in out.splitlines()[2:]]
    assert code == 0
    assert [int(row[0]) for row in rows] == list(range(1, 21))
    assert all(abs(float(row[-1])) < 3.5 for row in rows[:7])
    assert rows[-1][1] == rows[-1][-1] == "-"
    assert "step 1 of 20" in progress
    assert (tmp_path / "loe.png").read_bytes().startswith(b"\x89PNG")


def test_the_rows_are_those_of_the_library(capsys):
    last = rows_of(capsys, "--q", 4, "--operator", "shift", "--steps", 2, "--phased")[-1]
    question = rpc.brickwork(12, 2, 4, seed=1, phased=True, periodic=False), "shift", 5, range(6)
    sampled = rpc.sampled_loe(*question, seed=1)
    assert last["exact"] == rpc.exact_loe(*question).purity
    assert (last["steps"], last["sampled"], last["stderr"]) == (2, sampled.purity, sampled.stderr)


def test_the_average_beside_its_law(capsys):
    rows = rows_of(capsys, "--average", "--steps", 3)
    assert [row["exact"] for row in rows] == pytest.approx(
        [17 / 28, 0.304263414549, 0.159699385591]
    )
    assert [row["large_q"] for row in rows] == pytest.approx([2 / 3, 2 / 9, 2 / 27])
    assert all(abs(row["sampled"] - row["exact"]) < 3.5 * row["stderr"] for row in rows)
    assert "large-q S2" in run(capsys, "--average", "--steps", 1)[1]


def test_an_unresolved_step_is_printed_as_a_bound(capsys, tmp_path):
    arguments = "--q", 16, "--steps", 8, "--max-work", 0.01, "--seed", 1
    out = run(capsys, *arguments, "--plot", tmp_path / "bounds.svg")[1]
    assert " > " in out.splitlines()[-2]
    assert "raise --max-work" in out.splitlines()[-1]


def test_a_users_file_with_a_gate_that_the_automaton_refuses(capsys, tmp_path):
    path = tmp_path / "$x^$.qasm"
    path.write_text(QASM + "ccx r[0],r[2],r[3]; t r[3]; rx(0.3) r[3];")
    arguments = path, "--operator", "Z", "--site", 3, "--region", 0, 1
    first, _, last = rows_of(capsys, *arguments)
    toffoli = rpc.ControlledGate(rpc.Gate([1, 0], 2), [1, 1])
    assert first["exact"] == pytest.approx(
        brute_purity(rpc.Circuit(4, 2, [(toffoli, (0, 2, 3))]), "Z", 3, [0, 1])
    )
    assert abs(first["sampled"] - first["exact"]) < 3.5 * first["stderr"]
    assert last["sampled"] is None
    assert 0.25 < last["exact"] < 1
    code, out, _ = run(capsys, *arguments, "--plot", tmp_path / "file.pdf")
    assert code == 0
    assert "From step 3: the automaton cannot run gate 'rx'" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--q 1", "q must be in 2..256"),
        ("--operator Z", "is for qubits"),
        ("--operator spin --average", "must be one of"),
        ("--steps 0", "--steps"),
        ("--steps 99999999", "steps must be in"),
        ("--seed -1", "seed must be at least 0"),
        ("--rel-error nan", "rel_error"),
        ("--site 3", "need a FILE"),
        ("missing.qasm --average", "not for a FILE"),
        ("missing.qasm", "No such file"),
        ("--plot figure.bmp", ".png, .svg or .pdf"),
    ],
)
def test_a_mistake_gives_one_line(capsys, arguments, message):
    code, out, error = run(capsys, *arguments.split())
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert message in error
