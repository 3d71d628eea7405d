"""Solves grids in which only sources hold a voltage: radial ones, and those with fixed loops.

It iterates ``V = Y⁻¹ (I_source − conj(S / V))``. On a tree, the two substitutions through the factors of
``Y`` are the classic backward and forward sweeps. Factorising over the pattern of *all* branches, open ones
as zeros, gives every candidate the same instructions whatever its tree, so eight are solved at once.

A sweep conjugates the error, so its slowest modes shrink by ``+ρ`` and ``−ρ``, and both by ``ρ²`` in two.
Aitken's extrapolation over two sweeps removes them, which halves the sweeps under a heavy load.
"""

from __future__ import annotations

import numpy as np

from ..._utils.compilation import inlined, kernel, subroutine
from .arrays import Block, Demand, Edits, Network, Ratings, Solutions
from .blocks import NO_VOLTAGE_SQUARED, drawn_power, hand_over, lay_out, measure
from .currents import source_currents
from .lanes import (
    LANES,
    Lanes,
    abs2,
    any_below,
    conj,
    if_below,
    larger,
    load,
    reciprocal,
    smaller,
    spread,
    store,
)
from .pattern import Pattern

# The last step of any voltage. It is far below the 1e-6 pu to which the kernels must agree with pandapower.
_TOLERANCE_PU = 1e-10
_MAX_SWEEPS = 400  # reached only at the very nose of the voltage curve
_ROUND = 4  # sweeps, after which the faster modes have died down
# The longest extrapolation, in the distance that the last two sweeps covered. By judgement, it balances speed
# near the nose against overshooting.
_LONGEST_LEAP = 10.0


def spare_rows(pattern: Pattern) -> int:
    """Return the rows of working memory needed: by node, the sources' current and an earlier voltage."""
    return 2 * pattern.nodes


@kernel
def solve(
    pattern: Pattern,
    network: Network,
    demand: Demand,
    ratings: Ratings,
    edits: Edits,
    start: int,
    stop: int,
    block: Block,
    out: Solutions,
) -> None:
    """Solve the rows from ``start`` to ``stop`` of the edits, and write their results to ``out``."""
    for first in range(start, stop, LANES):
        lay_out(network, demand, edits, first, stop, block)
        _inject_sources(pattern, block)
        factorise(pattern, block)
        failure = _iterate(pattern, block, demand.follows_voltage)
        measure(network, ratings, edits, first, stop, block)
        source_currents(pattern, block)
        hand_over(network, demand, ratings, block, failure, first, stop, out)


@subroutine
def _inject_sources(pattern: Pattern, block: Block) -> None:
    """Set ``spare = Y[:, sources] @ V[sources]`` at the free nodes."""
    for node in range(pattern.nodes):
        store(block.spare, node, 0.0)
    for pair in range(pattern.first_pair[pattern.free], len(pattern.low)):
        low, high, entry = pattern.low[pair], pattern.high[pair], pattern.nodes + 2 * pair
        into_high = load(block.matrix, entry) * load(block.voltage, low)
        into_low = load(block.matrix, entry + 1) * load(block.voltage, high)
        store(block.spare, high, load(block.spare, high) + into_high)
        store(block.spare, low, load(block.spare, low) + into_low)


@subroutine
def factorise(pattern: Pattern, block: Block) -> None:
    """Factorise ``Y = L U`` in place, with the reciprocals of the pivots on the diagonal."""
    matrix, update = block.matrix, 0
    for node in range(pattern.free):
        pivot = reciprocal(load(matrix, node))
        store(matrix, node, pivot)
        begin = pattern.nodes + 2 * pattern.first_pair[node]
        end = pattern.nodes + 2 * pattern.first_pair[node + 1]
        for below in range(begin, end, 2):
            factor = load(matrix, below) * pivot
            store(matrix, below, factor)
            for right in range(begin + 1, end, 2):
                target = pattern.updated[update]
                store(matrix, target, load(matrix, target) - factor * load(matrix, right))
                update += 1


