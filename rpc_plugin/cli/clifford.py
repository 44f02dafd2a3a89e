"""``rpc-plugin clifford``: why qubit permutation circuits are not chaotic, checked on the spot."""

from __future__ import annotations

import importlib
import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from rpc_plugin.cli import flags
from rpc_plugin.cli.output import json_option, print_json, print_table, say
from rpc_plugin.support.installation import require_extra

if TYPE_CHECKING:
    from rpc_plugin.model.gate import Gate

Tool = Callable[["Gate"], list[str] | None]
Report = dict[str, Any]

_GENERATORS = ("XI", "IX", "ZI", "IZ")
_N_SITES = 1000
_STEPS = (1, 2, 5, 10, 100, 500)
_OPERATORS: dict[str, Any] = {
    "X": "X",
    "X+Z": [[1, 1], [1, -1]],
    "X+Y+Z": [[1, 1 - 1j], [1 + 1j, -1]],
}


@click.command()
@flags.seed(default=1, help="Fixes the phases and the circuit.")
@json_option
def clifford(seed: int, as_json: bool) -> int:
    """Check that all 24 two-qubit permutations are Clifford, and show the LOE bound.

    Stim, Qiskit and Cirq each find every gate's tableau, and each must refuse the same gate with
    random phases. A framework that is not installed is skipped. A failed check gives exit code 1.
    """
    from rpc_plugin.support import arguments
    from rpc_plugin.support.progress import reporting

    require_extra("stim", "stim")
    seed = arguments.resolve_seed(seed)
    with reporting(True) as show:
        show("checking the 24 gates", 0, 2)
        tools, skipped = _tools()
        gates = _check_gates(tools, seed)
        show("checking the bound on the LOE", 1, 2)
        loe, qutrits = _check_bound(seed), _check_qutrits()
    passed = (
        all(row["agree"] and row["phased_refused"] for row in gates)
        and loe["within_bound"]
        and qutrits["toffoli"]["correct"]
    )
    report = {
        "passed": passed,
        "seed": seed,
        "tools": list(tools),
        "skipped": skipped,
        "gates": gates,
        "loe": loe,
        "qutrits": qutrits,
    }
    (print_json if as_json else _print)(report)
    return 0 if passed else 1


def _tools() -> tuple[dict[str, Tool], dict[str, str]]:
    """The stabilizer tools at hand, and the reason why each other one is not."""
    from rpc_plugin.quantities.loe import tableau

    tools: dict[str, Tool] = {"stim": tableau.pauli_outputs}
    skipped = {}
    for name in ("qiskit", "cirq"):
        try:
            tools[name] = importlib.import_module(f"rpc_plugin.{name}.gate").pauli_outputs
        except ImportError as error:
            skipped[name] = str(error)
    return tools, skipped


def _check_gates(tools: dict[str, Tool], seed: int) -> list[Report]:
    import numpy as np

    import rpc_plugin as rpc
    from rpc_plugin.quantities.loe.tableau import tableau_outputs
    from rpc_plugin.simulation.fewest_cx import fewest_cx

    rng = np.random.default_rng(seed)
    rows = []
    for table in itertools.permutations(range(4)):
        gate, phased = rpc.Gate(table, 2), rpc.Gate(table, 2, rng.uniform(0, 2 * np.pi, 4))
        ours = tableau_outputs(rpc.stim_tableau(gate))
        found = {name: tool(gate) for name, tool in tools.items()}
        accepted = rpc.is_clifford(phased) or any(tool(phased) for tool in tools.values())
        rows.append(
            {
                "table": list(table),
                "cx": sum(len(move) == 2 for move in fewest_cx(gate)),
                "images": dict(zip(_GENERATORS, ours, strict=True)),
                "clifford": {name: outputs is not None for name, outputs in found.items()},
                "agree": all(outputs == ours for outputs in found.values()),
                "phased_refused": not accepted,
            }
        )
    return rows


