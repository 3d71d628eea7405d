"""Defines the arrays that the power flow kernels read and write. Everything is in per unit.

They are named tuples, since compiled code can take those. A node is a bus of pandapower's internal model.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._utils.arrays import Array
from .lanes import lane_array
from .pattern import Pattern


class Network(NamedTuple):
    """Holds the grid that all candidates share, with every movable switch closed."""

    matrix: Array  # the admittance matrix, as entries of the pattern
    admittance: Array  # branches × (ff, ft, tf, tt)
    entries: Array  # branches × the same four; ff and tt are also the branch's nodes
    is_lossy: Array  # 1.0 where a branch counts towards the loss
    voltage: Array  # by node: the set-point where it is held, else a first guess
    is_held: Array  # by node: a source or a generator fixes its voltage magnitude
    held_nodes: Array


class Demand(NamedTuple):
    """Says what each node draws, as steps × nodes: ``S = power + current * |V| + impedance * |V|²``."""

    power: Array
    current: Array
    impedance: Array
    follows_voltage: bool  # False where the last two are all zero; one row of them then serves all steps


class Ratings(NamedTuple):
    """Holds the limits whose excesses the kernels sum into a candidate's violation."""

    bus_node: Array
    min_vm_pu: Array
    max_vm_pu: Array
    loading_per_current: Array  # branches × ends, as a share of the rating
    max_loading: Array
    is_by_power: Array  # by branch: its loading is that share times the voltage
    switch_branch: Array  # of each switch that has a rating ...
    switch_per_current: Array  # ... the same as ``loading_per_current``
    source_node: Array  # of each source that has a cap: its excess is gain × generation − room
    source_gain: Array
    source_room: Array


class Edits(NamedTuple):
    """Says how each candidate differs from the network. Each array has one row a candidate."""

    step: Array  # its row of the demand
    branch: Array  # these branches, each at most once, and -1 for none ...
    admittance: Array  # ... have these four admittances
    rerated: Array  # these branches, and -1 for none ...
    rating_share: Array  # ... have this share of their rating
    node: Array  # these nodes ...
    power: Array  # ... draw this much more ...
    current: Array  # ... and this much more for each per unit of voltage ...
    shunt: Array  # ... and have this much more admittance to earth
    held_node: Array  # these nodes, which are the same in each row ...
    held_vm_pu: Array  # ... have this set-point
    first_guess: Array  # by node; no columns where the network's own serves
    is_released: Array  # by held node: it is at a limit, and lets its voltage go; no columns where none is
    is_unsupplied: Array  # by node; no columns where all have supply


class Upfcs(NamedTuple):
    """Holds the UPFCs of each candidate, as candidates × UPFCs. Angles count from the bus voltage."""

    is_built: Array
    branch: Array
    at_to_end: Array
    series: Array
    shunt: Array
    series_impedance: Array
    shunt_admittance: Array


class Solutions(NamedTuple):
    """Holds the results, with one row a candidate. The last three have no columns unless they are wanted."""

    loss: Array  # NaN where the power flow has no solution
    violation: Array
    generation: Array  # at the held nodes
    voltage: Array
    loading: Array


class Block(NamedTuple):
    """Holds one thread's working memory: lane arrays for the eight candidates that it is solving."""

    matrix: Array
    voltage: Array
    power: Array
    current: Array
    flow: Array  # a right-hand side, then its solution
    spare: Array  # the kernel's own
    end_flows: Array  # real, three rows a branch: its loss, and the squared current at each end
    totals: Array  # real: loss, violation
    is_free: Array  # real, by node: 1 where a held node is released


def new_block(pattern: Pattern, network: Network, spare_rows: int) -> Block:
    """Allocate a block, with ``spare_rows`` for the kernel's own use."""
    by_node = (lane_array(pattern.nodes) for _ in range(4))
    return Block(
        lane_array(len(network.matrix)),
        *by_node,
        lane_array(spare_rows),
        lane_array(3 * len(network.admittance), is_complex=False),
        lane_array(2, is_complex=False),
        lane_array(pattern.nodes, is_complex=False),
    )  # type: ignore[call-arg]
