"""A study is four lists: controls, scenarios, limits and objective terms."""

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
    net: Net  # checked, and our own
    controls: Sequence[Control]
    scenarios: Sequence[Scenario]
    limits: Sequence[Limit]
    terms: Sequence[Term]
    outage_limits: Sequence[Limit] = ()  # that take their place after an outage
    engine: str = "auto"
    security: SecurityRule | None = None
    # What scenarios may add when they restate it:
    imposed: Sequence[Change] = ()  # that have made ``net`` of the net as given
    isolation: Sequence[Change] = ()  # those of them that an operator makes, before any control acts
    failure: Failure | None = None  # that is to be restored
    cases: Cases | None = None  # under each of which a candidate is solved
    priority: Callable[[State, Array], Array] | None = (
        None  # ranks by the objective, as a share of the start's
    )
    penalty: Callable[[ExistingViolations, float], ViolationPenalty] = (
        ViolationPenalty  # given the objective's size
    )


class Failure(NamedTuple):
    """The outage that a study restores, as the check of all outages would meet it."""

    study: Study  # of the net with the failed elements in service
    intact: Study  # of the net before the fault, where it was given after protection or an operator had acted
    board: Switchboard
    outage: Outage
    max_operations: int | None
    prices_operations: bool  # so that they are weighed against the objective, and do not come first


class SecurityRule(NamedTuple):
    """No outage of a line or transformer may fare worse than in the net as given."""

    switches: Switches  # that a restoration may move


class Scenario:
    """Something under which each candidate is solved. Every hook is optional."""

    work = 0  # what it adds to the cost of a row, in nodes solved by a kernel
    holds_after_outages = True  # whether an outage is judged under it too

    def restate(self, study: Study) -> Study:
        """The study as this scenario makes it, or an error if the two do not go together."""
        return study

    def quantities(self) -> dict[str, Callable[[Solution], Array]]:
        """What it adds to the state, for its own limits and figures."""
        return {}

    def obstacle(self, space: ControlSpace) -> str | None:
        """Why the kernels cannot serve it with these controls, if they cannot."""
        return None

    def figures(self, state: State) -> dict[str, Array]:
        return {}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        """For a result with these violations."""
        return []
