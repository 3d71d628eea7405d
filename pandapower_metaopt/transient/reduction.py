"""Reduces each candidate's network to the machines' inner nodes, during a fault and after it.

With loads as impedances the network is linear, so the swing equations need only this small matrix.
"""

from __future__ import annotations

from typing import NamedTuple

from .._utils.arrays import Array
from .._utils.compilation import subroutine
from ..engine.kernels.arrays import Block
from ..engine.kernels.currents import node_currents, source_currents
from ..engine.kernels.lanes import conj, load, reciprocal, store
from ..engine.kernels.pattern import Pattern
from ..engine.kernels.radial import factorise, substitute


class Disturbance(NamedTuple):
    """Holds the admittances that a fault or a tripped line adds to entries of the admittance matrix."""

    entries: Array
    admittance: Array


@subroutine
def loads_to_impedances(pattern: Pattern, block: Block) -> None:
    """Add to each node the admittance that takes its surplus current, so the state is an equilibrium."""
    node_currents(pattern, block)
    for node in range(pattern.free):
        surplus = load(block.flow, node) * reciprocal(load(block.voltage, node))
        store(block.matrix, node, load(block.matrix, node) - surplus)


@subroutine
def reduce(
    pattern: Pattern, block: Block, intact: Array, change: Disturbance, inner: Array, out: Array
) -> None:
    """Set ``out[i × machines + k] = E_i conj(Y_ik E_k)``, where ``inner`` holds each source's ``|E|``.

    Column k of the reduced matrix is the sources' currents when only source k has a voltage.
    """
    machines = pattern.nodes - pattern.free
    for entry in range(len(intact)):
        store(block.matrix, entry, load(intact, entry))
    for at in range(len(change.entries)):
        store(
            block.matrix, change.entries[at], load(block.matrix, change.entries[at]) + change.admittance[at]
        )
    factorise(pattern, block)
    for source in range(machines):
        for node in range(pattern.nodes):
            store(block.voltage, node, 0.0)
        store(block.voltage, pattern.free + source, 0.0 - load(inner, source))
        _currents_at_sources(pattern, block)
        substitute(pattern, block)
        store(block.voltage, pattern.free + source, load(inner, source))
        _currents_at_sources(pattern, block)
        for other in range(machines):
            store(
                out,
                other * machines + source,
                conj(load(block.flow, pattern.free + other)) * load(inner, other),
            )


@subroutine
def _currents_at_sources(pattern: Pattern, block: Block) -> None:
    """Set ``flow = Y V`` at the sources, and also at the free nodes if those have no voltage."""
    for node in range(pattern.free):
        store(block.flow, node, 0.0)
    source_currents(pattern, block)
