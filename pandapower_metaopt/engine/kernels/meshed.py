"""Solves grids with voltage-holding generators by sparse Newton, eight candidates at once.

A node's unknowns are ``x = dθ + j d|V|/|V|`` and its equations are ``P + jQ``. A 2×2 block of the Jacobian
is kept as its two complex columns, the derivatives by angle and by magnitude. A node that holds its
voltage has ``d|V| = 0`` in place of its Q equation, so all candidates share one pattern and one pivot order.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..._utils.compilation import inlined, kernel, subroutine
from .arrays import Block, Demand, Edits, Network, Ratings, Solutions
from .blocks import NO_VOLTAGE_SQUARED, drawn_power, hand_over, lay_out, measure
from .currents import node_currents
from .lanes import LANES, Lanes, abs2, any_below, conj, if_below, imag, load, real, spread, store, times_j
from .pattern import Pattern

_LAST_STEP_PU = 2e-5  # convergence is quadratic, so the error after such a step is near 1e-10
# Relative to a node's own admittance. It is far above the error of a converged lane, and catches false ones.
_MAX_RESIDUAL = 1e-6
# Half as many again as pandapower's default of 10. A lane that diverges holds up its block for that long.
_MAX_ITERATIONS = 15


def spare_rows(pattern: Pattern) -> int:
    """Return the rows of working memory needed: two for each entry of the Jacobian."""
    return 2 * (pattern.nodes + 2 * len(pattern.low))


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
    on_currents: bool,
    negative_pivots: Array,
) -> None:
    """Solve the rows from ``start`` to ``stop`` of the edits, and write their results to ``out``.

    It also counts each row's ``negative_pivots``, which show whether its solution is the upper one.
    """
    for first in range(start, stop, LANES):
        lay_out(network, demand, edits, first, stop, block)
        running, negatives = spread(1.0), spread(0.0)
        for _ in range(_MAX_ITERATIONS):
            _linearise(pattern, network, block, demand.follows_voltage, on_currents)
            negatives = if_below(0.0, running, _eliminate(pattern, block), negatives)
            step = _advance(pattern, block, running)
            running = if_below(_LAST_STEP_PU**2, step, running, 0.0)
            if not any_below(0.0, running):
                break
        node_currents(pattern, block)
        failure = _check_residual(pattern, network, block, demand.follows_voltage)
        failure = if_below(0.0, running, np.nan, failure)
        measure(network, ratings, edits, first, stop, block)
        hand_over(network, demand, ratings, block, failure, first, stop, out)
        store(block.totals, 0, negatives)  # the totals have been handed over
        for lane in range(min(LANES, stop - first)):
            negative_pivots[first + lane] = block.totals[0, lane]


@subroutine
def _times(jacobian: Array, entry: int, x: Lanes) -> Lanes:
    """Return a 2×2 block of the Jacobian times a vector."""
    return load(jacobian, 2 * entry) * real(x) + load(jacobian, 2 * entry + 1) * imag(x)


@inlined
def _equations(network: Network, block: Block, node: int, value: Lanes) -> Lanes:
    """Return the parts of a node's ``P + jQ`` that count: only P while it holds its voltage."""
    if network.is_held[node]:
        return real(value) + times_j(imag(value) * load(block.is_free, node))
    return value


@inlined
def _add_term(network: Network, block: Block, entry: int, node: int, term: Lanes) -> None:
    """Add ``V_i conj(Y_ik V_k)`` to node i's power. Its derivatives by node k are ``−j`` and 1 times it."""
    store(block.flow, node, load(block.flow, node) + term)
    store(block.spare, 2 * entry, _equations(network, block, node, 0.0 - times_j(term)))
    store(block.spare, 2 * entry + 1, _equations(network, block, node, term))


