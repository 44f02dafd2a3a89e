import re

import numpy as np
import pytest

import rpc_plugin as rpc


def test_each_wire_holds_its_gates_in_order():
    circuit = rpc.brickwork(6, 12, 3, seed=1)
    text = circuit.draw()
    assert max(map(len, text.splitlines())) <= 100
    for site in range(6):
        wire = "".join(line for line in text.splitlines() if line.startswith(f"{site:3}:"))
        expected = [k for k, (_, sites) in enumerate(circuit) if site in sites]
        assert list(map(int, re.findall(r"G(\d+)", wire))) == expected


def test_gates_that_cross_get_columns_of_their_own():
    gate, cycle = rpc.Gate.random(3, seed=1), rpc.Gate([1, 2, 0], 3)
    step = [(gate, (0, 2)), (rpc.ControlledGate(cycle, [(1, 2)]), (3, 1))]
    assert rpc.Circuit.from_steps(4, 3, [step, []]).draw().splitlines() == [
        "step  1          2",
        "  0: ─G0───────────",
        "      │",
        "  1: ─┼───G1───────",
        "      │   │",
        "  2: ─G0──┼────────",
        "          │",
        "  3: ─────(1,2)────",
    ]


def test_a_name_stays_text():
    circuit = rpc.Circuit(1, 2, [(rpc.DenseGate(np.eye(2), 2, name="<b>\x1b[2J"), 0)])
    assert "\x1b" not in str(circuit)
    assert "&lt;b&gt;" in circuit._repr_html_()
    assert "<b>" not in circuit._repr_html_()


def test_a_large_circuit_is_not_drawn():
    circuit = rpc.brickwork(100, 2, 3, seed=1)
    assert (str(circuit), circuit._repr_html_()) == (repr(circuit), None)
    with pytest.raises(ValueError, match="at most 32 sites"):
        circuit.draw()
