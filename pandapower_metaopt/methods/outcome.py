"""Defines what a search hands over to be confirmed and reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._utils.arrays import Array
from ..problem.model import Model
from ..search.run import Run
from ..topology.outages import Element
from .relief import Baseline
from .restoration.single import Restored
from .security.search import Secured


@dataclass(frozen=True)
class Outcome:
    """Holds what a search has found, before pandapower confirms it."""

    run: Run
    model: Model  # as the search left it
    candidates: list[Array]  # the best settings, best first
    proven_optimal: bool
    baseline: Baseline
    restored: Restored | None = None
    secured: Secured | None = None
    # By each candidate of a reinforcement that is built, the search without it, if each had one of its own.
    without_candidate: Mapping[Element, Outcome] = field(default_factory=dict)
    is_chosen: bool = False  # whether the first candidate is the result, whatever pandapower finds
