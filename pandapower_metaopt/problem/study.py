"""Defines a study, which is four lists: controls, scenarios, limits and objective terms.

The model and the methods know only these lists, so a new feature is a new member of one of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.space import ControlSpace
from ..controls.switches import Switches
from ..elements.changes import Change
from ..engine.base import Solution
from ..engine.cases import Cases
from ..engine.state import State
from ..topology.outages import Outage, Switchboard
from .existing_violations import ExistingViolations, ViolationPenalty
from .limits.base import Limit
from .objectives.terms import Term


@dataclass(frozen=True, eq=False)
class Study:
    """Holds all that a study is to do: what may change, under what, within which limits, and to what end."""

    net: Net  # a checked copy of the user's net
    controls: Sequence[Control]
    scenarios: Sequence[Scenario]
    limits: Sequence[Limit]
    terms: Sequence[Term]
    outage_limits: Sequence[Limit] = ()  # these replace ``limits`` after an outage
    engine: str = "auto"
    security: SecurityRule | None = None
    # Scenarios may set the rest when they restate the study.
    imposed: Sequence[Change] = ()  # the changes that turned the net as given into ``net``
    isolation: Sequence[Change] = ()  # those imposed changes that an operator makes, before any control acts
    failure: Failure | None = None  # the outage after which supply is to be restored
    cases: Cases | None = None  # a candidate is solved under each of these
    # Turns a state and its objective, as a share of the usual size, into the value to rank by.
    priority: Callable[[State, Array], Array] | None = None
    # Makes the penalty from the existing violations and the size of the objective.
    penalty: Callable[[ExistingViolations, float], ViolationPenalty] = ViolationPenalty


class Failure(NamedTuple):
    """Describes the outage that a study restores, as the check of all outages would meet it."""

    study: Study  # of the net with the failed elements in service
    intact: Study  # of the net before the fault, where it was given after protection or an operator had acted
    board: Switchboard
    outage: Outage
    max_operations: int | None
    prices_operations: bool  # whether operations are weighed against the objective, or come before it


class SecurityRule(NamedTuple):
    """Says which outages a study's result must survive."""

    switches: Switches  # that a restoration may move
    outages: tuple[tuple[str, int], ...] | None  # none may be insecure; None is all lines and transformers
    keeps_as_given: bool  # no outage of a line or transformer may fare worse than in the net as given


class Scenario:
    """Describes conditions under which each candidate is solved.

    A subclass overrides the methods it needs.
    """

    work = 0  # what it adds to the cost of a row, in nodes solved by a kernel
    holds_after_outages = True  # whether an outage is judged under it too

    def restate(self, study: Study) -> Study:
        """Return the study as this scenario changes it, or raise if the two do not go together."""
        return study

    def quantities(self) -> dict[str, Callable[[Solution], Array]]:
        """Return the quantities that it adds to the state for its limits and figures, each as a function."""
        return {}

    def obstacle(self, space: ControlSpace) -> str | None:
        """Return why the compiled engine cannot serve it with these controls, or None if it can."""
        return None

    def figures(self, state: State) -> dict[str, Array]:
        """Return the figures that it adds to a result, by name."""
        return {}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        """Return its notes for a result that has these violations."""
        return []
