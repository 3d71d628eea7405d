"""Judges new connections after one outage, many in a batch, by the rules of ``check_outages``.

A connection is a row of three: the number of the known restoration that is to follow the outage, the place
of the bus in ``net.bus``, and the power in MW.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...engine.cases import Cases
from ...engine.state import State, beyond
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.limits.contingency import bounds_after_outage
from ..restoration.full_supply import simple_restorations
from ..restoration.judge import INSECURE, NO_FLIPS, Restoration, exceeds
from ..restoration.restorer import OutageSearch, Restorer, full_supply_search, under_outage
from ..security.limit import DEEPER
from .hosting import CONFIRMED_VIOLATION, ENDLESS_MW, Cause, Excess, just_beyond, most_broken, unsolved

# An outage that is insecure as given is searched with this share of the usual budget. A search then seldom
# ends early, and seldom gains on the restoration of the net as given.
_BUDGET_IF_INSECURE = 0.1
_NEGLIGIBLE = 0.002  # of the load that is cut off: with less, a search only repeats that of the net as given
_LEARNT = 6  # restorations from one search; more save few searches, and each is tried for many buses
_CHEAP_COUNT = 32  # connections, which the kernels solve in less time than it takes to call them
_GROWTH = 1.05  # of the power when a cause is sought; small, so that the first limit to break is named

Solver = Callable[[Array, Cases], State]


class ConnectionOutage:
    """Holds one outage, with its known restorations and the steps at which it is judged.

    If it is insecure ``as_given``, a connection may not make it worse: no more load may be lost, no further
    limit may break, and those that are broken may break only a little further.
    """

    def __init__(
        self, restorer: Restorer, isolated: Restoration, as_given: Restoration, steps: Sequence[int]
    ) -> None:
        self._restorer, self._as_given, self._outage = restorer, as_given, as_given.outage
        (self.element,) = self._outage.failed
        self.was_insecure = restorer.verdict(as_given, as_given.keeps_limits) == INSECURE
        self._most_blocked_mw = restorer.blocked_mw(as_given)
        self._is_load = not restorer.model.space.adds_generation
        self._with_any_generator = restorer.with_new_generation_at(np.arange(len(restorer.board.net.bus)))
        self._number_of: dict[frozenset[int], int | None] = {}  # by flips; None if they block too much load
        self._settings = np.zeros((0, len(restorer.setting)))  # by restoration
        self._is_blocked = np.zeros((0, len(self._outage.is_cut_off)), dtype=bool)  # restorations × zones
        self._needs_overload = np.zeros(0, dtype=bool)  # by restoration: it joins feeders, as a last resort
        self._use_steps(steps)
        alternatives = as_given.runners_up if self.was_insecure else ()
        self._learn([as_given.flips, *alternatives], isolated.keeps_limits)

    def __len__(self) -> int:
        """Return how many restorations are known."""
        return len(self._settings)

    @property
    def cheap_count(self) -> int:
        """Return how many connections take hardly longer to judge than one."""
        return _CHEAP_COUNT if self._restorer.model.compiled else 1

    def _use_steps(self, steps: Sequence[int]) -> None:
        self._steps = self._restorer.steps.take(indices(steps))
        self._cases = self._under_outage(self._steps)

    def _under_outage(self, steps: Cases) -> Cases:
        return under_outage(self._with_any_generator, self._outage, steps)

    def _learn(self, restorations: Iterable[Array], isolation_keeps_limits: bool) -> None:
        """Keep those restorations of a search that block no more load than as given.

        A loop that closes although the isolation keeps the limits, as by a coupler, is always allowed.
        """
        for flips in restorations:
            if (key := frozenset(flips.tolist())) not in self._number_of:
                self._number_of[key] = self._add(flips)
            if isolation_keeps_limits and (number := self._number_of[key]) is not None:
                self._needs_overload[number] = False

    def _add(self, flips: Array) -> int | None:
        """Add a restoration and return its number, unless it blocks too much load."""
        restorer, restored = self._restorer, self._restorer.unsolved(self._outage, flips)
        if exceeds(restorer.blocked_mw(restored), self._most_blocked_mw):
            return None
        self._settings = np.vstack([self._settings, np.append(flips, restorer.setting[len(flips) :])])
        self._is_blocked = np.vstack(
            [self._is_blocked, restored.unsupplied_zones & ~self._outage.is_stranded]
        )
        closes_loop = not restorer.board.is_radial_restoration(self._outage, flips)
        self._needs_overload = np.append(self._needs_overload, closes_loop)
        return len(self) - 1

    def search(self, bus: int, p_mw: float) -> None:
        """Search for restorations with one connection, and learn the best, whether or not they serve."""
        if not self.was_insecure:
            judge = self._judge_with(bus, p_mw)
            search = full_supply_search(judge, self._outage, judge.model.on_cases(self._cases))
            search.search()
            self._learn(search.nearest(_LEARNT), not search.pool.violation[0])
        elif not self._is_negligible(bus, p_mw):
            self._search_as_check(bus, p_mw, self._steps, _BUDGET_IF_INSECURE)

    def passes_check(self, bus: int, p_mw: float) -> bool:
        """Say whether the search of an outage check finds a restoration with one connection."""
        return self._search_as_check(bus, p_mw, None, 1.0)

    def _is_negligible(self, bus: int, p_mw: float) -> bool:
        """Say whether a connection changes neither the flows noticeably, nor which zones need supply."""
        restorer, outage, zone = self._restorer, self._outage, self._restorer.board.zones.of_bus[bus]
        is_new_customer = outage.is_cut_off[zone] and not restorer.worth_of_load(outage)[zone]
        return not is_new_customer and p_mw < _NEGLIGIBLE * restorer.peak_mw(outage.is_cut_off)

    def _judge_with(self, bus: int, p_mw: float) -> Restorer:
        judge = self._restorer.in_state(NO_FLIPS, np.array([bus, p_mw]))
        return judge.with_new_customer_at(bus, p_mw * self._is_load)

    def _search_as_check(self, bus: int, p_mw: float, steps: Cases | None, budget_share: float) -> bool:
        """Run the search of an outage check, learn the best restorations, and say whether any serves."""
        judge = self._judge_with(bus, p_mw)
        zone = judge.board.zones.of_bus[bus]
        (isolated,) = judge.judged([(self._outage, NO_FLIPS)], steps)

        def is_enough(unsupplied_zones: Array) -> bool:
            blocked_mw = self._restorer.blocked_mw(replace(isolated, unsupplied_zones=unsupplied_zones))
            blocks_bus = self._is_load and unsupplied_zones[zone] and not self._outage.is_stranded[zone]
            return not (blocks_bus or exceeds(blocked_mw, self._most_blocked_mw))

        found = OutageSearch(judge, isolated, steps, budget_share=budget_share).run(is_enough)
        others = [*found.runners_up[:_LEARNT], *found.with_full_supply[:_LEARNT]]
        self._learn([found.flips, *others], isolated.keeps_limits)
        return found.keeps_limits and is_enough(found.unsupplied_zones)

    @property
    def is_simple(self) -> Array:
        """Say for each restoration whether an outage check is sure to try it before it gives up."""
        restorer = self._restorer
        flips = indices(self._settings[:, : restorer.slots])
        is_simple = (flips != ABSENT).sum(axis=1) <= 1
        if is_simple.all():
            return is_simple
        keys = np.bitwise_xor.reduce(restorer.board.keys[flips] * (flips != ABSENT), axis=1)
        return is_simple | np.isin(keys, self._simple_keys)

    @cached_property
    def _simple_keys(self) -> Array:
        restorer, worth = self._restorer, self._restorer.worth_of_load(self._outage)
        return simple_restorations(restorer.board, self._outage, worth, restorer.model, restorer.slots)[1]

    def holds(self, connections: Array) -> Array:
        """Say for each connection whether it survives the outage at the steps that are judged."""
        holds = ~self._blocks_new_load(connections)
        holds[holds] = ~self._violations(connections[holds], self._cases).any(axis=1)
        # A restoration may join two feeders only where the isolation alone breaks a limit.
        if len(at := np.flatnonzero(holds & self._needs_overload[indices(connections[:, 0])])):
            holds[at] = self._isolation_breaks_limits(connections[at])
        return holds

    def _isolation_breaks_limits(self, connections: Array) -> Array:
        model = self._restorer.model
        size = model.on_cases(self._cases).batch_size
        settings = self._restorer.settings_with(connections[:, 1:])
        batches = (
            model.solve(settings[at : at + size], self._cases) for at in range(0, len(connections), size)
        )
        violation = np.concatenate([model.judge(state).violation for state in batches])
        return violation.reshape(len(connections), -1).max(axis=1) > 0

    def add_failing_steps(self, connections: Array) -> Array:
        """Say which connections fail at any step, and judge their worst steps from now on."""
        steps = self._restorer.steps
        worst_violation, worst_step = np.zeros(len(connections)), np.zeros(len(connections), dtype=int)
        if len(connections) and len(self._steps) < len(steps):
            for chunk in self._restorer.model.chunks(steps):
                cases = self._under_outage(chunk)
                violations = self._violations(connections, cases)
                is_worse = violations.max(axis=1) > worst_violation
                worst_violation[is_worse] = violations[is_worse].max(axis=1)
                worst_step[is_worse] = cases.number[violations[is_worse].argmax(axis=1)]
        if (fails := worst_violation > 0).any():
            self._use_steps(np.union1d(self._steps.number, worst_step[fails]).tolist())
        return fails

    def cause(self, connection: Array) -> tuple[Cause, int]:
        """Return what a connection breaks most with a little more power, and the place of that step."""
        net, bus = self._restorer.model.net, int(connection[1])
        connections = np.array([[*connection[:2], just_beyond(connection[2])]])
        if self._blocks_new_load(connections)[0]:
            return Cause("bus", net.bus.index[bus], "no_resupply"), self._as_given.by_step.worst
        # The restoration has room left if the capacity was lowered because an outage check missed it.
        while (
            not (violations := self._violations(connections, self._cases)[0]).any()
            and connections[0, 2] < ENDLESS_MW
        ):
            connections[0, 2] *= _GROWTH
        case = self._cases.take([violations.argmax()])
        state = self._restorer.model.solve(self._settings_of(connections), case)
        if not np.isfinite(state.loss_mw[0]):
            return unsolved(net, bus), case.number[0]
        excesses = self._excesses(connections, case, state, self._restorer.model.solve)
        return most_broken(list(excesses), 0), case.number[0]

    def is_confirmed(self, connection: Array, step: int) -> bool:
        """Say whether pandapower finds that a connection keeps the limits at one step."""
        model = self._restorer.model

        def solve(settings: Array, cases: Cases) -> State:
            return model.state(model.pandapower.solve(settings, cases))

        cases = self._under_outage(self._restorer.steps.take([step]))
        return bool(self._judged(connection[None], cases, solve).max() < CONFIRMED_VIOLATION)

    def _blocks_new_load(self, connections: Array) -> Array:
        """Say which connections are loads that a tie reaches, but that their restoration leaves off."""
        zones = self._restorer.board.zones.of_bus[indices(connections[:, 1])]
        return self._is_blocked[indices(connections[:, 0]), zones] & self._is_load

    def _settings_of(self, connections: Array) -> Array:
        settings = self._settings[indices(connections[:, 0])]
        settings[:, -2:] = connections[:, 1:]
        return settings

    def _violations(self, connections: Array, cases: Cases) -> Array:
        """Return the violations, as connections × cases."""
        model = self._restorer.model
        size = model.on_cases(cases).batch_size // 4 + 1
        parts = [
            self._judged(connections[at : at + size], cases, model.solve)
            for at in range(0, len(connections), size)
        ]
        return np.concatenate([np.zeros(0), *parts]).reshape(len(connections), len(cases))

    def _judged(self, connections: Array, cases: Cases, solve: Solver) -> Array:
        """Solve one batch, and return the violation of each row."""
        state = solve(self._settings_of(connections), cases)
        if self._as_given.keeps_limits and not self._restorer.has_existing_violations:
            return self._restorer.model.judge(state).violation
        violation = np.full(len(state.loss_mw), np.inf)
        if (is_solved := np.isfinite(state.loss_mw)).any():
            excesses = self._excesses(connections, cases, state, solve)
            violation[is_solved] = sum(each.in_scales[is_solved].sum(axis=1) for each in excesses)
        return violation

    def _excesses(self, connections: Array, cases: Cases, state: State, solve: Solver) -> Iterator[Excess]:
        """Yield by how much each row breaks each limit, beyond what existing violations allow.

        A limit that the intact net breaks with the connection is widened as in an outage check. One that the
        outage breaks as given may stay broken, and deepen a little.
        """
        restorer = self._restorer
        intact_limits = {limit.key: limit for limit in restorer.intact.study.limits}
        intact = as_given = halfway = None
        if restorer.has_existing_violations:
            intact = solve(restorer.settings_with(connections[:, 1:]), replace(cases, change_sets=()))
        if not self._as_given.keeps_limits:
            as_given = solve(self._settings[:1], cases)
            halfway = solve(self._settings_of(connections * [1, 1, 0.5]), cases)
        for limit in restorer.rated_limits:
            bounds = limit.bounds(state)
            if intact and limit.key in restorer.existing:
                bounds = bounds_after_outage(limit, intact_limits[limit.key], limit.values(intact))
            excess = beyond(limit.values(state), *bounds) / limit.scale
            if as_given and halfway:
                before = beyond(np.tile(limit.values(as_given), (len(connections), 1)), *bounds) / limit.scale
                # What half the power has cleared may not return, as an overload by export in place of import.
                stays_broken = (before > 0) & (beyond(limit.values(halfway), *bounds) > 0)
                excess -= (before + DEEPER) * stays_broken
            yield Excess(limit.table, limit.index, limit.quantity, (excess - SEARCH_TOLERANCE).clip(0))
