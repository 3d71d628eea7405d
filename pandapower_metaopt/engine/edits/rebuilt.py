"""Lays the edits of taps and switches over branches that a candidate has rebuilt.

Those edits are worked out for the branch as the snapshot has it. A tap multiplies each of a transformer's
four admittances by a factor that does not depend on its type, so the factor carries over. An open end does
not, so its admittances are reduced anew.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..kernels.arrays import Edits
from ..snapshot import Snapshot
from .openings import with_open_ends

OpenEnds = tuple[Array, Callable[[], Array]]  # some branches, and a function that gives their open ends


class Rebuilt(NamedTuple):
    """Holds the branches whose type or circuits differ from the snapshot, as rows × branches; -1 is none."""

    branch: Array
    admittance: Array  # closed, and at the snapshot's tap positions
    rating_share: Array  # of the snapshot's
    circuits_share: Array

    def circuits_share_of(self, branch: Array) -> Array:
        """Return the share of the snapshot's circuits that a few branches have in each row."""
        is_same = (branch[:, :, None] == self.branch[:, None]) & (self.circuits_share[:, None] > 0)
        return np.where(is_same, self.circuits_share[:, None], 1.0).prod(axis=2)


def with_rebuilt(edits: Edits, rebuilt: Rebuilt, snapshot: Snapshot, open_ends: Sequence[OpenEnds]) -> Edits:
    """Return the edits together with the rebuilt branches, in which each branch still appears only once."""
    branch, admittance = rebuilt.branch, rebuilt.admittance.copy()
    others = edits.branch
    if others.size:
        rows, as_found = np.arange(len(branch))[:, None], snapshot.network.admittance
        slot_of = np.full((len(branch), len(as_found) + 1), -1, dtype=np.int32)
        slot_of[rows, branch] = np.arange(branch.shape[1])
        slot_of[:, -1] = -1
        slot = slot_of[rows, others]
        row, at = np.nonzero((slot >= 0) & (edits.admittance[:, :, 1] != 0))
        admittance[row, slot[row, at]] *= edits.admittance[row, at] / as_found[others[row, at]]
        others = np.where(slot >= 0, -1, others)
        for opened, ends_of in open_ends:
            slot = slot_of[rows, opened]
            row, at = np.nonzero(slot >= 0)
            own = row, slot[row, at]
            admittance[own] = with_open_ends(snapshot, admittance[own])[
                np.arange(len(row)), ends_of()[row, at]
            ]
    return edits._replace(
        branch=np.hstack([others, branch]),
        admittance=np.hstack([edits.admittance, admittance]),
        rerated=np.hstack([edits.rerated, branch]),
        rating_share=np.hstack([edits.rating_share, rebuilt.rating_share]),
    )
