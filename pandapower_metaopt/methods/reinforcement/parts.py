"""Splits a grid into parts that share no branch, so that each part can be planned apart.

Parts meet only at sources, which hold their voltage. A measure in one part therefore changes nothing in
another, and one power flow can try a measure in each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from ..._utils.arrays import Array
from ...controls.reinforcement.control import MeasureVariables
from ...problem.limits.base import Limit
from ...problem.model import Model

NO_PART = -1  # for a limit that may depend on the whole grid, such as a user's constraint


class Parts(NamedTuple):
    """Holds the number of the part that each variable, and each margin to a limit, belongs to."""

    of_variable: Array
    of_margin: Array
    of_element: Sequence[Array] = ()  # for each of the model's limits


def one_part(model: Model, margins: int) -> Parts:
    """Return the whole grid as a single part."""
    return Parts(np.zeros(model.space.dimension, dtype=np.int64), np.zeros(margins, dtype=np.int64))


def separate_parts(model: Model, measures: MeasureVariables, span: slice) -> Parts:
    """Return the parts of a model that runs on the kernels. Only the measures belong to any."""
    assert model.compiled is not None
    snapshot = model.compiled.snapshot
    ends, nodes = snapshot.network.entries[:, [0, 3]], snapshot.pattern.nodes
    inner = ends[(ends < snapshot.pattern.free).all(axis=1)]  # the sources are the last nodes
    graph = coo_matrix((np.ones(len(inner)), inner.T), (nodes, nodes))
    of_node = csgraph.connected_components(graph, directed=False)[1]
    of_branch = np.append(of_node[ends.min(axis=1)], NO_PART)
    of_node = np.append(of_node, NO_PART)

    def of_elements(limit: Limit) -> Array:
        if limit.table == "bus":
            return of_node[snapshot.bus_node]
        if limit.table in snapshot.branches:
            return of_branch[snapshot.branches[limit.table][:, 0]]
        return np.full(len(limit.index), NO_PART)

    of_variable = np.full(model.space.dimension, NO_PART)
    of_variable[span] = of_branch[measures.choices(snapshot).branch]
    of_element = [of_elements(limit) for limit in model.limits]
    of_one_case = [
        part[np.broadcast_to(np.isfinite(bound), len(part))]
        for limit, part in zip(model.limits, of_element, strict=True)
        for bound in (limit.low, limit.high)
    ]
    of_margin = np.tile(np.concatenate(of_one_case), len(model.cases) if model.cases else 1)
    return Parts(of_variable, of_margin, of_element)
