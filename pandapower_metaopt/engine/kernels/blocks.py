"""Lays out a block of eight candidates, and measures its solution, for both power flow kernels.

Each candidate has one lane of every array (see ``lanes.py``), so that one instruction serves all eight.
"""

from __future__ import annotations

from ..._utils.arrays import Array
from ..._utils.compilation import inlined, subroutine
from .arrays import Block, Demand, Edits, Network, Ratings, Solutions
from .lanes import (
    LANES,
    Lanes,
    abs2,
    add_to_lane,
    conj,
    get_lane,
    if_below,
    larger,
    load,
    real,
    set_lane,
    spread,
    sqrt,
    store,
)

# A node below 1e-4 pu is unsupplied. Such a node solves to 0, and no supplied one comes near that.
NO_VOLTAGE_SQUARED = 1e-8


@subroutine
def lay_out(network: Network, demand: Demand, edits: Edits, first: int, stop: int, block: Block) -> None:
    """Fill the block with the candidates from ``first`` on. Lanes past ``stop`` repeat the last one."""
    for entry in range(len(network.matrix)):
        store(block.matrix, entry, network.matrix[entry])
    step = edits.step[first]
    for node in network.held_nodes:
        store(block.is_free, node, 0.0)
    for node in range(len(network.voltage)):
        store(block.voltage, node, network.voltage[node])
        store(block.power, node, demand.power[step, node])
    for lane in range(LANES):
        row = min(first + lane, stop - 1)
        if demand.follows_voltage or edits.step[row] != step:
            _lay_out_demand(demand, edits.step[row], lane, block)
        _apply_edits(network, edits, row, lane, block)
    for at in range(edits.held_node.shape[1]):
        for lane in range(LANES):  # the totals are not needed yet
            block.totals[0, lane] = edits.held_vm_pu[min(first + lane, stop - 1), at]
        node = edits.held_node[first, at]
        given = load(block.voltage, node)
        held = given * (load(block.totals, 0) / sqrt(abs2(given)))
        store(block.voltage, node, if_below(abs2(given), NO_VOLTAGE_SQUARED, given, held))


@subroutine
def _lay_out_demand(demand: Demand, step: int, lane: int, block: Block) -> None:
    """Write the demand of one step into one lane."""
    for node in range(demand.power.shape[1]):
        set_lane(block.power, node, lane, demand.power[step, node])
        if demand.follows_voltage:
            set_lane(block.current, node, lane, demand.current[step, node])
            add_to_lane(block.matrix, node, lane, demand.impedance[step, node].conjugate())


@subroutine
def _apply_edits(network: Network, edits: Edits, row: int, lane: int, block: Block) -> None:
    """Make the edits of one candidate in its lane."""
    for at in range(edits.branch.shape[1]):
        branch = edits.branch[row, at]
        for corner in range(4 if branch >= 0 else 0):
            change = edits.admittance[row, at, corner] - network.admittance[branch, corner]
            add_to_lane(block.matrix, network.entries[branch, corner], lane, change)
    for at in range(edits.node.shape[1]):
        add_to_lane(block.power, edits.node[row, at], lane, edits.power[row, at])
        add_to_lane(block.current, edits.node[row, at], lane, edits.current[row, at])
        add_to_lane(block.matrix, edits.node[row, at], lane, edits.shunt[row, at])
    for node in range(edits.first_guess.shape[1]):
        set_lane(block.voltage, node, lane, edits.first_guess[row, node])
    for at in range(edits.is_released.shape[1]):
        block.is_free[network.held_nodes[at], lane] = edits.is_released[row, at]
    # Tied to earth, an unsupplied node solves to no voltage, where an island would be singular.
    for node in range(edits.is_unsupplied.shape[1]):
        if edits.is_unsupplied[row, node]:
            add_to_lane(block.matrix, node, lane, 1.0 + 0j)
            set_lane(block.voltage, node, lane, 0j)
            set_lane(block.power, node, lane, 0j)


@inlined
def drawn_power(block: Block, node: int, follows_voltage: bool) -> Lanes:
    """Return a node's demand at its present voltage, less the impedance share, which is in the matrix."""
    power = load(block.power, node)
    if follows_voltage:
        power += load(block.current, node) * sqrt(abs2(load(block.voltage, node)))
    return power


