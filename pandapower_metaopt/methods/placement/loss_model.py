"""Models the loss as a quadratic in the power of new units, around one solved candidate.

It estimates the gain at every site at once, without a power flow for each.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix, csgraph, identity
from scipy.sparse.linalg import splu

from ..._utils.arrays import Array
from ...engine.batch import Batch
from ...engine.snapshot import idle_voltages


class LossModel:
    """Takes the loss as ``I* R I`` for the nodes' currents, where ``R`` inverts the grid of resistances.

    That is exact on a tree, and a guide elsewhere. A unit of size 1 supplies ``direction`` MVA, and one of
    size ``s`` changes the loss by ``slope × s + curvature × s²``. ``node`` has the node of each site, and
    ``share`` the share of the time of each row of the batch.
    """

    def __init__(self, batch: Batch, share: Array, node: Array, direction: complex, is_shunt: bool) -> None:
        snapshot, self._node = batch.snapshot, node
        network, nodes = snapshot.network, snapshot.pattern.nodes
        self._free = snapshot.pattern.free
        ends = network.entries[:, [0, 3]]
        transfer = np.append(network.admittance[:, 1], 0)
        transfer[batch.arrays.branch[0]] = batch.arrays.admittance[0, :, 1]
        closed = np.flatnonzero(transfer[:-1])
        tail, head = ends[closed].T
        impedance = 1 / np.abs(transfer[closed])
        resistance = np.maximum(np.abs((1 / network.admittance[closed, 3]).real), 1e-4 * impedance)
        joins = coo_matrix((1 / resistance, (tail, head)), (nodes, nodes)).tocsr()
        grid = csgraph.laplacian(joins + joins.T).tocsc()[: self._free, : self._free]
        self._solve = splu((grid + 1e-12 * identity(self._free)).tocsc()).solve
        # By site: the part of the grid, which shares no branch with another, so that their losses add up.
        self.part = np.append(csgraph.connected_components(grid, False)[1], -1)[node.clip(max=self._free)]
        to_source = csgraph.dijkstra(joins.power(-1), False, np.arange(self._free, nodes), min_only=True)

        idle = snapshot.derived(idle_voltages)
        voltage = batch.field("voltage") * np.abs(idle) / idle  # without the phase shifts of transformers
        power = np.zeros((batch.count, nodes), dtype=complex)
        np.add.at(power.T, ends.ravel(), batch.end_flows[0][:, :-1].reshape(batch.count, -1).T)
        voltage[voltage == 0] = 1
        drop = self._drop((power / voltage).conj().T / snapshot.base_mva).T
        current = (direction / voltage[:, node]).conj() * np.abs(voltage[:, node]) ** (2 * is_shunt)
        self._current = share @ current / np.sqrt(snapshot.base_mva)
        self.slope = share @ (2 * (current.conj() * drop).real)  # by site, in MW of loss per unit of size
        self.curvature = (
            np.where(np.isfinite(to_source), to_source, 0)[node] * np.abs(self._current) ** 2 + 1e-15
        )

    def _drop(self, currents: Array) -> Array:
        """Return the resistive voltage drop at each site, for each column of currents by node."""
        free = currents[: self._free]
        drop = self._solve(np.ascontiguousarray(free.real)) + 1j * self._solve(
            np.ascontiguousarray(free.imag)
        )
        return np.vstack([drop, np.zeros_like(drop[:1])])[self._node.clip(max=self._free)]

    def coupling(self, sites: Array) -> Array:
        """Return the coupling of all sites with the given ones, as all sites × those.

        Each ordered pair of units adds their coupling times both their sizes to the loss.
        """
        currents = np.zeros((self._free + 1, len(sites)), dtype=complex)
        currents[self._node[sites].clip(max=self._free), np.arange(len(sites))] = self._current[sites]
        return (self._current.conj()[:, None] * self._drop(currents)).real
