"""Finds the branches that switches open, and the admittances that those have when open."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._utils.arrays import Array, indices
from ...topology.wiring import Connection
from ..snapshot import Snapshot


def branches_of(snapshot: Snapshot, connections: Sequence[Connection]) -> Array:
    """Return the snapshot's branch of each connection, or -1 where it has none."""
    place = {
        table: {row: at for at, row in enumerate(snapshot.net[table].index)}
        for table in {each.table for each in connections} & set(snapshot.branches)
    }
    return indices(
        [
            snapshot.branches[c.table][place[c.table][c.row], c.winding] if c.table in place else -1
            for c in connections
        ]
    )


def open_admittances(snapshot: Snapshot) -> Array:
    """Return each branch's admittances when closed, open at its first end, at its second, and at both.

    The shape is branches × those four states × 4, and branch -1 has only zeros. An open end is Kron-reduced,
    so the other still draws the charging current.
    """
    return np.vstack([with_open_ends(snapshot, snapshot.network.admittance), np.zeros((1, 4, 4))])


def with_open_ends(snapshot: Snapshot, closed: Array) -> Array:
    """Return the admittances of some closed branches in the four states of ``open_admittances``."""
    admittance, (ff, ft, tf, tt) = np.zeros((len(closed), 4, 4), dtype=complex), closed.T
    admittance[:, 0] = closed
    if snapshot.keeps_open_branches_live:
        with np.errstate(invalid="ignore"):  # a branch that is not built has only zeros
            admittance[:, 1, 3], admittance[:, 2, 0] = np.nan_to_num([tt - ft * tf / ff, ff - ft * tf / tt])
    return admittance
