"""Recognise the classical stretches among a framework's pieces, though they hold Hadamards."""

from __future__ import annotations

from collections.abc import Sequence

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import AnyGate, ControlledGate, DenseGate, split_controls
from rpc_plugin.recognition.merging import Merger
from rpc_plugin.recognition.rewriting import rewritten
from rpc_plugin.recognition.tables import Placed, Tables, global_angle
from rpc_plugin.recognition.wide_blocks import MAX_BLOCK, SMALL_BLOCK, WideBlock
from rpc_plugin.simulation.composite import Phase, Piece, is_dense

_ROUNDING = 5e-12
_PATIENCE = 2**26
"""The basis states that the gates of one composite may run on, in all, in the search for blocks."""


def recognised(pieces: Sequence[Piece], q: int) -> list[Piece]:
    """Pieces with the same effect, in which each classical stretch of dense gates is tables.

    Whatever is not a gate is kept, and no gate on its sites passes it. Gates on one site that stay
    dense may be multiplied together, under the name and position of one of them.
    """
    if not any(is_dense(piece.action) for piece in pieces):
        return list(pieces)
    tables = Tables(q)
    given = [
        Placed(piece.action if isinstance(piece.action, AnyGate) else None, piece.sites, number)
        for number, piece in enumerate(pieces)
    ]
    unmerged, angle = rewritten(given, tables)
    operations, more = Merger(tables).merged(unmerged)
    result = [
        pieces[source]._replace(action=gate, sites=sites) if made and gate else pieces[source]
        for gate, sites, source, made in operations
    ]
    angle = global_angle(angle + more)
    return [Piece(Phase(angle), ()), *result] if angle else result


def fused(pieces: Sequence[Piece], q: int, name: str) -> list[Piece]:
    """The composite ``name`` in classical pieces if that can be shown, and else as it is."""
    if not any(is_dense(piece.action) for piece in pieces):
        return list(pieces)
    classical = _in_file_order(pieces, q, SMALL_BLOCK)
    if classical is None and any(isinstance(piece.action, ControlledGate) for piece in pieces):
        classical = _in_file_order(pieces, q, MAX_BLOCK)
    classical = classical or recognised(pieces, q)
    if not any(is_dense(piece.action) for piece in classical):
        return classical
    return [
        piece._replace(action=_named_within(piece.action, name))
        if isinstance(piece.action, AnyGate)
        else piece
        for piece in pieces
    ]


def _in_file_order(pieces: Sequence[Piece], q: int, unguarded: int) -> list[Piece] | None:
    """A dense gate opens a block, which takes in each gate that touches it until it is a table.

    These are the gates that users see in a converted circuit, so they must stay as they are.
    """
    result, work = [], 0
    open_blocks: dict[int, WideBlock] = {}
    for piece in pieces:
        action, sites, _ = piece
        touched = list(dict.fromkeys(open_blocks[s] for s in sites if s in open_blocks))
        if isinstance(action, Phase) or not (touched or is_dense(action)):
            result.append(piece)
            continue
        block, *others = touched or [WideBlock(q, unguarded)]
        if not isinstance(action, AnyGate) or not all(map(block.absorb, others)):
            return None
        if not block.admit(action, sites) or (work := work + block.size) > _PATIENCE:
            return None
        open_blocks.update(dict.fromkeys(block.held, block))
        if (closed := block.closed(_ROUNDING)) and not closed.frames:
            result += [Piece(gate, where) for gate, where in closed.tables]
            for site in block.held:
                del open_blocks[site]
    return None if open_blocks else result


def _named_within(gate: AnyGate, composite: str) -> AnyGate:
    """The gate with the composite's name added to its own. Only dense gates have names."""
    controls, target = split_controls(gate)
    if isinstance(target, Gate):
        return gate
    dense = DenseGate(target.matrix(), gate.q, name=f"{target.name} in {composite}")
    return ControlledGate(dense, controls) if controls else dense
