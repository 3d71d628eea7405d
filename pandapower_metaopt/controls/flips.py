"""Works out which switches and lines a candidate flips, for objectives that follow from the switch state."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.tables import Net


def flippable_cells(net: Net) -> list[tuple[str, int]]:
    """Return the table and row of each column of the state's ``flips``: all switches, then all lines."""
    return [(table, row) for table in ("switch", "line") for row in net[table].index.tolist()]


def flips_of(net: Net, choices: Sequence[Collection[tuple[str, int]]], settings: Array) -> Array:
    """Return settings × ``flippable_cells``, true where the setting flips that switch or line.

    Each value of a setting picks one of ``choices``, which is a group of cells, or is -1 to pick none.
    """
    column = {cell: at for at, cell in enumerate(flippable_cells(net))}
    columns = np.full((len(choices) + 1, max(map(len, choices), default=1)), -1)
    for at, cells in enumerate(choices):
        columns[at, : len(cells)] = [column.get(cell, -1) for cell in cells]
    flips = np.zeros((len(settings), len(column) + 1), dtype=bool)
    np.put_along_axis(flips, columns[indices(settings)].reshape(len(settings), -1), True, axis=1)
    return flips[:, :-1]
