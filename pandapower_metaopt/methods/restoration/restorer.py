"""Searches for a restoration, for every call that knows outages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ...engine.cases import Cases
from ...problem.limits.contingency import beyond_limits, widened_for
from ...problem.limits.spans import spans_of, widest
from ...problem.model import Model
from ...problem.scenarios.outage import LEAST_WORTH
from ...topology.outages import Outage
from .. import effort
from .beam import RestorationBeam
from .full_supply import FullSupplySearch
from .judge import NO_FLIPS, Judge, Restoration, change_sets
from .trial import Trial

USUAL_OPERATIONS = 5  # after an isolation: one to close a tie, and two transfers of two operations each
_MOST_EFFORT = 30  # times the usual budget, for a restoration whose operations have a high cap or none
_FEWEST_CANDIDATES = 400  # on a large grid; with fewer, outages of lv_schutterwald lose more load
_CANDIDATES_ON_PANDAPOWER = 40  # which take a few seconds
_FEW_STEPS = 4  # up to this many steps it searches at all of them; with more, only at those that bind
_LEAST_RELIEF = 0.02  # of a rating: an operation must remove this much of a violation that remains anyway
_NEAR_MISS = 0.05  # of a rating; on mv_oberrhein the beam missed secure states only by a tenth of this
_RUNNERS_UP = 12  # as many as a run keeps of its own best


def do_nothing(_: int = 0) -> None:
    """Stand in for a callback that nobody needs."""


class Restorer(Judge):
    """Restores the outages of one net."""

    def restore(self, outage: Outage, steps: Cases | None = None) -> Restoration:
        """Return the restoration that holds at all steps, or at the given ones."""
        (isolated,) = self.judged([(outage, NO_FLIPS)], steps)
        return OutageSearch(self, isolated, steps).run()


def full_supply_search(
    judge: Judge, outage: Outage, model: Model, on_batch: Callable[[int], object] = do_nothing
) -> FullSupplySearch:
    """Prepare the search for a secure restoration, on the judge's model with the cases of the outage."""
    trial = Trial(model, judge.resupply.switchboard.zones, judge.setting, on_batch)
    worth = judge.worth_of_load(outage)
    return FullSupplySearch(judge.board, outage, worth, trial, judge.slots, _budget(judge, model))


def under_outage(judge: Judge, outage: Outage, steps: Cases) -> Cases:
    """Return the steps with the fault isolated, and again with the tripped generation off."""
    return steps.under(*change_sets(outage.changes, judge.tripped_generation(outage, outage.is_stranded)))


def _budget(judge: Judge, model: Model) -> float:
    """Return how many candidates a search may solve."""
    work = effort.RESTORATION * np.clip((judge.slots / USUAL_OPERATIONS) ** 3, 1, _MOST_EFFORT)
    fewest = _FEWEST_CANDIDATES if model.compiled else _CANDIDATES_ON_PANDAPOWER
    return max(fewest, work / (model.work + effort.RESTORATION_CANDIDATE))


