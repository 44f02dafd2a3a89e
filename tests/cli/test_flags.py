"""Flags take what people type, and mean the same in every command."""

import shlex
from pathlib import Path

import click
import pytest

import rpc_plugin as rpc
from rpc_plugin.cli import commands

NEEDED = {
    "collect": "--out o.csv --steps 9",
    "compare": "",
    "figure2": "",
    "fit": "run.csv",
    "plot": "run.csv",
}


def parsed(name, line):
    needed = "--out o.csv" if name == "collect" and "--steps" in line else NEEDED[name]
    return commands.commands[name].make_context(name, shlex.split(f"{line} {needed}")).params


def flat(value):
    return [item for each in value for item in flat(each)] if isinstance(value, list) else [value]


def having(flag, names=NEEDED):
    found = [n for n in names if any(flag in p.opts for p in commands.commands[n].params)]
    assert found
    return found


@pytest.mark.parametrize(
    ("line", "values"),
    [
        *((f"--steps 1{mark}3", [1, 2, 3]) for mark in ["..", "...", "-", ":", "–"]),
        *((f"--steps 10{mark}30:10", [10, 20, 30]) for mark in ["..", "-", ":"]),
        ("--steps=1-2,5 7", [1, 2, 5, 7]),
        ("--steps '[1, 4]'", [1, 4]),
        ("--steps 1e1", [10]),
        ("--offset -3", [-3]),
        ("--offset 1 -3", [1, -3]),
        ("--offset -3--2 -1-1", [-3, -2, -1, 0, 1]),
        ("--offset -4:4:4 −7", [-4, 0, 4, -7]),
        ("--offset -9..-1:4", [-9, -5, -1]),
        ("--site 4 3", [4, 3]),
        ("--region 0-2 7", [0, 1, 2, 7]),
        ("--n-sites 4-8:4 Infinite", [4, 8, None]),
        ("--q 4", [4]),
        ("--phased", [True]),
        ("--phased yes", [True]),
        ("--phased=False", [False]),
        ("--repeat Step", ["step"]),
        ("--repeat gate", ["gate"]),
        ("--repeat none", [None]),
        *((f"--rel-error {word}", [0.007]) for word in ["0.7%", "0.007", "7e-3", "0,007"]),
        *((f"--max-circuits {word}", [1000]) for word in ["1e3", "1E+3", "1k", "1,000", "1_000"]),
        ("--max-circuits 2.5e6", [2_500_000]),
        ("--seed 9007199254740993", [2**53 + 1]),
        *((f"--max-seconds {word}", [90]) for word in ["90", "9e1", "90s", "1.5min", "0:01:30"]),
        ("--max-work 2m", [120]),
    ],
)
def test_a_spelling_means_the_same_in_every_command(line, values):
    flag = line.replace("=", " ").split()[0]
    for name in having(flag):
        assert flat(parsed(name, line)[flag[2:].replace("-", "_")]) == values


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("--operator Parity", "parity"),
        ("--operator z", "Z"),
        ("--operator 'my matrix.npy'", Path("my matrix.npy")),
        ("--gates Dual_Unitary", "dual-unitary"),
        ("--gates sets/a.json", Path("sets/a.json")),
    ],
)
def test_names_in_any_case_and_files(line, value):
    flag = line.split()[0]
    for name in having(flag, ["collect", "compare"]):
        assert flat(parsed(name, line)[flag[2:]]) == [value]


@pytest.mark.parametrize(
    "flags",
    [
        "--phased",
        "--phased no",
        "--operator Z",
        "--operator z.npy",
        "--gates conserving",
        "--q 2",
        "--steps 5",
        "--steps 1-5",
        "--site 3 4",
    ],
)
@pytest.mark.parametrize("file", ["circuit", "3.qasm", "circuit.json"])
def test_a_flag_leaves_the_file_alone(flags, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(file).touch()
    assert parsed("compare", f"{flags} {file}")["file"] == Path(file)


def test_a_file_picks_its_label_among_stored_curves():
    found = parsed("fit", "--operator 'my op.csv' b.npy shift --gates a.json x.csv")
    assert (found["operator"], found["gates"]) == (["my_op", "b", "shift"], ["a"])
    assert found["files"] == ("x.csv", "run.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--steps 1:2:20", r"as in 1\.\.20:2"),
        ("--steps 20-1", "must rise"),
        ("--steps 1..9:0", "must rise"),
        ("--steps 1.5", "whole number"),
        ("--max-circuits 1.000", "whole number"),
        ("--max-circuits 1e-3", "whole number"),
        ("--max-circuits 1e999999999", "whole number"),
        ("--rel-error two", "0.02 or 2%"),
        ("--max-seconds 30:00", "1:30:00"),
        ("--max-seconds 5ms", "5min"),
        ("--phased maybe", "yes, no or both"),
        ("--repeat layer", "none, step or gate"),
    ],
)
def test_what_is_unclear_is_refused(line, message):
    for name in having(line.split()[0]):
        with pytest.raises(click.BadParameter, match=message):
            parsed(name, line)


@pytest.mark.parametrize("line", ["--q 3 4", "--q 3-4", "--operator X Z", "--phased both"])
def test_compare_takes_one_value(command, line):
    assert "compare takes one value" in command(f"compare {line}", code=2).err


def test_velocity_takes_its_steps_as_a_range(command):
    for word in "50", "1..50", "1-50":
        context = commands.commands["velocity"].make_context("velocity", ["--steps", word])
        assert context.params["steps"] == 50
    assert "as in 1..50" in command("velocity --steps 10..50", code=2).err


def test_a_target_that_lacks_its_percent_sign_gets_a_note(command):
    assert "write 2% for a percentage" in command("compare --steps 1 --rel-error 2").err


def test_a_pauli_operator_needs_no_q(command):
    assert "q = 2" in command("compare --operator z --steps 1").out
    command("collect --operator x z --steps 1 --max-circuits 8 --out run.csv")
    assert [point.q for point in rpc.summary("run.csv")] == [2, 2]
    # Beside an operator for any q, the user must choose.
    assert "for qubits" in command("collect --operator parity z --steps 1 --out b.csv", code=2).err