def _check_bound(seed: int) -> Report:
    import rpc_plugin as rpc

    circuit, cut = rpc.brickwork(_N_SITES, _STEPS[-1], 2, seed=seed), _N_SITES // 2
    entropies = {
        name: [
            rpc.stabilizer_loe(circuit.upto(t), matrix, cut, range(cut)).entropy() for t in _STEPS
        ]
        for name, matrix in _OPERATORS.items()
    }
    return {
        "n_sites": _N_SITES,
        "steps": list(_STEPS),
        "entropies": entropies,
        "bound": math.log(3),
        "within_bound": max(map(max, entropies.values())) <= math.log(3) + 1e-12,
    }


def _check_qutrits() -> Report:
    import numpy as np

    import rpc_plugin as rpc
    from rpc_plugin.model.clifford import is_affine

    tables = np.array(list(itertools.permutations(range(9))))
    # Only an affine table maps clocks to Pauli operators, and that test takes all tables at once.
    count = sum(rpc.is_clifford(rpc.Gate(table, 3)) for table in tables[is_affine(tables, 3)])
    toffoli = rpc.qutrit_toffoli()
    images = np.abs(toffoli.matrix()).argmax(axis=0)
    inputs = list(itertools.product((0, 1), repeat=3))
    truth = {
        f"{a}{b}{c}": np.base_repr(images[9 * a + 3 * b + c], 3).zfill(3) for a, b, c in inputs
    }
    return {
        "gates": len(tables),
        "clifford": count,
        "toffoli": {
            "gates": [
                {"table": np.abs(gate.matrix()).argmax(axis=0).tolist(), "sites": list(sites)}
                for gate, sites in toffoli
            ],
            "truth_table": truth,
            "correct": list(truth.values()) == [f"{a}{b}{c ^ a & b}" for a, b, c in inputs],
        },
    }


def _print(report: Report) -> None:
    def word(value: bool) -> str:
        return "yes" if value else "NO"

    gates, loe, qutrits = report["gates"], report["loe"], report["qutrits"]
    say("The two-qubit permutations U, and the image U P U^-1 of each Pauli P (site 0 first):")
    print_table(
        ["table", "CX", *_GENERATORS, *report["tools"], "agree", "phases fail"],
        [
            [
                "".join(map(str, row["table"])),
                row["cx"],
                *row["images"].values(),
                *map(word, [*row["clifford"].values(), row["agree"], row["phased_refused"]]),
            ]
            for row in gates
        ],
    )
    agreed, refused = (sum(row[key] for row in gates) for key in ("agree", "phased_refused"))
    say(f"{agreed} of 24 are Clifford, with the same tableau from {', '.join(report['tools'])}.")
    say(f"With random phases, {refused} of 24 are refused by each.")
    for name, reason in report["skipped"].items():
        say(f"Skipped {name}: {reason}")
    say()
    say(f"LOE (S2, in nats) across the middle of a random brickwork of {loe['n_sites']} qubits:")
    by_step = zip(loe["steps"], *loe["entropies"].values(), strict=True)
    print_table(
        ["steps", *loe["entropies"]],
        [[steps, *(f"{value:.4f}" for value in values)] for steps, *values in by_step],
    )
    say(f"Within the bound ln 3 = {loe['bound']:.4f}: {word(loe['within_bound'])}.")
    say()
    toffoli = qutrits["toffoli"]
    say(f"Of the {qutrits['gates']} two-qutrit permutations, {qutrits['clifford']} are Clifford.")
    say(f"These three make a Toffoli on the levels 0 and 1: {word(toffoli['correct'])}.")
    print_table(
        ["table", "sites"],
        [["".join(map(str, gate["table"])), tuple(gate["sites"])] for gate in toffoli["gates"]],
    )
    say(", ".join(f"{before}>{after}" for before, after in toffoli["truth_table"].items()))
    say()
    say("Every check passed." if report["passed"] else "A CHECK FAILED.")
