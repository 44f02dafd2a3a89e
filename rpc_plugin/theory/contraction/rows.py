"""Absorb one row of gates into a state, and truncate the result against the state beyond.

::

      own     ●───●───●───●        new   ●───●───●───●
      row    ─○───○───○───○─    →        │   │   │   │
      beyond  ●───●───●───●

An *environment* is this picture on one side of a bond, with the axes (horizontal leg, own bond,
bond beyond). Going up is going down with the picture turned by half a turn.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from rpc_plugin.theory.contraction.chains import Chain
from rpc_plugin.theory.contraction.network import Array, Labels, Network
from rpc_plugin.theory.contraction.truncation import truncate

_BOND_WORK, _LABEL_WORK, _FLOP_WORK = 100e3, 130e3, 0.05

_SITE_COPIES = 14
"""The work on a site holds about so many arrays the size of its spins, by measurement."""


def bond_work(network: Network, bond: float) -> float:
    """About the nanoseconds that one site of a row takes."""
    partitions, legs = network.overlaps.shape
    flops = bond**2 * (4 * partitions**2 + 16 * partitions * legs + 24 * partitions * bond)
    return _BOND_WORK + _LABEL_WORK * network.joins.shape[1] + _FLOP_WORK * flops


class Absorber:
    """Absorbs rows in one direction. ``spend`` hears of each site's work, and may raise.

    Attributes:
        workspace: about the most bytes that the work on one site has taken.
    """

    def __init__(
        self,
        network: Network,
        downward: bool,
        rng: np.random.Generator,
        spend: Callable[[float], None],
    ) -> None:
        self._network, self._downward, self._rng, self._spend = network, downward, rng, spend
        self._to_partitions, self.workspace = network.overlaps, 0
        self._to_legs = np.ascontiguousarray(network.overlaps.T)
        joins, turned = network.joins, network.joins.transpose(0, 2, 1)
        # What has come in from above has left below, or is on the horizontal leg.
        self._in_tensors, self._in_environments = (joins, turned) if downward else (turned, joins)
        west = np.zeros_like(joins)
        west[0, 0, 0] = 1
        east = network.right[:, None, None] * self._in_environments
        self._first, self._last = (west, east) if downward else (east, west)
        self._names = np.arange(joins.shape[1])
        self._spare = 2 if len(self._names) == 4 else 4
        # Qubit gates conserve more than the labels record, so more of a state goes unseen.
        self._stiffness = 1e4 if network.q == 2 else 1.0
        self._probes = self._names.repeat(self._spare + 1)

    def absorb(self, own: Chain, beyond: Chain, cutoff: float) -> Chain:
        """The state after the row. Directions that carry less than ``cutoff`` of the total go."""
        if self._downward:
            return self._absorb(own, beyond, cutoff)
        return self._absorb(own.mirrored(), beyond.mirrored(), cutoff).mirrored()

    def _absorb(self, own: Chain, beyond: Chain, cutoff: float) -> Chain:
        mine = [_apply(self._to_partitions, tensor) for tensor in own.tensors]
        theirs = [_apply(self._to_partitions, tensor) for tensor in beyond.tensors]
        ahead = self._environments_ahead(mine, theirs, own.labels, beyond.labels)
        into, behind = self._first, np.eye(len(self._names))
        tensors, labels = [], [self._names]
        for site, tensor in enumerate(mine):
            spins = self._spins(tensor.transpose(0, 2, 1), into)
            if site == len(mine) - 1:
                out, new = self._last, self._names
            else:
                columns = np.concatenate([beyond.labels[site + 1], self._probes])
                probed = np.concatenate([theirs[site], self._probe(beyond.labels[site])], axis=2)
                near = _rescaled(_apply(self._to_legs, spins @ (behind @ probed)))
                allowed = self._in_environments.take(own.labels[site + 1], 1)
                near *= allowed.take(columns, 2)
                into, out, behind, new = self._cut(
                    near, ahead.pop(), allowed, beyond.labels[site + 1], cutoff
                )
            tensor = _apply(
                self._to_legs, spins.transpose(0, 2, 1) @ _apply(self._to_partitions, out)
            )
            tensor *= self._in_tensors.take(labels[-1], 1).take(new, 2)
            if site < len(mine) - 1:
                # The scale of each label is free, and would otherwise drift from row to row.
                scales = _label_scales(tensor, new)
                tensor, into, behind = tensor / scales, into * scales, behind / scales[:, None]
            tensors.append(tensor)
            labels.append(new)
            self.workspace = max(self.workspace, _SITE_COPIES * spins.nbytes)
            self._spend(bond_work(self._network, (len(new) + spins.shape[1]) / 2))
        return Chain(tensors, labels)

    def _spins(self, tensor: Array, environment: Array) -> Array:
        """Join a site's tensor, given in partitions, with the horizontal leg of an environment."""
        return _apply(self._network.weingarten, tensor @ _apply(self._to_partitions, environment))

    def _environments_ahead(
        self, mine: list[Array], theirs: list[Array], own: list[Labels], beyond: list[Labels]
    ) -> list[Array]:
        """The far side of each inner bond, the last bond first. Their scales do not matter."""
        environments = [self._last]
        for site in range(len(mine) - 1, 0, -1):
            spins = self._spins(theirs[site], environments[-1].transpose(0, 2, 1))
            environment = _apply(self._to_legs, mine[site] @ spins.transpose(0, 2, 1))
            environment *= self._in_environments.take(own[site], 1).take(beyond[site], 2)
            environments.append(_rescaled(environment))
        return environments[1:]

    def _probe(self, labels: Labels) -> Array:
        """Random further columns for a tensor of the state beyond."""
        allowed = self._in_tensors.take(labels, 1).take(self._probes, 2)
        return _apply(self._to_partitions, allowed * self._rng.standard_normal(allowed.shape))

    def _cut(
        self, near: Array, far: Array, allowed: Array, labels: Labels, cutoff: float
    ) -> tuple[Array, Array, Array, Labels]:
        """The projector's two halves, the near side as the new bond sees it, and the new labels."""
        legs, bond, columns = far.shape
        cutoff *= abs(float(np.einsum("hab,hab->", near[:, :, :columns], far)))
        edges = np.searchsorted(labels, range(len(self._names) + 1)).tolist()
        count = self._spare + 1
        intos, outs = zip(
            *(
                truncate(
                    near[:, :, start:stop],
                    near[:, :, columns + name * count : columns + (name + 1) * count],
                    far[:, :, start:stop],
                    allowed[:, :, name],
                    cutoff,
                    self._spare,
                    self._stiffness,
                )
                for name, (start, stop) in enumerate(itertools.pairwise(edges))
            ),
            strict=True,
        )
        new = self._names.repeat([half.shape[1] for half in outs])
        if not len(new):
            raise FloatingPointError("a bond lost all of its states")
        into, out = np.concatenate(intos, axis=1), np.concatenate(outs, axis=1)
        behind = (out.T @ near.reshape(legs * bond, -1))[:, :columns] * (new[:, None] == labels)
        return into.reshape(legs, bond, -1), out.reshape(legs, bond, -1), behind, new


def _apply(matrix: Array, tensor: Array) -> Array:
    """The matrix on the tensor's first axis."""
    return (matrix @ tensor.reshape(len(tensor), -1)).reshape(len(matrix), *tensor.shape[1:])


def _label_scales(tensor: Array, labels: Labels) -> Array:
    """For each state of the last axis, the largest entry among those with its label."""
    largest = np.full(labels[-1] + 1, 1e-300)
    np.maximum.at(largest, labels, np.abs(tensor).max(axis=(0, 1)))
    return largest[labels]


def _rescaled(array: Array) -> Array:
    size = float(np.abs(array).max())
    if not 0 < size < math.inf:
        raise FloatingPointError("an environment left the range of floats")
    return array / size
