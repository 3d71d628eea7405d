"""States the ideal switches that stay branches of the snapshot, since their current has a limit.

Their admittance is too great for IPOPT. So the current of each is a variable, and its ends have one voltage.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..._utils.arrays import Array, indices
from ...engine.snapshot import Snapshot
from ...problem.objectives.symbols import Expression
from .phasors import Phasors
from .program import Program, taken


def with_couplers(
    program: Program,
    snapshot: Snapshot,
    currents: list[Phasors],
    vm_pu: Expression,
    va: Expression,
    power_pu: float,
) -> list[Phasors]:
    """Return the currents into both ends of all branches, with variables for those of the ideal switches."""
    if not len(switches := snapshot.ideal_switches):
        return currents
    network, pattern = snapshot.network, snapshot.pattern
    ends = network.entries[switches][:, [0, 3]]
    for values, fixed in ((vm_pu, network.held_nodes), (va, np.arange(pattern.free, pattern.nodes))):
        if len(tied := ends[_independent(ends, fixed)]):
            program.constrain(taken(values, tied[:, 0]) - taken(values, tied[:, 1]))
    through = Phasors(*(program.variables(np.zeros(len(switches)))[0] * power_pu for _ in ("real", "imag")))
    return [currents[0].replaced(switches, through), currents[1].replaced(switches, through * -1.0)]


def _independent(ends: Array, fixed: Array) -> Array:
    """Return the switches whose equation follows neither from the others nor from the ``fixed`` nodes."""
    ends = np.where(np.isin(ends, fixed), -1, ends)
    joined = DisjointSet(ends.ravel().tolist())
    return indices([at for at, pair in enumerate(ends.tolist()) if joined.merge(*pair)])
