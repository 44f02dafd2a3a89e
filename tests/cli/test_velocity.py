import json
import math
from pathlib import Path

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.theory import velocity


@pytest.fixture
def known_curve(monkeypatch):
    """In place of the sweeps, a curve whose velocity is 0.2."""

    def curve(job, operator, steps, *_):
        purities = {t: job.q ** (-0.4 * t) / (1 + t / 4) ** 2 for t in range(1, steps + 1)}
        points = [rpc.ContractedLOE(p, 1e-5 * p, True, t, 9) for t, p in purities.items()]
        return [points, points]

    monkeypatch.setattr(velocity, "successive_results", curve)


def test_it_prints_the_curve_and_the_velocity_and_saves_a_figure(command, known_curve):
    header, first, *_, last, _, verdict, wrote = command("velocity --steps 50").out.splitlines()
    assert header.split() == ["steps", "mean", "purity", "S2", "error", "slope"]
    assert first.split()[:2] == ["1", f"{3**-0.4 / 1.25**2:.5e}"]
    assert last.split()[0] == "50"
    assert verdict.startswith("q = 3, parity: velocity 0.2000")
    assert wrote == "Wrote velocity.png"
    assert Path("velocity.png").read_bytes().startswith(b"\x89PNG")


def test_json_holds_every_step(command, known_curve):
    found = json.loads(command("velocity --q 2 --operator X --phased --json --no-plot").out)
    assert found["velocity"] == pytest.approx(0.2, abs=1e-3)
    assert (found["q"], found["operator"], found["phased"]) == (2, "X", True)
    assert [point["steps"] for point in found["series"]] == list(range(1, 61))
    assert found["series"][0]["slope"] == pytest.approx(0.2 + math.log2(1.25))
    assert not list(Path().iterdir())


def test_haar_gates_entangle_qubits(command, known_curve):
    assert "Haar gates: velocity 0.2" in command("velocity --q 2 --gates Haar --no-plot").out
    assert "'haar'" in command("velocity --gates conserving", code=2).err
    assert "average_loe" in command("collect --steps 1 --gates haar --out a.csv", code=2).err


def test_qubits_without_phases_have_no_curve(command):
    assert "exactly 0" in command("velocity --q 2").out
    assert not list(Path().iterdir())


def test_a_trace_that_may_be_rounding_is_noted(command):
    np.save("typed.npy", np.diag([0.3333, 0.3333, -0.6667]))
    assert (
        "note: the operator's trace is only 7e-05" in command("velocity --operator typed.npy").err
    )


def test_a_budget_that_ends_early_is_a_failure(command):
    assert "no velocity" in command("velocity --max-seconds 0.01", code=1).out
    assert json.loads(command("velocity --max-seconds 0.01 --json", code=1).out)["velocity"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--plot v.jpg", ".png"), ("--operator shift", "phased"), ("--steps 5", "at least 20")],
)
def test_a_mistake_is_named_before_any_work(command, flags, message):
    assert message in command(f"velocity {flags}", code=2).err