@subroutine
def measure(network: Network, ratings: Ratings, edits: Edits, first: int, stop: int, block: Block) -> None:
    """Sum the loss and the excess over all limits into ``block.totals``."""
    _branch_flows(network, edits, first, stop, block)
    loss = violation = spread(0.0)
    for switch in range(len(ratings.switch_branch)):
        branch = ratings.switch_branch[switch]
        violation += larger(spread(0.0), _loading(block, branch, ratings.switch_per_current, switch) - 1.0)
    _rerate(edits, first, stop, block)
    for branch in range(len(network.admittance)):
        loss += load(block.end_flows, 3 * branch) * network.is_lossy[branch]
        for end in range(2 if ratings.is_by_power[branch] else 0):
            squared = abs2(load(block.voltage, network.entries[branch, 3 * end]))
            store(
                block.end_flows, 3 * branch + 1 + end, load(block.end_flows, 3 * branch + 1 + end) * squared
            )
        loading = _loading(block, branch, ratings.loading_per_current, branch)
        store(block.end_flows, 3 * branch + 1, loading)
        violation += larger(spread(0.0), loading - ratings.max_loading[branch])
    for bus in range(len(ratings.bus_node)):
        squared = abs2(load(block.voltage, ratings.bus_node[bus]))
        vm_pu = sqrt(squared)
        excess = larger(spread(0.0), larger(ratings.min_vm_pu[bus] - vm_pu, vm_pu - ratings.max_vm_pu[bus]))
        violation += if_below(squared, NO_VOLTAGE_SQUARED, 0.0, excess)
    store(block.totals, 0, loss)
    store(block.totals, 1, violation)


@subroutine
def _rerate(edits: Edits, first: int, stop: int, block: Block) -> None:
    """Scale the squared currents of the branches whose rating is edited, so that the usual rating serves."""
    for lane in range(min(LANES, stop - first)):
        for at in range(edits.rerated.shape[1]):
            branch = edits.rerated[first + lane, at]
            for end in range(2 if branch >= 0 else 0):
                block.end_flows[3 * branch + 1 + end, lane] /= edits.rating_share[first + lane, at] ** 2


@inlined
def _loading(block: Block, branch: int, per_current: Array, row: int) -> Lanes:
    """Return a branch's loading as a share of its rating, at the end where that is larger."""
    at_from = load(block.end_flows, 3 * branch + 1) * per_current[row, 0] ** 2
    return sqrt(larger(at_from, load(block.end_flows, 3 * branch + 2) * per_current[row, 1] ** 2))


@subroutine
def _branch_flows(network: Network, edits: Edits, first: int, stop: int, block: Block) -> None:
    """Write each branch's loss, and the squared currents at its ends, to ``block.end_flows``."""
    for branch in range(len(network.admittance)):
        y = network.admittance[branch]
        v_from = load(block.voltage, network.entries[branch, 0])
        v_to = load(block.voltage, network.entries[branch, 3])
        i_from, i_to = y[0] * v_from + y[1] * v_to, y[2] * v_from + y[3] * v_to
        store(block.end_flows, 3 * branch, real(v_from * conj(i_from) + v_to * conj(i_to)))
        store(block.end_flows, 3 * branch + 1, abs2(i_from))
        store(block.end_flows, 3 * branch + 2, abs2(i_to))
    for lane in range(min(LANES, stop - first)):
        for at in range(edits.branch.shape[1]):
            branch = edits.branch[first + lane, at]
            if branch >= 0:
                _edited_branch_flow(network, branch, edits.admittance[first + lane, at], lane, block)


@inlined
def _edited_branch_flow(network: Network, branch: int, y: Array, lane: int, block: Block) -> None:
    """Write the flows of one branch in one lane again, with its edited admittances ``y``."""
    v_from = get_lane(block.voltage, network.entries[branch, 0], lane)
    v_to = get_lane(block.voltage, network.entries[branch, 3], lane)
    i_from, i_to = y[0] * v_from + y[1] * v_to, y[2] * v_from + y[3] * v_to
    block.end_flows[3 * branch, lane] = (v_from * i_from.conjugate() + v_to * i_to.conjugate()).real
    block.end_flows[3 * branch + 1, lane] = i_from.real**2 + i_from.imag**2
    block.end_flows[3 * branch + 2, lane] = i_to.real**2 + i_to.imag**2


@subroutine
def hand_over(
    network: Network,
    demand: Demand,
    ratings: Ratings,
    block: Block,
    failure: Lanes,
    first: int,
    stop: int,
    out: Solutions,
) -> None:
    """Work out the generation and the sources' excess, and copy the block's lanes to their rows of ``out``.

    ``failure`` is NaN in a lane without a solution, else 0.
    """
    store(block.totals, 0, load(block.totals, 0) + failure)
    for node in network.held_nodes:
        into_grid = load(block.voltage, node) * conj(load(block.flow, node))
        store(block.flow, node, into_grid + drawn_power(block, node, demand.follows_voltage))
    for source in range(len(ratings.source_node)):
        excess = (
            real(load(block.flow, ratings.source_node[source])) * ratings.source_gain[source]
            - ratings.source_room[source]
        )
        store(block.totals, 1, load(block.totals, 1) + larger(spread(0.0), excess))
    for lane in range(min(LANES, stop - first)):
        row = first + lane
        out.loss[row], out.violation[row] = block.totals[0, lane], block.totals[1, lane]
        for at in range(out.generation.shape[1]):
            out.generation[row, at] = get_lane(block.flow, network.held_nodes[at], lane)
        for node in range(out.voltage.shape[1]):
            out.voltage[row, node] = get_lane(block.voltage, node, lane)
        for branch in range(out.loading.shape[1]):
            out.loading[row, branch] = block.end_flows[3 * branch + 1, lane]