class OutageSearch:
    """Searches for one restoration, from the state in which the fault is only isolated.

    ``on_batch`` is told the size of each batch before it is solved, and may end the search by an exception.
    """

    def __init__(
        self,
        judge: Judge,
        isolated: Restoration,
        steps: Cases | None = None,
        on_batch: Callable[[int], object] = do_nothing,
        budget_share: float = 1.0,
    ) -> None:
        self._judge, self._isolated, self._on_batch = judge, isolated, on_batch
        self._outage, self._steps = isolated.outage, steps or judge.steps
        self._budget_share = budget_share
        self._worth = judge.worth(isolated.outage)
        self._beam: RestorationBeam | None = None
        self.cases: Cases | None = None  # under which it searched last

    @property
    def may_gain(self) -> bool:
        """Say whether any switching could improve on the isolated state."""
        judge, outage = self._judge, self._outage
        can_switch = judge.max_operations != 0 and (judge.board.may_close & ~outage.is_locked).any()
        return bool(
            can_switch and (self._worth[~outage.is_stranded].any() or not self._isolated.keeps_limits)
        )

    def run(self, is_enough: Callable[[Array], bool] | None = None) -> Restoration:
        """Search at the few steps that bind, check the winner at all, and add the worst until it holds.

        ``is_enough`` may end it early, given the zones that a state within the limits leaves unsupplied.
        """
        if not self.may_gain:
            return replace(self._isolated, is_proven=True)
        judge, steps = self._judge, self._steps
        binding = list(range(len(steps)))
        if len(steps) > _FEW_STEPS:
            cut_off_mw = judge.load_mw[steps.number] @ self._outage.is_cut_off[judge.board.zones.of_bus]
            binding = list(dict.fromkeys([self._isolated.by_step.worst, int(cut_off_mw.argmax())]))
        while True:
            few = steps
            if len(binding) < len(steps):
                few = replace(steps.take(binding), share=np.full(len(binding), 1 / len(binding)))
            is_proven = self._search_at(few, is_enough)
            best = self._best_of_beam()
            if best.keeps_limits or best.by_step.worst in binding:
                best = replace(best, is_proven=is_proven and few is steps)
                return best if is_enough else self._with_fewer_operations(best)
            binding.append(best.by_step.worst)

    def _with_fewer_operations(self, best: Restoration) -> Restoration:
        """Return a shorter restoration with the supply of a long one that sheds load, if any is found.

        With many operations to spend, the beam spreads thin, and may reach its best supply by a detour.
        """
        is_long = len(best.flips) > USUAL_OPERATIONS and self._budget_share >= 1
        if not (is_long and best.keeps_limits and self._judge.blocked_mw(best)) or best.is_proven:
            return best
        judge = self._judge.with_max_operations(len(best.flips) - 1)
        shorter = OutageSearch(judge, self._isolated, self._steps, self._on_batch).run()
        loses_no_more = self._worth @ shorter.unsupplied_zones <= self._worth @ best.unsupplied_zones + 1e-6
        return replace(shorter, is_proven=False) if shorter.keeps_limits and loses_no_more else best

    def best_so_far(self) -> Restoration:
        """Return the best restoration of a search that was ended early."""
        if self._beam is None or not len(self._beam.pool):
            return self._isolated
        best = self._best_of_beam()
        return (
            best if best.by_step.violation.max() <= self._isolated.by_step.violation.max() else self._isolated
        )

    def _search_at(self, steps: Cases, is_enough: Callable[[Array], bool] | None) -> bool:
        """Run the beam at some steps, and return whether it proved its best state optimal.

        Where no switching keeps the limits, it goes on from the state that is nearest to them. Load is then
        still resupplied, as long as that does not deepen that state's violations.
        """
        judge, outage = self._judge, self._outage
        self.cases = under_outage(judge, outage, steps)
        trial = self._run_beam(judge.model.on_cases(self.cases), NO_FLIPS, is_enough)
        assert self._beam is not None
        if self._beam.has_fallen_short and self._budget_share >= 1 and trial.model.compiled:
            self._seek_full_supply(self._beam, trial)
        pool, row = self._beam.pool, self._best_row()
        if pool.violation[row] == 0:
            return self._beam.is_proven
        if pool.violation[row] < np.inf and pool.lost[row] > self._worth @ outage.is_stranded + 1e-6:
            state = trial.model.solve(trial.settings(pool.flips[[row]]), self.cases)
            remaining = beyond_limits(spans_of(judge.rated_limits, [state]), judge.rated_limits)
            limits = [widened_for(each, widest(judge.existing, remaining)) for each in judge.rated_limits]
            self._run_beam(trial.model.with_limits(limits), pool.edges(row), None)
        return False

    def _seek_full_supply(self, beam: RestorationBeam, trial: Trial) -> None:
        """Look once more for a secure state, before the outage is called insecure."""
        search = full_supply_search(self._judge, self._outage, trial.model, self._on_batch)
        if beam.least_violation_with_full_supply < _NEAR_MISS:
            search.search()
        if not len(search.secure):
            search.try_simple_restorations()
        if len(search.secure):
            beam.adopt(search.secure)

    def _run_beam(self, model: Model, start: Array, is_enough: Callable[[Array], bool] | None) -> Trial:
        judge = self._judge
        trial = Trial(model, judge.resupply.switchboard.zones, judge.setting, self._on_batch)
        budget = self._budget_share * _budget(judge, model)
        self._beam = RestorationBeam(judge.board, self._outage, self._worth, trial, judge.slots, budget)
        self._beam.search(start, is_enough)
        return trial

    def _best_row(self) -> int:
        assert self._beam is not None
        pool = self._beam.pool
        if (pool.violation == 0).any():
            return pool.best_row()
        return int(
            np.lexsort((pool.cost, pool.operations, pool.violation + _LEAST_RELIEF * pool.operations))[0]
        )

    def _best_of_beam(self) -> Restoration:
        """Return the beam's best state, judged at all steps, with what else the beam has found."""
        assert self._beam is not None
        pool, best = self._beam.pool, self._best_row()
        by_cost = np.flatnonzero(pool.violation == 0)
        by_cost = by_cost[np.argsort(pool.cost[by_cost], kind="stable")]
        firsts = by_cost[np.unique(pool.operations[by_cost], return_index=True)[1]]
        supply_more = np.flatnonzero(pool.lost < pool.lost[best] - 1e-6)
        nearest = supply_more[np.lexsort((pool.lost[supply_more], pool.violation[supply_more]))]
        supply_all = np.flatnonzero(pool.lost < self._worth @ self._outage.is_stranded + LEAST_WORTH / 2)
        supply_all = supply_all[np.lexsort((pool.cost[supply_all], pool.violation[supply_all]))]
        return replace(
            self._judge.judged([(self._outage, pool.edges(best))], self._steps)[0],
            with_more_supply=pool.edges(nearest[0]) if len(nearest) else None,
            with_full_supply=[pool.edges(row) for row in supply_all[:_RUNNERS_UP]],
            with_fewer_operations=[
                pool.edges(row) for row in firsts if pool.operations[row] < pool.operations[best]
            ],
            runners_up=[pool.edges(row) for row in by_cost[1:_RUNNERS_UP]],
        )
