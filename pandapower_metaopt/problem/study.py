"""A study is four lists: controls, scenarios, limits and objective terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.space import ControlSpace
from ..elements.changes import Change
from ..engine.base import Solution
from ..engine.cases import Cases
from ..engine.state import State
from .limits.base import Limit
from .objectives.terms import Term
from .standing import StandingViolations, Surcharge


@dataclass(frozen=True, eq=False)
class Study:
    net: Net  # checked, and our own
    controls: Sequence[Control]
    scenarios: Sequence[Scenario]
    limits: Sequence[Limit]
    terms: Sequence[Term]
    engine: str = "auto"
    # What scenarios may add when they restate it:
    imposed: Sequence[Change] = ()  # that have made ``net`` of the net as given
    isolation: Sequence[Change] = ()  # those of them that an operator makes, before any control acts
    intact: Study | None = None  # assesses the net without them
    cases: Cases | None = None  # under each of which a candidate is solved
    priority: Callable[[State, Array], Array] | None = (
        None  # ranks by the objective, as a share of the start's
    )
    surcharge: Callable[[StandingViolations, float], Surcharge] = Surcharge  # given the objective's size


class Scenario:
    """Something under which each candidate is solved. Every hook is optional."""

    work = 0  # what it adds to the cost of a row, in nodes solved by a kernel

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
