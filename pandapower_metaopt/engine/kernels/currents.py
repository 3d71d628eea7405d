"""Works out the current that each node feeds into the grid, from the voltages across its branches.

In ``matrix @ voltage`` the huge terms of a busbar's ideal switches would cancel, and leave their rounding in
a machine's power. Differences of nearly equal voltages are exact, as are sums of the switches' admittances.
"""

from __future__ import annotations

from ..._utils.compilation import inlined, subroutine
from .arrays import Block
from .lanes import load, store
from .pattern import Pattern


@subroutine
def node_currents(pattern: Pattern, block: Block) -> None:
    """Set ``flow = matrix @ voltage``. This overwrites ``spare``."""
    _begin(pattern, block, 0)
    for pair in pattern.wired:
        _add_pair(pattern, block, pair)
    _add_shunts(pattern, block, 0)


@subroutine
def source_currents(pattern: Pattern, block: Block) -> None:
    """Set ``flow = matrix @ voltage`` at the sources, whose rows factorising leaves as they are.

    A free node's ``flow`` gains each adjoining source's admittance times the voltage across it. This
    overwrites ``spare``.
    """
    _begin(pattern, block, pattern.free)
    for pair in range(pattern.first_pair[pattern.free], len(pattern.low)):
        _add_pair(pattern, block, pair)
    _add_shunts(pattern, block, pattern.free)


@inlined
def _begin(pattern: Pattern, block: Block, first_node: int) -> None:
    """Clear ``flow``, and begin in ``spare`` each matrix row's sum, which is the admittance to earth."""
    for node in range(first_node, pattern.nodes):
        store(block.flow, node, 0.0)
        store(block.spare, node, load(block.matrix, node))


@inlined
def _add_pair(pattern: Pattern, block: Block, pair: int) -> None:
    """Add the currents between two joined nodes to ``flow``, and their admittances to ``spare``."""
    low, high, entry = pattern.low[pair], pattern.high[pair], pattern.nodes + 2 * pair
    across = load(block.voltage, low) - load(block.voltage, high)
    at_high, at_low = load(block.matrix, entry), load(block.matrix, entry + 1)
    store(block.flow, high, load(block.flow, high) + at_high * across)
    store(block.flow, low, load(block.flow, low) - at_low * across)
    store(block.spare, high, load(block.spare, high) + at_high)
    store(block.spare, low, load(block.spare, low) + at_low)


@inlined
def _add_shunts(pattern: Pattern, block: Block, first_node: int) -> None:
    """Add each node's current to earth to ``flow``."""
    for node in range(first_node, pattern.nodes):
        store(block.flow, node, load(block.flow, node) + load(block.spare, node) * load(block.voltage, node))
