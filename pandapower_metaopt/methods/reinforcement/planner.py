"""Plans the cheapest measures for one switch state, by solving a linear model again and again.

Each round solves single moves from the current plan, and selects the cheapest set whose effects add up to
what the limits need. A power flow of that plan starts the next round. The first rounds may undo anything. If
they go in circles, further rounds may only add, which ends at a plan that holds.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.loops import Loops
from ...controls.reinforcement.control import MeasureVariables
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.model import Model
from ...problem.objectives.investment import investment
from ...problem.objectives.power_flow import operations
from ...search.black_box import Moves
from ...search.descent import descend_among
from ...search.run import Run
from ...search.scores import Candidate
from .. import effort
from .effects import Solved, effects_of, solve
from .parts import NO_PART, Parts, one_part, separate_parts
from .selection import select
from .shortlist import other_moves, trial_measures, worthwhile

# In the first rounds, a move may also undo a measure.
# Measures alone settle within five rounds. Taps take more, since a round moves each by two steps at most.
_UNDOING_ROUNDS = 12
_MOST_ROUNDS = 24
_SETTLED = 0.02  # of the cost; after a smaller change, a further round would select the same
_TOKEN_COST = 1e-6  # of the cheapest measure, for a move that is free, so that none is made for no gain


@dataclass
class _PartSearch:
    """Holds the best plan of one part of the grid, and the plans that its rounds have visited."""

    variables: Array
    best: Array  # the values of those variables
    merit: tuple[float, float] = (np.inf, np.inf)  # their violation and cost
    visited: set[bytes] = field(default_factory=set)
    may_only_add: bool = False
    last_cost: float = np.inf

    def visit(self, setting: Array, violation: float, cost: float, is_late: bool) -> bool:
        """Record a plan, and return whether the search should go on from it."""
        values, merit = setting[self.variables], (round(violation / SEARCH_TOLERANCE), cost)
        if merit < self.merit:
            self.best, self.merit = values, merit
        self.may_only_add |= is_late or values.tobytes() in self.visited
        self.visited.add(values.tobytes())
        has_settled = abs(cost - self.last_cost) <= _SETTLED * abs(cost)
        self.last_cost = cost
        return bool(violation) or not (self.may_only_add or has_settled)


class Planner:
    """Plans the measures of a model, together with any other controls but the open points."""

    def __init__(self, model: Model, run: Run) -> None:
        offer = model.space.offer(MeasureVariables)
        assert offer is not None
        self.model, self.run = model, run
        self.measures, self.span = offer
        loops = model.space.offer(Loops)
        fixed_or_measures = self.measures.dimension + (loops[0].dimension if loops else 0)
        self.has_other_controls = model.space.dimension > fixed_or_measures
        self.is_cost_alone = model.objective.consists_of(investment, operations) and not model.penalty
        self.is_small = self.measures.counts.sum() * model.work <= effort.ALL_MEASURES
        self._minimal: set[bytes] = set()  # the plans that are known to have nothing to spare
        self._cost = self.measures.measures.cost
        self._weighted_cost = np.where(np.isfinite(self._cost), self._cost, 0.0)
        self._weighted_cost *= model.objective.weight_of(investment)

    def plan(self, origin: Array) -> Candidate:
        """Return the cheapest plan in the switch state of a setting. The run keeps it, if it is the best."""
        return self.pruned(self.run.score_one(self.nearest_to_limits(origin)))

    def nearest_to_limits(self, origin: Array) -> Array:
        """Return the cheapest plan of those with the least violation, summed over all cases."""
        setting = origin.copy()
        setting[self.span] = 0.0
        if (start := solve(self.run, setting)) is None:  # the grid is too weak to have a power flow
            setting[self.span] = self.measures.dearest
            if (start := solve(self.run, setting)) is None:
                return origin
        if self._has_parts:
            parts = separate_parts(self.model, self.measures, self.span)
            end = solve(self.run, self._rounds(start, parts))
            if end and not _is_broken(end)[parts.of_margin == NO_PART].any():
                return self._pruned_by_parts(end, parts)
        return self._rounds(start, one_part(self.model, len(start.margins)))

    @property
    def _has_parts(self) -> bool:
        """Say whether parts can be planned apart, since nothing but the grid itself joins them."""
        is_joined = self.has_other_controls or self.model.outage_limit is not None
        return self.is_cost_alone and self.model.compiled is not None and not is_joined

    def pruned(self, plan: Candidate) -> Candidate:
        """Return the plan with measures dropped or made cheaper, until no single one can be."""
        if plan.setting.tobytes() in self._minimal:
            return plan
        return descend_among(self.run, plan, [self._lesser_measures])

    def _lesser_measures(self, setting: Array) -> Moves:
        """Return the moves that drop or change one measure, and may gain by that."""
        moves = self._measures_of(setting, np.flatnonzero(setting[self.span]))
        return moves.only(self._added_cost(setting, moves) < 0) if self.is_cost_alone else moves

    def _pruned_by_parts(self, plan: Solved, parts: Parts) -> Array:
        """Prune a plan that holds in all its parts at once, which in a large grid saves most power flows."""
        active, watched = parts.of_variable, np.flatnonzero(parts.of_margin != NO_PART)
        while not _is_broken(plan).any():
            moves = self._lesser_measures(plan.setting)
            moves = moves.only(np.isin(parts.of_variable[moves.columns[:, 0]], active))
            solved, _, effects = effects_of(self.run, plan, moves, watched, parts)
            entries = effects.tocoo()
            breaking = entries.col[plan.margins[watched][entries.row] + entries.data < -SEARCH_TOLERANCE]
            holding = np.setdiff1d(np.arange(len(solved.columns)), breaking)
            holding = holding[np.argsort(self._added_cost(plan.setting, solved)[holding], kind="stable")]
            active, first = np.unique(parts.of_variable[solved.columns[holding, 0]], return_index=True)
            if len(solved.columns) < len(moves.columns):  # a move without a power flow has hidden others
                break
            if not len(active):
                self._minimal.add(plan.setting.tobytes())
                break
            lesser = self._after(plan, solved.only(holding[first]))
            if lesser is None or _is_broken(lesser).any():
                break
            plan = lesser
        return plan.setting

    def _rounds(self, current: Solved, parts: Parts) -> Array:
        """Return the setting that joins the best plan of each part."""
        searches = {}
        for part in np.setdiff1d(parts.of_variable, NO_PART).tolist():
            variables = np.flatnonzero(parts.of_variable == part)
            searches[part] = _PartSearch(variables, current.setting[variables])
        active = list(searches)
        is_watched = np.zeros(len(current.margins), dtype=bool)  # by margin: it was broken in some round
        is_listed = np.zeros(self.measures.dimension, dtype=bool)  # by branch: its measures are tried
        for number in range(_MOST_ROUNDS):
            is_broken = _is_broken(current) & np.isin(parts.of_margin, active)
            size, spent = max(searches, default=0) + 1, self._spent(current.setting)
            violation = np.bincount(parts.of_margin[is_broken], -current.margins[is_broken], size)
            for part in list(active):
                search = searches[part]
                cost = spent[search.variables].sum() if len(searches) > 1 else current.objective
                if not search.visit(current.setting, violation[part], cost, number >= _UNDOING_ROUNDS):
                    active.remove(part)
            if (is_broken & ~is_watched).any() or not number:
                is_listed |= self._shortlist(
                    current, np.flatnonzero(is_broken & ~is_watched), is_listed, parts
                )
                is_watched |= is_broken
            is_active = np.isin(parts.of_variable[self.span], active)
            moves = self._measures_of(current.setting, np.flatnonzero(is_listed & is_active))
            only_adding = [part for part in active if searches[part].may_only_add]
            may_only_add = np.isin(parts.of_variable[moves.columns[:, 0]], only_adding)
            moves = moves.only(~may_only_add | (self._added_cost(current.setting, moves) > 0))
            if self.has_other_controls and active and not only_adding:
                moves = Moves.joined([moves, other_moves(self.model, current.setting)])
            watched = np.flatnonzero(is_watched & np.isin(parts.of_margin, active))
            selected = self._selected(current, moves, watched, parts)
            if (following := self._after(current, selected)) is None:
                break
            active = np.intersect1d(active, parts.of_variable[selected.columns]).tolist()
            current = following
        setting = current.setting.copy()
        for search in searches.values():
            setting[search.variables] = search.best
        return setting

    def _shortlist(self, current: Solved, broken: Array, is_listed: Array, parts: Parts) -> Array:
        """Say for each branch whether its measures may help with some broken margins, or pay their way."""
        is_wanted = current.setting[self.span] > 0
        if self.is_small:
            return np.ones_like(is_wanted)
        is_tried = ~is_listed
        if self.is_cost_alone:
            is_tried &= np.isin(parts.of_variable[self.span], parts.of_margin[broken])
        moves = trial_measures(self.measures, self.span, current.setting, is_tried)
        trials = effects_of(self.run, current, moves, broken, parts)
        branch = trials.moves.columns[:, 0] - self.span.start
        cost = self._cost[branch, indices(trials.moves.values[:, 0])]
        is_wanted[branch[worthwhile(trials, cost, -current.margins[broken])]] = True
        if not self.is_cost_alone:
            gain = self._added_cost(current.setting, trials.moves) - trials.objective
            is_wanted[branch[gain > self._weighted_cost[branch, 1]]] = True
        return is_wanted

    def _selected(self, current: Solved, moves: Moves, watched: Array, parts: Parts) -> Moves:
        """Return the moves that together keep the watched margins at the least cost, by their effects."""
        moves, cost, effects = effects_of(self.run, current, moves, watched, parts)
        if self.is_cost_alone and not self.has_other_controls:
            cost = self._added_cost(current.setting, moves)
        token = _TOKEN_COST * (np.min(self._weighted_cost, where=self._weighted_cost > 0, initial=1.0))
        cost = np.where(np.abs(cost) < token, token, cost)
        return moves.only(
            select(cost, effects, current.margins[watched], moves.columns, self._spent(current.setting))
        )

    def _after(self, current: Solved, moves: Moves) -> Solved | None:
        """Return the plan after the moves, or after as many as leave a power flow; None if that is none."""
        count = len(moves.columns)
        while count:
            setting = current.setting.copy()
            setting[moves.columns[:count]] = moves.values[:count]
            if self.model.space.is_valid(setting) and (solved := solve(self.run, setting)):
                return solved
            count //= 2
        return None

    def _measures_of(self, setting: Array, branches: Array) -> Moves:
        """Return the moves that give one of some branches any other choice."""
        return self.measures.moves_of(setting[self.span], branches).shifted(self.span.start)

    def _spent(self, setting: Array) -> Array:
        """Return what the measure of each variable adds to the objective."""
        spent = np.zeros(len(setting))
        spent[self.span] = self._weighted_cost[np.arange(len(self._cost)), indices(setting[self.span])]
        return spent

    def _added_cost(self, setting: Array, moves: Moves) -> Array:
        """Return what the investment of each move of a measure adds to the objective."""
        variable, choice = moves.columns[:, 0], indices(moves.values[:, 0])
        return self._weighted_cost[variable - self.span.start, choice] - self._spent(setting)[variable]


def _is_broken(solved: Solved) -> Array:
    return solved.margins < -SEARCH_TOLERANCE
