"""Leads the search for a schedule: it dispatches the continuous variables, and chooses the discrete ones.

Taps and shunts are first solved between their steps, and then rounded. Switch states and capped taps are
gathered, scored at all steps, and put in the best sequence. Each choice is dispatched anew, and is kept only
if the engine finds the whole schedule better.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon, StepScores
from .dispatch import Dispatch
from .sequences import best_sequence, variants
from .states import States, searched_states
from .storage_room import Level, storage_levels
from .task import merits

# These are judgements, which weigh the wait against what more states would gain.
_KERNEL_EFFORT = 1e8  # in nodes solved by a kernel, to score the states of one round: a few seconds
_KERNEL_STATES = (12, 400)  # the fewest and the most states in such a round
_PROGRAM_EFFORT = 25_000  # in nodes solved by IPOPT, where each state needs a dispatch at each step
_PROGRAM_STATES = (3, 24)
_ROUNDS = 20  # of adding neighbours; two or three are the rule
_PROGRAM_ROUNDS = 3
_ROUNDINGS = 3  # rounds in which the steps of taps and shunts are fixed, half of the rest in each
_SPANS = 6  # a state is promising if it is good over all steps, or over one of so many spans of them
_NO_GAIN = 1e-8  # of the whole objective


class Scheduler:
    """Runs one search. ``settings`` is the best schedule so far, which always keeps the caps on changes."""

    def __init__(
        self,
        horizon: Horizon,
        dispatch: Dispatch | None,
        usual_objective: float,
        is_over: Callable[[], bool],
        start: Array,
    ) -> None:
        self._horizon, self._dispatch, self._is_over = horizon, dispatch, is_over
        space = horizon.space
        self._is_continuous = space.is_continuous & (space.lower < space.upper)
        # Whether a step has anything but storage with which to make up for another discrete state.
        self._redispatches = bool(dispatch and self._is_continuous.sum() > len(horizon.storage_columns))
        self._weight = horizon.hours / horizon.hours.sum() / (usual_objective or 1.0)
        self.settings = start

    def run(self, switches: States | None, taps: States | None, rng: np.random.Generator) -> Array:
        """Return the best schedule that is found. Without ``switches``, those stay as in the start."""
        horizon = self._horizon
        is_uncapped = ~horizon.space.is_continuous & horizon.is_value  # taps and shunts
        if taps and taps.most_changes is not None:
            is_uncapped[taps.columns] = False
        relaxed = self._first_dispatch(taps)
        if switches:
            self._choose_switches(switches, rng)
        if taps:
            self._choose_taps(taps, relaxed)
        if taps and taps.most_changes is not None:
            self._make_room_for_storage(taps, taps.by_frequency(relaxed[:, taps.columns].round() + 0.0))
        if is_uncapped.any():
            if len(horizon.storage_columns):
                # Storage has settled around the first rounding, so that no move of a single step may gain.
                relaxed_powers = np.where(horizon.space.is_continuous, relaxed, self.settings)
                self._move_at_each_step(relaxed_powers, np.flatnonzero(is_uncapped))
            self._move_at_each_step(self.settings, np.flatnonzero(is_uncapped))
        if switches and (taps or is_uncapped.any()):
            self._choose_switches(switches, rng)
        if taps:
            self._drop_idle_changes(taps)
        return self.settings

    def _first_dispatch(self, taps: States | None) -> Array:
        """Dispatch with taps and shunts between their steps, round those, and return the relaxed schedule."""
        if not self._dispatch or not self._is_continuous.any():
            return self.settings
        space, solve = self._horizon.space, self._dispatch.all_steps
        is_loose = np.tile(space.is_stepped & ~space.is_rounded, (len(self.settings), 1))
        self.settings = relaxed = solve(self.settings, self._is_continuous | is_loose)
        if taps and taps.most_changes is not None:
            self.settings = relaxed.copy()
            self.settings[:, taps.columns] = _nearest_sequence(taps, relaxed[:, taps.columns])
            is_loose[:, taps.columns] = False
            self.settings = solve(self.settings, self._is_continuous | is_loose)
        for left in range(min(_ROUNDINGS, is_loose[0].sum()) - 1, -1, -1):
            off_step = np.abs(self.settings - self.settings.round())
            middle = np.median(off_step[:, is_loose.any(axis=0)], axis=1, keepdims=True)
            is_fixed = is_loose & ((off_step <= middle) | (left == 0))
            is_loose &= ~is_fixed
            rounded = np.where(is_fixed, self.settings.round() + 0.0, self.settings)
            self.settings = solve(rounded, self._is_continuous | is_loose)
            if not is_loose.any():
                break
        return relaxed

    def _merit(self, settings: Array) -> float:
        scores = self._horizon.scores(settings, self._horizon.steps, with_ramps=True)
        return float(merits(scores, self._weight).sum())

    def _try(self, settings: Array) -> bool:
        """Dispatch a schedule's discrete states, keep it if it is the best so far, and say whether it is."""
        is_discrete = ~self._horizon.space.is_continuous
        if np.array_equal(settings[:, is_discrete], self.settings[:, is_discrete]):
            return False
        if self._dispatch and self._is_continuous.any():
            settings = self._dispatch.all_steps(settings, self._is_continuous)
        if gains := self._merit(settings) < self._merit(self.settings) - _NO_GAIN:
            self.settings = settings
        return gains

    def _scores(self, settings: Array, steps: Array, redispatches: bool) -> StepScores:
        """Score each setting at its step, as it is or after a dispatch of that step alone."""
        if redispatches and self._dispatch:
            settings = self._dispatch.apart(settings, steps, self._is_continuous, is_trial=True)
            objective, violation = self._horizon.scores(settings, steps)
            return StepScores(objective, np.where(violation < 1e-5, 0.0, violation))  # a trial is not exact
        return self._horizon.scores(settings, steps)

    def _costs(self, group: States, states: Array, settings: Array, redispatches: bool) -> Array:
        """Return steps × states: the merit of each state at each step, with the rest as in the settings."""
        horizon, costs = self._horizon, []
        together = max(1, next(horizon.chunks(1)).stop // len(horizon))
        for first in range(0, len(states), together):
            own = states[first : first + together]
            rows, steps = np.tile(settings, (len(own), 1)), np.tile(horizon.steps, len(own))
            rows[:, group.columns] = own.repeat(len(horizon), axis=0)
            costs.append(merits(self._scores(rows, steps, redispatches), self._weight[steps]))
        return np.concatenate(costs).reshape(len(states), -1).T

    def _affordable(self, redispatches: bool) -> int:
        """Return how many states one round may score at all steps."""
        horizon = self._horizon
        if redispatches and self._dispatch:
            return int(np.clip(_PROGRAM_EFFORT / self._dispatch.nodes / len(horizon), *_PROGRAM_STATES))
        return int(np.clip(_KERNEL_EFFORT / horizon.model.work, *_KERNEL_STATES))

    def _costs_at_levels(self, group: States, states: Array, levels: Sequence[Level]) -> Array:
        """Return steps × states: the merit of each state at the storage powers that suit it best."""
        costs = [self._costs(group, states, each.settings, False) + each.offset[:, None] for each in levels]
        return np.min(costs, axis=0)

    def _sequenced(
        self, group: States, states: Array, settings: Array, redispatches: bool, levels: Sequence[Level] = ()
    ) -> Array:
        """Return the settings with the best sequence of their own states, these, and neighbouring ones."""

        def costs_of(states: Array) -> Array:
            if levels:
                return self._costs_at_levels(group, states, levels)
            return self._costs(group, states, settings, redispatches)

        affordable = max(_PROGRAM_STATES[0], self._affordable(redispatches) // max(1, len(levels)))
        pool = group.by_frequency(settings[:, group.columns])
        costs, least = costs_of(pool), np.inf
        chosen, tried = settings[:, group.columns], pool
        for _ in range(_PROGRAM_ROUNDS if redispatches else _ROUNDS):
            offered = np.vstack([tried, states, group.neighbours(group.by_frequency(chosen)[:affordable])])
            if not len(new := group.distinct(offered)[len(tried) :][:affordable]) or self._is_over():
                break
            pool, tried = np.vstack([pool, new]), np.vstack([tried, new])
            costs = np.hstack([costs, costs_of(new)])
            sequence = best_sequence(costs, group.changes(pool), group.most_changes)
            chosen, total = pool[sequence], costs[self._horizon.steps, sequence].sum()
            if total > least - _NO_GAIN:
                break
            kept = np.union1d(sequence, _most_promising(costs, affordable // 2))
            pool, costs, least = pool[kept], costs[:, kept], total
        settings = settings.copy()
        settings[:, group.columns] = chosen
        return settings

    def _choose_switches(self, switches: States, rng: np.random.Generator) -> None:
        """Choose the switch states for the present dispatch, and for one that curtails nothing.

        The present one shows where loss can be saved, and the other where switching can replace curtailment.
        """
        horizon, proposals = self._horizon, []
        dispatches = [self.settings]
        if not np.allclose(
            fed_in := horizon.uncurtailed(self.settings, horizon.steps), self.settings, atol=1e-6
        ):
            dispatches.append(fed_in)
        for settings in dispatches:
            states = searched_states(horizon, switches, settings, rng, self._is_over)
            proposals.append(self._sequenced(switches, states, settings, redispatches=False))
            self._try(proposals[-1])
        proposed = switches.by_frequency(np.vstack(proposals)[:, switches.columns])
        if self._redispatches:
            self._try(self._sequenced(switches, proposed, self.settings, redispatches=True))
        self._make_room_for_storage(switches, np.vstack([proposed, states]))

    def _make_room_for_storage(self, group: States, states: Array) -> None:
        """Where limits hold storage back, dispatch the sequences of states that promise it more room."""
        horizon = self._horizon
        if not self._dispatch or not len(horizon.storage_columns) or self._is_over():
            return
        wanted = self._dispatch.with_wide_limits(self.settings)
        left, tried = max(2, self._affordable(True) // 2), set()
        while left and (levels := storage_levels(horizon, self.settings, wanted, self._weight)):
            tried.add(self.settings[:, group.columns].tobytes())
            for sequence in self._promising_sequences(group, states, levels):
                if sequence.tobytes() in tried:
                    continue
                tried.add(sequence.tobytes())
                settings, left = self.settings.copy(), left - 1
                settings[:, group.columns] = sequence
                if self._try(settings):
                    break
                if not left or self._is_over():
                    return
            else:
                return

    def _promising_sequences(self, group: States, states: Array, levels: Sequence[Level]) -> Iterator[Array]:
        """Yield the best sequence by the levels' estimate, and then variants of it and the present one."""
        yield (best := self._sequenced(group, states, self.settings, False, levels)[:, group.columns])
        both = np.vstack([best, self.settings[:, group.columns]])
        own = group.by_frequency(both)
        pool = group.distinct(np.vstack([own, states, group.neighbours(own[: _PROGRAM_STATES[0]])]))
        pool = pool[: len(own) + self._affordable(False) // len(levels)]
        costs = self._costs_at_levels(group, pool, levels)
        places = (group.variables.canonical(both)[:, None] == own).all(axis=2).argmax(axis=1)
        for sequence in variants(places.reshape(2, -1), costs, group.changes(pool), group.most_changes):
            yield pool[sequence]

    def _choose_taps(self, taps: States, wanted: Array) -> None:
        """Choose the taps as a sequence, if they have a cap or all their states can be scored."""
        states = taps.by_frequency(wanted[:, taps.columns].round() + 0.0)
        listed = taps.variables.enumeration()
        if listed and not self._redispatches and listed.log10_count <= np.log10(self._affordable(False)):
            states = np.vstack(list(listed.batches()))
        elif taps.most_changes is None:
            return
        self._try(self._sequenced(taps, states, self.settings, self._redispatches))

    def _drop_idle_changes(self, taps: States) -> None:
        """Take the sequence of the taps' own states with the fewest changes, if it is no worse."""
        states = taps.by_frequency(self.settings[:, taps.columns])
        if not 1 < len(states) <= self._affordable(False) or self._is_over():
            return
        costs, steadier = self._costs(taps, states, self.settings, False), self.settings.copy()
        steadier[:, taps.columns] = states[best_sequence(costs, taps.changes(states), taps.most_changes)]
        if self._merit(steadier) <= self._merit(self.settings) + _NO_GAIN:
            self.settings = steadier

    def _move_at_each_step(self, settings: Array, columns: Array) -> None:
        """Move one tap or shunt by one position at each step, for as long as that gains at any."""
        horizon, space, redispatches = self._horizon, self._horizon.space, self._redispatches
        settings, steps = settings.copy(), horizon.steps
        least = merits(self._scores(settings, steps, redispatches), self._weight)
        effort = _PROGRAM_ROUNDS if redispatches else _ROUNDS
        rows_left = effort * self._affordable(redispatches) * len(horizon)
        while len(steps):
            has_gained = np.zeros(len(horizon), dtype=bool)
            for column in columns:
                for move in (-1, 1):
                    position = settings[steps, column] + move
                    own = steps[(space.lower[column] <= position) & (position <= space.upper[column])]
                    if not 0 < len(own) <= rows_left or self._is_over():
                        continue
                    moved, rows_left = settings[own], rows_left - len(own)
                    moved[:, column] += move
                    merit = merits(self._scores(moved, own, redispatches), self._weight[own])
                    gains = merit < least[own] - 100 * _NO_GAIN * self._weight[own] / self._weight.sum()
                    settings[own[gains]], least[own[gains]] = moved[gains], merit[gains]
                    has_gained[own[gains]] = True
            steps = np.flatnonzero(has_gained)
        self._try(settings)


def _nearest_sequence(taps: States, relaxed: Array) -> Array:
    """Return whole positions that keep the cap on changes, and are nearest to those between steps."""
    rounded = taps.by_frequency(relaxed.round() + 0.0)[: _KERNEL_STATES[1] // 4]
    states = taps.distinct(np.vstack([relaxed.mean(axis=0).round() + 0.0, rounded]))
    distances = np.column_stack([((relaxed - each) ** 2).sum(axis=1) for each in states])
    return states[best_sequence(distances / len(relaxed), taps.changes(states), taps.most_changes)]


def _most_promising(costs: Array, count: int) -> Array:
    """Return the states that rank highest over all steps, or over one span of them."""
    totals = np.array(
        [costs.sum(axis=0), *(each.sum(axis=0) for each in np.array_split(costs, _SPANS) if len(each))]
    )
    return np.argsort(totals.argsort(axis=1).argsort(axis=1).min(axis=0), kind="stable")[:count]
