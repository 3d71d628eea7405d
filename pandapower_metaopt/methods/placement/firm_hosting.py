"""Finds the firm hosting capacity: the most power that each bus alone can take, and survive some outages.

The capacity lies between two bounds. The upper one starts at the intact capacity. The lower one is the least
that any outage allows with the restorations that are known for it. Only that outage needs a search for a
better restoration, and what this finds serves all buses. If it finds none, the upper bound falls to the
lower. At last each capacity is verified at all steps, and by the search of an outage check wherever that
might miss the restoration on which the capacity relies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.model import Model
from ...problem.study import SecurityRule
from ...topology.outages import Element
from ..cases.time_series import TimeSeries
from ..restoration.restorer import do_nothing
from ..security.restorers import Restorers
from .connection_outage import ConnectionOutage
from .hosting import ENDLESS_MW, Cause
from .known_capacities import KnownCapacities

_FEW_STEPS = 8  # up to this many are all judged from the start; of more, the extreme ones
_INTACT = -1  # in place of the number of an outage


class Binding(NamedTuple):
    """Names the outage that sets a bus's capacity, the limit that then binds, and the place of the step."""

    outage: Element
    cause: Cause
    step: int


class FirmHosting:
    """Finds the firm capacities of some buses, given by their places in ``net.bus`` and intact capacities."""

    def __init__(self, model: Model, rule: SecurityRule, buses: Array, intact_mw: Array) -> None:
        self.restorers = Restorers(model, rule, do_nothing)
        self._intact_mw = intact_mw
        self._most_mw = np.minimum(intact_mw, ENDLESS_MW)  # by bus: the upper bound
        self._set_by = np.full(len(buses), _INTACT)  # by bus: the number of the outage that has set it
        self.unsolved: list[Element] = []  # left out, since they have no power flow solution as given
        outages = list(self._outages(model))
        self.insecure = [each.element for each in outages if each.was_insecure]
        # The insecure ones come first, since they often allow nothing, and the others then need no look.
        outages.sort(key=lambda each: not each.was_insecure)
        self._known = [KnownCapacities(each, buses) for each in outages]

    def _outages(self, model: Model) -> Iterator[ConnectionOutage]:
        """Yield the outage of each switching zone, restored in the net as given."""
        restorers, restorer = self.restorers, self.restorers.as_given
        steps = list(range(len(restorer.steps)))
        if len(steps) > _FEW_STEPS:
            steps = list(TimeSeries.of(model, None).extreme_steps)
        for isolated in restorers.isolated(restorer, restorers.zones):
            restored = restorers.restored(restorer, isolated)
            if np.isinf(restored.by_step.violation).any():
                self.unsolved.append(isolated.outage.failed[0])
            else:
                judged_steps = sorted({*steps, restored.by_step.worst})
                yield ConnectionOutage(restorer, isolated, restored, judged_steps)

    def capacities(self, tick: Callable[[int], object]) -> Array:
        """Return the capacities, and call ``tick`` with the number of further buses that are done."""
        unverified, done = np.arange(len(self._most_mw)), 0
        while len(unverified):
            while len(open_buses := self._open_buses()):
                tick(newly_done := max(0, len(self._most_mw) - len(open_buses) - done))
                done += newly_done
                self._raise_lower_bounds(open_buses)
            unverified = self._failing(unverified[self._most_mw[unverified] > 0])
        tick(len(self._most_mw) - done)
        return np.where(self._set_by == _INTACT, self._intact_mw, self._most_mw)

    def _known_mw(self) -> Array:
        """Return what each bus is known to take, as outages × buses."""
        return np.array([each.p_mw for each in self._known]).reshape(len(self._known), len(self._most_mw))

    def _open_buses(self) -> Array:
        """Return the buses whose bounds have not met."""
        return np.flatnonzero((self._known_mw() < self._most_mw).any(axis=0))

    def _raise_lower_bounds(self, at: Array) -> None:
        """Improve, for each of some buses, on the outage that allows it least."""
        weakest = self._known_mw()[:, at].argmin(axis=0)
        for number in np.unique(weakest):
            known = self._known[number]
            exact = known.raise_towards(at[weakest == number], self._most_mw)
            self._lower_upper_bounds(exact, known.p_mw[exact], number)

    def _lower_upper_bounds(self, at: Array, p_mw: Array, number: int) -> None:
        falls = p_mw < self._most_mw[at]
        self._most_mw[at[falls]], self._set_by[at[falls]] = p_mw[falls], number

    def _failing(self, at: Array) -> Array:
        """Verify the capacities of some buses after all outages, and return those that fail."""
        passing = at
        # The outages that set most capacities come first, so that few searches go to a power that falls.
        for number in sorted(range(len(self._known)), key=lambda each: -(self._set_by[at] == each).sum()):
            known, p_mw = self._known[number], self._most_mw[passing]
            self._lower_upper_bounds(passing, known.verified_mw(passing, p_mw), number)
            passing = passing[known.p_mw[passing] >= p_mw]
        return np.setdiff1d(at, passing)

    def bindings(self) -> dict[int, Binding]:
        """Return what sets the capacity of each bus that takes less than in the intact net."""
        found = {}
        for at in np.flatnonzero(self._set_by != _INTACT).tolist():
            outage, connection = self._binding_connection(at)
            found[at] = Binding(outage.element, *outage.cause(connection))
        return found

    def is_confirmed(self, at: int, binding: Binding) -> bool:
        """Say whether pandapower finds that a bus's capacity survives the outage that sets it."""
        outage, connection = self._binding_connection(at)
        return outage.is_confirmed(connection, binding.step)

    def _binding_connection(self, at: int) -> tuple[ConnectionOutage, Array]:
        known = self._known[self._set_by[at]]
        return known.outage, known.connections(at, self._most_mw[at])[0]
