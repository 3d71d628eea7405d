"""The loss as a quadratic in the power of new units, at the voltages and currents of one solved candidate."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix, csgraph, identity
from scipy.sparse.linalg import splu

from ..._utils.arrays import Array
from ...engine.batch import Batch
from ...engine.snapshot import idle_voltages


class LossModel:
    """``loss = I* R I`` for the nodes' currents, where ``R`` inverts the grid of resistances.

    That is exact on a tree, and a guide elsewhere. A unit supplies ``direction`` MVA for each of its size.
    """

    def __init__(self, batch: Batch, share: Array, node: Array, direction: complex, is_shunt: bool) -> None:
        snapshot, self._node = batch.snapshot, node
        network, self._free, nodes = snapshot.network, snapshot.pattern.free, snapshot.pattern.nodes
        ends, transfer = network.entries[:, [0, 3]], np.append(network.admittance[:, 1], 0)
        transfer[batch.arrays.branch[0]] = batch.arrays.admittance[0, :, 1]
        closed = np.flatnonzero(transfer[:-1])
        (tail, head), impedance = ends[closed].T, 1 / np.abs(transfer[closed])
        resistance = np.maximum(np.abs((1 / network.admittance[closed, 3]).real), 1e-4 * impedance)
        joins = coo_matrix((1 / resistance, (tail, head)), (nodes, nodes)).tocsr()
        grid = csgraph.laplacian(joins + joins.T).tocsc()[: self._free, : self._free]
        self._solve = splu((grid + 1e-12 * identity(self._free)).tocsc()).solve
        # By site: the part of the grid, which shares no branch with another, so that their losses add up.
        self.part = np.append(csgraph.connected_components(grid, False)[1], -1)[node.clip(max=self._free)]
        own = csgraph.dijkstra(joins.power(-1), False, np.arange(self._free, nodes), min_only=True)

        idle = snapshot.derived(idle_voltages)
        voltage, power = (
            batch.field("voltage") * np.abs(idle) / idle,
            np.zeros((batch.count, nodes), dtype=complex),
        )
        np.add.at(power.T, ends.ravel(), batch.end_flows[0][:, :-1].reshape(batch.count, -1).T)
        voltage[voltage == 0] = 1
        drop = self._drop((power / voltage).conj().T / snapshot.base_mva).T
        current = (direction / voltage[:, node]).conj() * np.abs(voltage[:, node]) ** (2 * is_shunt)
        self._current = share @ current / np.sqrt(snapshot.base_mva)
        self.slope = share @ (2 * (current.conj() * drop).real)  # by site, in MW for each of the size
        self.curvature = np.where(np.isfinite(own), own, 0)[node] * np.abs(self._current) ** 2 + 1e-15

    def _drop(self, currents: Array) -> Array:
        """Sites × columns, from nodes × columns."""
        own = currents[: self._free]
        drop = self._solve(np.ascontiguousarray(own.real)) + 1j * self._solve(np.ascontiguousarray(own.imag))
        return np.vstack([drop, np.zeros_like(drop[:1])])[self._node.clip(max=self._free)]

    def coupling(self, sites: Array) -> Array:
        """All sites × these: the loss has ``size_i × size_j`` times this, for each ordered pair."""
        currents = np.zeros((self._free + 1, len(sites)), dtype=complex)
        currents[self._node[sites].clip(max=self._free), np.arange(len(sites))] = self._current[sites]
        return (self._current.conj()[:, None] * self._drop(currents)).real
