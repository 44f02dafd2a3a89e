"""``collect`` and ``compare`` with the user's gates and operators."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.reference import brute_purity

TABLES, WEIGHTS = [[1, 2, 3, 0], [0, 1, 3, 2]], [0.7, 0.3]
PHASES = [[0, 0.5, 0, 1 / 3], [0, 0, 0, 0]]
TILTED = np.array([[1 / 3, 1 - 2j], [1j / 7, -1]])
PAIR = np.random.default_rng(1).normal(size=(4, 4))


@pytest.fixture
def run(command):
    document = {"tables": TABLES, "weights": WEIGHTS, "phases": PHASES}
    Path("my set.json").write_text(json.dumps(document))
    np.save("tilted.npy", TILTED)
    np.savetxt("pair.txt", PAIR)
    return command


@pytest.mark.parametrize(
    "flags",
    [
        "--gates conserving --repeat step",
        "--gates dual-unitary --operator shift --phased",
        "--gates 'my set.json' --operator tilted.npy",
        "--gates 'my set.json' --operator pair.txt --repeat gate",
    ],
)
def test_the_printed_python_gives_the_table(run, flags):
    title, _, _, row, *after = run(f"compare {flags} --steps 2 --seed 5").out.splitlines()
    names = {"rpc": rpc, "shift": "shift", "parity": "parity"}
    exec("\n".join(after), names)
    words = re.match(r"LOE of (\w+) in (.*), site (.*), region (.*), q = ", title).groups()
    operator, circuit, site, region = (eval(word, names) for word in words)
    assert f"{rpc.exact_loe(circuit, operator, site, region).purity:.5e}" in row
    sampled = rpc.sampled_loe(circuit, operator, site, region, seed=5)
    assert f"{sampled.purity:.4e} +- {sampled.stderr:.1e}" in row


def test_the_brickwork_is_made_of_the_files_gates(run):
    Path("one.json").write_text("[0, 4, 2, 7, 1, 8, 3, 6, 5]")
    matrix = np.random.default_rng(2).normal(size=(9, 9))
    np.save("wide.npy", matrix)
    (row,) = json.loads(run("compare --gates one.json --operator wide.npy --steps 1 --json").out)
    circuit = rpc.brickwork(4, 1, 3, gate=rpc.Gate([0, 4, 2, 7, 1, 8, 3, 6, 5], 3), periodic=False)
    assert row["exact"] == pytest.approx(rpc.exact_loe(circuit, matrix, (1, 2), [0, 1]).purity)


@pytest.mark.parametrize(
    "flags", ["--gates 'my set.json'", "--q 2 --repeat step", "--q 2 --operator pair.txt"]
)
def test_the_theory_stays_with_fresh_uniform_gates(run, flags):
    line = f"compare --average {flags} --steps 2..2 --seed 5 --rel-error 10%"
    title, header, _, *after = run(f"{line} --plot alone.svg").out.splitlines()
    assert header.split() == ["steps", "sampled", "S2", "sampled", "purity"]
    (row,) = json.loads(run(f"{line} --json").out)
    assert row["exact"] is row["large_q"] is row["deviation"] is row["contracted"] is None
    names = {"rpc": rpc, "parity": "parity"}
    exec("\n".join(after), names)
    operator, options = re.match(r"LOE of (\w+) in the ensemble(?: with )?(.*), q", title).groups()
    call = f"rpc.sampled_average_loe(2, {operator}, 2, seed=5, rel_error=0.1, {options})"
    assert row["sampled"] == eval(call, names).purity


def test_a_matrix_on_one_site_has_its_exact_average(run):
    (row,) = json.loads(run("compare --average --q 2 --operator tilted.npy --steps 1 --json").out)
    assert row["exact"] == rpc.exact_average_loe(2, TILTED, 1).purity


def test_several_sites_keep_their_order(run):
    Path("c.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg r[3]; ccx r[0],r[1],r[2];')
    circuit = rpc.Circuit(3, 2, [(rpc.Gate([0, 1, 2, 3, 4, 5, 7, 6], 2), (0, 1, 2))])
    found = []
    for sites in (2, 1), (1, 2):
        line = "compare --operator pair.txt --site {} {} c.qasm --region 0 --json".format(*sites)
        found.append(json.loads(run(line).out)[0]["exact"])
        assert found[-1] == pytest.approx(rpc.exact_loe(circuit, PAIR, sites, [0]).purity)
    assert abs(found[0] - found[1]) > 0.01
    (row,) = json.loads(run("compare c.qasm --operator z --site 2 --region 0 --json").out)
    assert row["exact"] == pytest.approx(brute_purity(circuit, "Z", 2, [0]))
    assert "needs 2 after --site" in run("compare c.qasm --operator pair.txt", code=2).err


def test_the_files_continue_a_run_in_any_dialect(run):
    line = "collect --steps 2 --repeat none step --seed 1 --json"
    run(f"{line} --gates 'my set.json' --operator tilted.npy z --max-circuits 64 --out run.csv")
    begun = Path("run.csv").read_bytes()
    # As a spreadsheet saves it: 15 digits, decimal commas, and i for j.
    rows = [";".join(f"{z.real:.15g}{z.imag:+.15g}i" for z in row) for row in TILTED]
    Path("tilted.csv").write_text("\r\n".join(rows).replace(".", ","), encoding="utf-8-sig")
    gates = [
        {"table": table, "weight": 10 * weight, "phases": phases}
        for table, weight, phases in zip(TABLES, WEIGHTS, PHASES, strict=True)
    ]
    Path("my-set.json").write_text(f"// mine\n{json.dumps(gates, indent=2)}", encoding="utf-16")
    again = f"{line} --gates my-set.json --operator tilted.csv z --out run.csv --max-circuits"
    assert "note" not in run(f"{again} 64").err
    assert Path("run.csv").read_bytes() == begun
    points = json.loads(run(f"{again} 128").out)
    own = rpc.GateSet(map(rpc.Gate, TABLES, [2, 2], PHASES), WEIGHTS)
    options = {"gates": {"my_set": own}, "repeat": [None, "step"], "seed": 1, "max_circuits": 128}
    direct = rpc.collect(2, {"tilted": TILTED, "Z": "Z"}, 2, out="direct.csv", **options)
    assert [point["purity"] for point in points] == pytest.approx([p.purity for p in direct])
    assert [(p.operator, p.gates, p.circuits) for p in rpc.summary("run.csv")] == [
        (p.operator, p.gates, 128) for p in direct
    ]
    fits = json.loads(run("fit --gates my-set.json --operator tilted.csv run.csv --json").out)
    assert [fit["operator"][:6] for fit in fits] == ["tilted"] * 2


def test_a_changed_or_renamed_file_gets_a_note(run):
    line = "collect --q 2 --steps 0 --out run.csv --operator"
    run(f"{line} tilted.npy")
    np.savetxt("tilted.txt", TILTED, fmt="%.3f")
    assert "has other numbers than the tilted in run.csv" in run(f"{line} tilted.txt").err
    np.save("other.npy", TILTED)
    assert "under the label tilted" in run(f"{line} other.npy").err


@pytest.mark.parametrize("start", ["compare", "collect --steps 1 --out run.csv"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--operator pair.txt", "pair.txt: a 4 × 4 matrix needs --q 4, or --q 2 for two sites"),
        ("--gates 'my set.json' --q 3", "my set.json: the gates have q = 2"),
        ("--gates pair.txt", "pair.txt: "),
        ("--gates absent.json", "absent.json: No such file"),
        ("--gates clifford", "uniform, conserving, dual-unitary, haar, or a file"),
        ("--gates dual-unitary --q 4", "q must be 2 or 3"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(run, start, flags, message):
    (error,) = run(f"{start} {flags}", code=2).err.splitlines()
    assert message in error
    assert not Path("run.csv").exists()


def test_two_files_cannot_share_a_label(run):
    np.savetxt("tilted.txt", TILTED.T)
    line = "collect --q 2 --steps 1 --out run.csv --operator tilted.npy tilted.txt"
    assert "would share the label tilted" in run(line, code=2).err
