"""States the ideal switches that stay branches of the snapshot, since they may open or have a rating.

Their admittance is too great for IPOPT. So the current of each is a variable, and its ends have one voltage.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Expression
from .grids import Grids
from .matrices import picked, taken
from .phasors import Phasors
from .program import Program


def with_couplers(
    program: Program,
    grids: Grids,
    currents: list[Phasors],
    vm_pu: Expression,
    va: Expression,
    power_pu: float,
) -> list[Phasors]:
    """Return the currents into both ends of all branches, with variables for those of the ideal switches."""
    if not len(switches := grids.snapshot.ideal_switches):
        return currents
    ends, is_closed, pattern = grids.ends[:, switches].T, grids.is_closed[:, switches], grids.snapshot.pattern
    is_source = np.broadcast_to(np.arange(pattern.nodes) >= pattern.free, grids.is_held.shape)
    for values, is_fixed in ((vm_pu, grids.is_held), (va, is_source)):
        # All fixed nodes count as node -1, and an open switch joins that to itself.
        pairs = np.where(is_fixed[:, ends] | ~is_closed[:, :, None], -1, ends)
        kinds, kind = np.unique(pairs, axis=0, return_inverse=True)
        is_tied = np.array([_is_independent(each) for each in kinds])[kind.ravel()]
        program.constrain(picked(taken(values, ends[:, 0]) - taken(values, ends[:, 1]), is_tied))
    parts = (program.variables_where(is_closed, np.zeros(is_closed.shape))[0] for _ in ("real", "imag"))
    through = Phasors(*parts) * power_pu
    return [currents[0].replaced(switches, through), currents[1].replaced(switches, through * -1.0)]


def _is_independent(ends: Array) -> list[bool]:
    """Say for each switch whether it joins nodes that those before it have not joined."""
    joined = DisjointSet(ends.ravel().tolist())
    return [joined.merge(*pair) for pair in ends.tolist()]
