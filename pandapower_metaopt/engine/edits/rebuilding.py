"""Gives the admittances and ratings of lines and transformers that get another type or more circuits.

Each type's admittances are sampled from pandapower's own model, so no branch is modelled twice. Circuits in
parallel multiply them, and a branch with no circuit is one that is not built.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net, floats
from ..snapshot import Snapshot, admittances_of
from .edit_list import EditList
from .rebuilt import Rebuilt

_RATING = {"line": "max_i_ka", "trafo": "sn_mva"}
_NO_RATING_KA = 1e9  # so large that the line's loading is 0 to any tolerance


def rate_unrated_lines(net: Net) -> None:
    """Give each line without a rating a vast one, of which a new type's rating can then be a share."""
    given = floats(net.line, "max_i_ka")
    net.line["max_i_ka"] = np.where((given > 0) & np.isfinite(given), given, _NO_RATING_KA)


class BranchChoices:
    """Holds the admittances and ratings of some branches under each choice, as branches × choices.

    ``types`` holds the cells that each type sets. ``type_number`` picks one of them, or is -1 for the
    branch's own type, and ``circuits`` is the number that the branch ends with.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        elements: Sequence[tuple[str, int]],
        types: Sequence[Mapping[str, Any]],
        type_number: Array,
        circuits: Array,
    ) -> None:
        self._snapshot, count = snapshot, len(elements)
        self.branch = np.full(count, -1)
        own_circuits, self.rating_share = np.ones(count), np.ones(circuits.shape)
        as_found = np.vstack([snapshot.network.admittance, np.ones(4)])
        self.admittance = np.empty((*circuits.shape, 4), dtype=complex)
        for table, rating in _RATING.items():
            own = np.flatnonzero([each[0] == table for each in elements])
            places = snapshot.net[table].index.get_indexer([elements[at][1] for at in own.tolist()])
            self.branch[own] = snapshot.branches[table][places, 0]
            own_circuits[own] = snapshot.column(table, "parallel")[places]
            self.admittance[own] = as_found[self.branch[own], None]
            for number in np.setdiff1d(type_number[own], -1).tolist():
                at, choice = np.nonzero(type_number[own] == number)
                sampled = _admittances_with_type(snapshot, table, np.unique(places[at]), types[number])
                self.admittance[own[at], choice] = sampled[self.branch[own[at]]]
                own_rating = snapshot.column(table, rating)[places[at]]
                self.rating_share[own[at], choice] = types[number][rating] / own_rating
        self.circuits_share = circuits / own_circuits[:, None]
        self.admittance *= self.circuits_share[..., None]
        self.rating_share *= np.where(circuits > 0, self.circuits_share, 1.0)
        self._candidates = np.flatnonzero((circuits[:, 0] == 0) & (self.branch >= 0))
        self._island = self._islands()

    def edit(self, settings: Array, edits: EditList) -> None:
        """Edit a batch whose settings give each branch's choice."""
        differs = settings != 0
        differs[:, self._candidates] ^= True  # the snapshot has them built
        row, at = np.nonzero(differs & (self.branch >= 0))
        if not len(row):
            return
        slot = np.arange(len(row)) - np.searchsorted(row, row)
        shape, choice = (len(settings), slot.max() + 1), indices(settings[row, at])
        rebuilt = Rebuilt(np.full(shape, -1), np.zeros((*shape, 4), dtype=complex), *np.ones((2, *shape)))
        rebuilt.branch[row, slot] = self.branch[at]
        rebuilt.admittance[row, slot] = self.admittance[at, choice]
        rebuilt.rating_share[row, slot] = self.rating_share[at, choice]
        rebuilt.circuits_share[row, slot] = self.circuits_share[at, choice]
        edits.rebuild_branches(rebuilt, self._snapshot)
        if self._island.any():
            edits.mark_unsupplied(self._unsupplied(settings[:, self._candidates] != 0))

    def _islands(self) -> Array:
        """Return for each node 0 if it has supply without any candidate, or else the number of its island."""
        pattern, entries = self._snapshot.pattern, self._snapshot.network.entries
        ends = np.delete(entries[:, [0, 3]], self.branch[self._candidates], axis=0).clip(max=pattern.free)
        graph = coo_matrix((np.ones(len(ends)), ends.T), (pattern.free + 1,) * 2)
        label = csgraph.connected_components(graph, directed=False)[1]
        label = np.where(label == label[-1], 0, label + 1)
        return label[np.arange(pattern.nodes).clip(max=pattern.free)]

    def _unsupplied(self, is_built: Array) -> Array:
        """Return rows × nodes: whether the candidates that each row builds leave a node without supply."""
        ends = self._island[self._snapshot.network.entries[self.branch[self._candidates]][:, [0, 3]]]
        is_supplied = np.zeros((len(is_built), self._island.max() + 1), dtype=bool)
        is_supplied[:, 0], supplied = True, 0
        while supplied < (supplied := int(is_supplied.sum())):
            for candidate, both in enumerate(ends):
                is_supplied[:, both] |= (is_supplied[:, both].any(axis=1) & is_built[:, candidate])[:, None]
        return ~is_supplied[:, self._island]


def _admittances_with_type(snapshot: Snapshot, table: str, places: Array, cells: Mapping[str, Any]) -> Array:
    """Return all branches' admittances where some rows of a table have a type. Branch -1 has ones."""
    net = copy.copy(snapshot.net)
    numbers = {name: value for name, value in cells.items() if not isinstance(value, str)}
    is_own = np.isin(np.arange(len(net[table])), places)
    net[table] = net[table].assign(
        **{name: np.where(is_own, value, floats(net[table], name)) for name, value in numbers.items()}
    )
    return np.vstack([admittances_of(net), np.ones(4)])