@subroutine
def _iterate(pattern: Pattern, block: Block, follows_voltage: bool) -> Lanes:
    """Sweep until each lane settles or fails, and return 0 or NaN for it.

    A finished lane no longer moves, so no lane affects another.
    """
    running, failure, last_step = spread(1.0), spread(np.nan), spread(np.inf)
    leap, longest, round_step = spread(0.0), spread(_LONGEST_LEAP), spread(np.inf)
    for node in range(pattern.free):
        store(block.flow, node, 0.0 - load(block.spare, node))
    _sweep(pattern, block, running, follows_voltage)  # no load: this also finds each node's phase shift
    for sweep in range(_MAX_SWEEPS):
        if sweep % _ROUND == _ROUND - 1:
            for node in range(pattern.free):
                store(block.spare, pattern.nodes + node, load(block.voltage, node))
        step = _sweep(pattern, block, running, follows_voltage)
        failure = if_below(step, running * _TOLERANCE_PU**2, 0.0, failure)
        running = if_below(step, _TOLERANCE_PU**2, 0.0, running)
        ends_round = sweep > 0 and sweep % _ROUND == 0
        if ends_round:  # a step that grows means that there is no solution, unless a leap caused it
            has_leapt = if_below(0.0, leap, running, 0.0)
            running = if_below(step, last_step, running, has_leapt)
            longest = if_below(step, smaller(last_step, round_step), longest, 0.0)  # no more after a setback
            leap, round_step = smaller(larger(step / (last_step - step), spread(0.0)), longest), step
        if not any_below(0.0, running):
            break
        if ends_round:
            _extrapolate(pattern, block, running, leap, follows_voltage)
        last_step = step
    return failure


@subroutine
def _sweep(pattern: Pattern, block: Block, running: Lanes, follows_voltage: bool) -> Lanes:
    """Solve for the currents in ``flow``, leave the next currents there, and return the squared step."""
    step = spread(0.0)
    _gather_currents(pattern, block)
    for node in range(pattern.free - 1, -1, -1):
        old, new = load(block.voltage, node), _voltage_at(pattern, block, node)
        step = larger(step, abs2(new - old))
        _move_to(block, node, if_below(0.0, running, new, old), follows_voltage)
    return step


@subroutine
def _extrapolate(pattern: Pattern, block: Block, running: Lanes, leap: Lanes, follows_voltage: bool) -> None:
    """Move each voltage on by ``leap`` times what the last two sweeps moved it."""
    for node in range(pattern.free):
        old = load(block.voltage, node)
        new = old + (old - load(block.spare, pattern.nodes + node)) * leap
        _move_to(block, node, if_below(0.0, running, new, old), follows_voltage)


@inlined
def _move_to(block: Block, node: int, voltage: Lanes, follows_voltage: bool) -> None:
    """Set a node's voltage, and the current that then flows into it."""
    store(block.voltage, node, voltage)
    squared = abs2(voltage)
    drawn = conj(drawn_power(block, node, follows_voltage)) * voltage
    store(
        block.flow,
        node,
        drawn * if_below(squared, NO_VOLTAGE_SQUARED, 0.0, -1.0 / squared) - load(block.spare, node),
    )


@subroutine
def substitute(pattern: Pattern, block: Block) -> None:
    """Set ``voltage = Y⁻¹ flow`` at the free nodes."""
    _gather_currents(pattern, block)
    for node in range(pattern.free - 1, -1, -1):
        store(block.voltage, node, _voltage_at(pattern, block, node))


@inlined
def _gather_currents(pattern: Pattern, block: Block) -> None:
    """Do the backward sweep, ``flow = L⁻¹ flow``."""
    for pair in range(pattern.first_pair[pattern.free]):
        high, factor = pattern.high[pair], load(block.matrix, pattern.nodes + 2 * pair)
        store(block.flow, high, load(block.flow, high) - factor * load(block.flow, pattern.low[pair]))


@inlined
def _voltage_at(pattern: Pattern, block: Block, node: int) -> Lanes:
    """Return a node's voltage from those nearer to the sources, which is one step of the forward sweep."""
    current = load(block.flow, node)
    for pair in range(pattern.first_pair[node], pattern.first_pair[node + 1]):
        current -= load(block.matrix, pattern.nodes + 2 * pair + 1) * load(block.voltage, pattern.high[pair])
    return current * load(block.matrix, node)
