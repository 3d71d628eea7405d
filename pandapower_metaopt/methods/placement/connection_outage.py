"""Judges new connections after one outage, many in a batch, by the rules of ``check_outages``.

A trial is a row of three: the number of a known restoration, a place in ``net.bus``, and a power in MW.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...engine.cases import Cases
from ...engine.state import State, beyond
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.limits.contingency import bounds_after_outage
from ..restoration.judge import INSECURE, NO_FLIPS, Restoration, change_sets, exceeds
from ..restoration.restorer import OutageSearch, Restorer
from ..security.limit import DEEPER
from .hosting import CONFIRMED_VIOLATION, ENDLESS_MW, Cause, Excess, just_beyond, most_broken, unsolved

# The share of the usual budget for an outage that is insecure as given. A search then seldom ends early, and
# seldom gains on the restoration of the net as given.
_BRIEF = 0.1
_GROWTH = 1.05  # of the power, in small steps so that the first limit to break is named

Solver = Callable[[Array, Cases], State]


class ConnectionOutage:
    """Holds one outage, with its known restorations and the steps at which it is judged.

    If it is insecure ``as_given``, a connection may not make it worse: no more load may be lost, no further
    limit may break, and those that are broken may break only a little further.
    """

    def __init__(self, restorer: Restorer, as_given: Restoration, steps: Sequence[int]) -> None:
        self._restorer, self._as_given, self._outage = restorer, as_given, as_given.outage
        self.was_insecure = restorer.verdict(as_given, as_given.keeps_limits) == INSECURE
        self._most_blocked_mw = restorer.blocked_mw(as_given)
        self._is_load = not restorer.model.space.adds_generation
        anywhere = restorer.with_new_generation_at(np.arange(len(restorer.board.net.bus)))
        tripped = anywhere.tripped_generation(self._outage, self._outage.is_stranded)
        self._change_sets = change_sets(self._outage.changes, tripped)
        self._numbers: dict[frozenset[int], int | None] = {}  # by its flips; None if it blocks too much
        self._settings = np.zeros((0, len(restorer.setting)))  # by restoration
        self._is_blocked = np.zeros((0, len(self._outage.is_cut_off)), dtype=bool)  # restorations × zones
        self._is_last_resort = np.zeros(0, dtype=bool)  # by restoration
        self._use_steps(steps)
        self._learn(
            [as_given.flips],
            restorer.judged([(self._outage, NO_FLIPS)])[0] if len(as_given.flips) else as_given,
        )

    def __len__(self) -> int:
        """Return how many restorations are known."""
        return len(self._settings)

    def _use_steps(self, steps: Sequence[int]) -> None:
        self._steps = self._restorer.steps.take(indices(steps))
        self._cases = self._steps.under(*self._change_sets)

    def _learn(self, restorations: Iterable[Array], isolated: Restoration) -> None:
        """Keep the restorations of a search from ``isolated`` that block no more load than as given."""
        for flips in restorations:
            if (key := frozenset(flips.tolist())) not in self._numbers:
                self._numbers[key] = self._add(flips)
            if isolated.keeps_limits and (number := self._numbers[key]) is not None:
                self._is_last_resort[number] = False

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
        self._is_last_resort = np.append(self._is_last_resort, closes_loop)
        return len(self) - 1

    def search(self, bus: int, p_mw: float, *, at_all_steps: bool = False) -> bool:
        """Search for a restoration with one connection, learn the best, and say whether any serves."""
        steps = None if at_all_steps else self._steps
        judge = self._restorer.in_state(NO_FLIPS, np.array([bus, p_mw]))
        judge = judge.with_new_customer_at(bus, p_mw * self._is_load)
        zone = judge.board.zones.of_bus[bus]

        def is_enough(unsupplied_zones: Array) -> bool:
            blocked_mw = self._restorer.blocked_mw(replace(isolated, unsupplied_zones=unsupplied_zones))
            blocks_bus = self._is_load and unsupplied_zones[zone] and not self._outage.is_stranded[zone]
            return not (blocks_bus or exceeds(blocked_mw, self._most_blocked_mw))

        (isolated,) = judge.judged([(self._outage, NO_FLIPS)], steps)
        share = _BRIEF if self.was_insecure else 1.0
        found = OutageSearch(judge, isolated, steps, budget_share=share).run(is_enough)
        self._learn([found.flips, *found.with_full_supply, *found.runners_up], isolated)
        return found.keeps_limits and is_enough(found.unsupplied_zones)

    @property
    def is_evident(self) -> Array:
        """Say for each restoration whether every search tries it, since it takes at most one operation."""
        operations = (self._settings[:, : self._restorer.slots] != ABSENT).sum(axis=1)
        return operations <= 1

    def holds(self, trials: Array) -> Array:
        """Say for each trial whether it survives the outage at the steps that are judged."""
        holds = ~self._blocks_new_load(trials)
        holds[holds] = ~self._violations(trials[holds], self._cases).any(axis=1)
        # A restoration may join two feeders only where the isolation alone breaks a limit.
        if len(at := np.flatnonzero(holds & self._is_last_resort[indices(trials[:, 0])])):
            holds[at] = self._isolation_breaks_limits(trials[at])
        return holds

    def _isolation_breaks_limits(self, trials: Array) -> Array:
        model = self._restorer.model
        size = model.on_cases(self._cases).batch_size
        settings = self._restorer.settings_with(trials[:, 1:])
        batches = (model.solve(settings[at : at + size], self._cases) for at in range(0, len(trials), size))
        violation = np.concatenate([model.judge(state).violation for state in batches])
        return violation.reshape(len(trials), -1).max(axis=1) > 0

    def add_failing_steps(self, trials: Array) -> Array:
        """Say for each trial whether it fails at any step, and judge the worst such steps from now on."""
        steps, worst = self._restorer.steps, np.zeros((2, len(trials)))
        if len(self._steps) < len(steps):
            for chunk in self._restorer.model.chunks(steps):
                cases = chunk.under(*self._change_sets)
                violations = self._violations(trials, cases)
                own = np.array([violations.max(axis=1), cases.number[violations.argmax(axis=1)]])
                worst = np.where(own[0] > worst[0], own, worst)
        if (fails := worst[0] > 0).any():
            self._use_steps(np.union1d(self._steps.number, worst[1, fails]).tolist())
        return fails

    def cause(self, trial: Array) -> tuple[Cause, int]:
        """Return what a trial breaks most with a little more power, and the place of that step."""
        net, bus = self._restorer.model.net, int(trial[1])
        trials = np.array([[*trial[:2], just_beyond(trial[2])]])
        if self._blocks_new_load(trials)[0]:
            return Cause("bus", net.bus.index[bus], "no_resupply"), self._as_given.by_step.worst
        # A restoration may have room left, if the search of an outage check does not find it with more power.
        while (
            not (violations := self._violations(trials, self._cases)[0]).any() and trials[0, 2] < ENDLESS_MW
        ):
            trials[0, 2] *= _GROWTH
        case = self._cases.take([violations.argmax()])
        state = self._restorer.model.solve(self._settings_of(trials), case)
        if not np.isfinite(state.loss_mw[0]):
            return unsolved(net, bus), case.number[0]
        excesses = self._excesses(trials, case, state, self._restorer.model.solve)
        return most_broken(list(excesses), 0), case.number[0]

    def is_confirmed(self, trial: Array, step: int) -> bool:
        """Say whether pandapower finds that a trial keeps the limits at one step."""
        model = self._restorer.model

        def solve(settings: Array, cases: Cases) -> State:
            return model.state(model.pandapower.solve(settings, cases))

        cases = self._restorer.steps.take([step]).under(*self._change_sets)
        return bool(self._judged(trial[None], cases, solve).max() < CONFIRMED_VIOLATION)

    def _blocks_new_load(self, trials: Array) -> Array:
        """Say for each trial whether a tie reaches its load, but its restoration does not resupply that."""
        zones = self._restorer.board.zones.of_bus[indices(trials[:, 1])]
        return self._is_blocked[indices(trials[:, 0]), zones] & self._is_load

    def _settings_of(self, trials: Array) -> Array:
        settings = self._settings[indices(trials[:, 0])]
        settings[:, -2:] = trials[:, 1:]
        return settings

    def _violations(self, trials: Array, cases: Cases) -> Array:
        """Return the violations, as trials × cases."""
        model = self._restorer.model
        size = model.on_cases(cases).batch_size // 4 + 1
        parts = [
            self._judged(trials[at : at + size], cases, model.solve) for at in range(0, len(trials), size)
        ]
        return np.concatenate([np.zeros(0), *parts]).reshape(len(trials), len(cases))

    def _judged(self, trials: Array, cases: Cases, solve: Solver) -> Array:
        """Solve one batch, and return the violation of each row."""
        state = solve(self._settings_of(trials), cases)
        if self._as_given.keeps_limits and not self._restorer.has_existing_violations:
            return self._restorer.model.judge(state).violation
        violation = np.full(len(state.loss_mw), np.inf)
        if (is_solved := np.isfinite(state.loss_mw)).any():
            excesses = self._excesses(trials, cases, state, solve)
            violation[is_solved] = sum(each.in_scales[is_solved].sum(axis=1) for each in excesses)
        return violation

    def _excesses(self, trials: Array, cases: Cases, state: State, solve: Solver) -> Iterator[Excess]:
        """Yield by how much each row breaks each limit, beyond the room that existing violations earn.

        That room depends on the trial, since its power changes what the intact net breaks.
        """
        restorer = self._restorer
        intact_limits = {limit.key: limit for limit in restorer.intact.study.limits}
        intact = as_given = halfway = None
        if restorer.has_existing_violations:
            intact = solve(restorer.settings_with(trials[:, 1:]), replace(cases, change_sets=()))
        if not self._as_given.keeps_limits:
            as_given = solve(self._settings[:1], cases)
            halfway = solve(self._settings_of(trials * [1, 1, 0.5]), cases)
        for limit in restorer.rated_limits:
            bounds = limit.bounds(state)
            if intact and limit.key in restorer.existing:
                bounds = bounds_after_outage(limit, intact_limits[limit.key], limit.values(intact))
            excess = beyond(limit.values(state), *bounds) / limit.scale
            if as_given and halfway:
                before = beyond(np.tile(limit.values(as_given), (len(trials), 1)), *bounds) / limit.scale
                # What half the power has cleared may not return, as an overload by export in place of import.
                stays_broken = (before > 0) & (beyond(limit.values(halfway), *bounds) > 0)
                excess -= (before + DEEPER) * stays_broken
            yield Excess(limit.table, limit.index, limit.quantity, (excess - SEARCH_TOLERANCE).clip(0))
