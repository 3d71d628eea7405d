"""Decides whether outages join a program with all their equations, or with the tangents of their limits."""

from __future__ import annotations

from ...engine.compiled import CompiledEngine
from ...problem.model import Model

# Of all outage cases together. Up to here IPOPT solves their equations about as fast as the tangents settle.
_MOST_NODES = 1000


def needs_tangents(model: Model, engine: CompiledEngine, cases: int) -> bool:
    """Say whether so many outage cases are too large for one program. A UPFC has no tangents."""
    has_upfc = engine.solve(model.space.start[None]).edits.upfcs is not None
    return cases * engine.snapshot.pattern.nodes > _MOST_NODES and not has_upfc
