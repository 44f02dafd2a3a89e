"""Read a circuit file for a command."""

from __future__ import annotations

import warnings
from pathlib import Path

import click

from rpc_plugin.cli.output import plain
from rpc_plugin.files.circuits import read_circuit
from rpc_plugin.model.circuit import Circuit


def read_and_report(path: str | Path, q: int | None) -> Circuit:
    """The circuit in a file. Each of the reader's warnings is printed as one line."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        circuit = read_circuit(path, q=q)
    for doubt in doubts:
        click.echo(plain(f"rpc-plugin: {doubt.message}"), err=True)
    return circuit