@subroutine
def _linearise(
    pattern: Pattern, network: Network, block: Block, follows_voltage: bool, on_currents: bool
) -> None:
    """Write the Jacobian to ``spare``, and the power mismatches to ``flow``.

    With ``on_currents`` the diagonal takes a node's specified power, not its present one. That is Newton on
    currents, in which the network is linear, so a switch that closes across unequal voltages does not throw
    it off. Newton on powers is the more robust otherwise.
    """
    jacobian, voltage = block.spare, block.voltage
    for pair in pattern.fill:
        for row in range(4):
            store(jacobian, 2 * (pattern.nodes + 2 * pair) + row, 0.0)
    for node in range(pattern.nodes):
        store(block.flow, node, 0.0)
    for pair in pattern.wired:
        low, high, entry = pattern.low[pair], pattern.high[pair], pattern.nodes + 2 * pair
        across = load(voltage, high) * conj(load(voltage, low))
        _add_term(network, block, entry, high, across * conj(load(block.matrix, entry)))
        _add_term(network, block, entry + 1, low, conj(across * load(block.matrix, entry + 1)))
    for node in range(pattern.free):
        v = load(voltage, node)
        own, drawn = conj(load(block.matrix, node)) * abs2(v), drawn_power(block, node, follows_voltage)
        present = own + load(block.flow, node)
        injected = 0.0 - drawn if on_currents and not network.is_held[node] else present
        by_angle = _equations(network, block, node, times_j(injected - own))
        by_magnitude = own + injected + drawn - load(block.power, node)
        if network.is_held[node]:
            by_magnitude = if_below(0.0, load(block.is_free, node), by_magnitude, 1j)
        # An unsupplied node gets a unit pivot, and so stays without voltage.
        store(jacobian, 2 * node, if_below(abs2(v), NO_VOLTAGE_SQUARED, 1.0, by_angle))
        store(jacobian, 2 * node + 1, if_below(abs2(v), NO_VOLTAGE_SQUARED, 1j, by_magnitude))
        store(block.flow, node, _equations(network, block, node, present + drawn))


@subroutine
def _eliminate(pattern: Pattern, block: Block) -> Lanes:
    """Do block Gaussian elimination of the Jacobian and the mismatches, leaving a unit diagonal.

    Returns how many pivots had a negative determinant.
    """
    jacobian, flow, update, negatives = block.spare, block.flow, 0, spread(0.0)
    for node in range(pattern.free):
        by_angle, by_magnitude = load(jacobian, 2 * node), load(jacobian, 2 * node + 1)
        scale = 1.0 / imag(conj(by_angle) * by_magnitude)
        negatives = if_below(scale, 0.0, negatives + 1.0, negatives)
        store(jacobian, 2 * node, (imag(by_magnitude) - times_j(imag(by_angle))) * scale)
        store(jacobian, 2 * node + 1, (times_j(real(by_angle)) - real(by_magnitude)) * scale)
        mismatch = _times(jacobian, node, load(flow, node))
        store(flow, node, mismatch)
        begin, end = pattern.first_pair[node], pattern.first_pair[node + 1]
        for pair in range(begin, end):
            right = 2 * (pattern.nodes + 2 * pair + 1)
            store(jacobian, right, _times(jacobian, node, load(jacobian, right)))
            store(jacobian, right + 1, _times(jacobian, node, load(jacobian, right + 1)))
        for pair in range(begin, end):
            below, high = pattern.nodes + 2 * pair, pattern.high[pair]
            store(flow, high, load(flow, high) - _times(jacobian, below, mismatch))
            for other in range(begin, end):
                right, target = 2 * (pattern.nodes + 2 * other + 1), 2 * pattern.updated[update]
                angle_part = _times(jacobian, below, load(jacobian, right))
                magnitude_part = _times(jacobian, below, load(jacobian, right + 1))
                store(jacobian, target, load(jacobian, target) - angle_part)
                store(jacobian, target + 1, load(jacobian, target + 1) - magnitude_part)
                update += 1
    return negatives


@subroutine
def _advance(pattern: Pattern, block: Block, running: Lanes) -> Lanes:
    """Substitute back, move the running lanes' voltages, and return the squared length of the step."""
    step = spread(0.0)
    for node in range(pattern.free - 1, -1, -1):
        x = load(block.flow, node)
        for pair in range(pattern.first_pair[node], pattern.first_pair[node + 1]):
            x -= _times(block.spare, pattern.nodes + 2 * pair + 1, load(block.flow, pattern.high[pair]))
        store(block.flow, node, x)
        step = if_below(step, abs2(x), abs2(x), step)
        # (1 + jθ/2)² / |1 + jθ/2|² turns by nearly θ and keeps the magnitude exactly, without a sine.
        half_turn = 1.0 - times_j(real(x) * 0.5)
        old = load(block.voltage, node)
        new = old * (half_turn * half_turn) * ((1.0 - imag(x)) / abs2(half_turn))
        store(block.voltage, node, if_below(0.0, running, new, old))
    return step


@subroutine
def _check_residual(pattern: Pattern, network: Network, block: Block, follows_voltage: bool) -> Lanes:
    """Return NaN in the lanes whose equations do not hold, as after too small a pivot, and else 0."""
    failure = spread(0.0)
    for node in range(pattern.free):
        v = load(block.voltage, node)
        mismatch = v * conj(load(block.flow, node)) + drawn_power(block, node, follows_voltage)
        squared = abs2(_equations(network, block, node, mismatch))
        allowed = abs2(load(block.matrix, node) * v) * _MAX_RESIDUAL**2 + 1e-300
        failure = if_below(squared, allowed, failure, np.nan)
    return failure
