"""Secures a study's set-points and new units, while its switch state stays as it is.

Each round checks the winner on all outages, adds the worst that fail to those that bind, and searches again.
An outage that cannot be secured is given up, so that it does not spoil the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.outages import SolveBudget
from ...problem.model import Model
from ...search.run import Run
from ...topology.outages import Element
from .. import effort
from ..optimal_flow.interior_point import states_all
from ..optimal_flow.size import needs_tangents
from ..restoration.judge import NO_FLIPS, Restoration
from .binding_outages import BindingOutage, BindingOutages
from .restorers import Restorers, distinct_flips, with_full_supply

# These are judgements, tried on the IEEE cases and on mv_oberrhein.
_ROUNDS = 40  # far more than a study needs; it ends one in which each winner fails anew
_ROUND_SHARE = 0.5  # of the budget that is left
_ONLY_ROUND_SHARE = 0.9  # the same for a round with all outages, which is mostly the last
_MOST_ADDED = 12  # outages in one round; each makes the search slower, and each round takes a check of all
_FIRST_RESTORATIONS = 3  # with which an outage begins to bind
_MOST_RESTORATIONS = 8  # of one outage
_GIVEN_UP_SHARE = 0.3  # outages are given up together if their violation is at least this share of the worst
_MORE_ROOM = 2e-3  # in pu, or of a rating: another restoration must leave this much room to be worth a round
_LEAST_SOLVES = 10  # under tangents, however large the grid

CUT_SHORT = (
    "The search for a secure setting was cut short. Another may secure more outages, or cost less. "
    "With a generous time_limit_s, the search goes on for longer."
)

Search = Callable[[Model, Sequence[Array]], object]  # searches a model on the run, from some settings


class Checked(NamedTuple):
    """Holds a setting of the whole study, and the named outages that are insecure with it."""

    setting: Array
    insecure: frozenset[Element]
    at_their_limits: Sequence[Element] = ()  # the outages that hold it where it is, if that is known


class SetPointSearch:
    """Searches ``model``, whose variables are all those of ``origin`` that are no open points.

    ``checked`` gets each winner, so that it holds the best so far if the budget ends the search.
    ``is_auto`` says that the user has named no algorithm.
    """

    def __init__(
        self,
        model: Model,
        origin: Array,
        restorers: Restorers,
        run: Run,
        search: Search,
        checked: list[Checked],
        is_auto: bool,
    ) -> None:
        self._model, self._origin, self._restorers = model, origin, restorers
        self._run, self._search, self._checked = run, search, checked
        self._values = origin[restorers.is_value]  # of the last winner
        self._restorer = restorers.of(origin)  # of the last winner
        # No outage is to blame for this much.
        self._intact_violation = model.score(self._values[None]).violation[0]
        self._binding: dict[Element, BindingOutage] = {}
        self._given_up: set[Element] = set()
        self._doubtful: dict[Element, BindingOutage] = {}  # given up while others were in the way too
        self._rounds_left = _ROUNDS
        solves = max(effort.TANGENT_SOLVES / model.engine.work, _LEAST_SOLVES)
        self._budget = SolveBudget(solves if run.deadline == np.inf else np.inf, lambda: run.seconds_left)
        self._is_auto = is_auto
        self._takes_all = False  # whether all outages bind at once, by their tangents
        self._failed_again: set[Element] = set()

    def run(self, insecure: dict[Element, Restoration]) -> None:
        """Secure as many outages as can be, given those that are insecure with the origin."""
        self._secure(insecure)
        retries = max(int(effort.RETRIED_OUTAGES / self._model.engine.work), 1)
        for element in list(self._doubtful)[::-1][:retries]:
            self._retry(element, self._doubtful[element])
        for element, binding in itertools.islice(self._single_restorations(), retries):
            self._retry(element, binding)
        if self._budget.has_run_out and not self._run.stopped_by:
            self._model.notes.append(CUT_SHORT)

    def _may_search_again(self) -> bool:
        """Say whether the effort allows a further round that is needed, and remember if it does not."""
        self._budget.has_run_out |= self._rounds_left <= 0 or self._budget.solves_left <= 0
        return not self._budget.has_run_out

    def _retry(self, element: Element, outage: BindingOutage) -> None:
        """Let an outage that was given up bind again, and keep it so if all that bind can then be secured."""
        if element not in self._checked[-1].insecure or not self._may_search_again():
            return
        values, binding = self._values, self._binding
        self._binding = binding | {element: outage}
        if self._search_again(may_give_up=False):
            self._given_up.discard(element)
            self._secure(self._check_winner())
        else:
            self._values, self._binding = values, binding

    def _single_restorations(self) -> Iterator[tuple[Element, BindingOutage]]:
        """Yield the outages that stay insecure, with each of their restorations alone.

        A gradient search keeps to the restoration that is nearest to the limits at its start. That may be one
        which no set-point relieves, while another could be.
        """
        if not self._has_ties() or not self._model.space.has_gradient:
            return
        for element in sorted(self._checked[-1].insecure & self._given_up):
            if self._budget.has_run_out:
                return
            self._restorers.check()
            restorer = self._restorer = self._restorers.of(self._checked[-1].setting)
            attempts = with_full_supply(restorer, restorer.restore(restorer.outage([element])))
            for each in attempts[:_MOST_RESTORATIONS] if len(attempts) > 1 else ():
                if element in self._checked[-1].insecure:
                    yield element, BindingOutage([(each.outage, each.flips)], [each.by_step.worst])

    def _secure(self, insecure: dict[Element, Restoration]) -> None:
        """Add outages and search again, until the winner is secure against all that are not given up."""
        while (self._add_worst(insecure) or self._add_roomier_restorations()) and self._may_search_again():
            before = self._values
            while not self._search_again() and self._binding and self._may_search_again():
                if not self._add_better_restorations():
                    self._give_up_worst(before)
            insecure = self._check_winner()

    def _limit(self) -> BindingOutages:
        return BindingOutages(self._restorer, self._binding, budget=self._budget)

    def _search_again(self, may_give_up: bool = True) -> bool:
        """Search under the outages that bind, and say whether the winner keeps all limits with them."""
        self._run.check_time()
        self._rounds_left -= 1
        may_give_up &= not self._has_ties()  # with ties, an outage may only lack another restoration
        limit = BindingOutages(self._restorer, self._binding, may_give_up, self._budget)
        model = self._model.with_outage_limit(limit if self._binding else None)
        origin = [] if self._takes_all else [self._origin[self._restorers.is_value]]
        with self._run.part(_ONLY_ROUND_SHARE if self._takes_all else _ROUND_SHARE):
            self._search(model, [self._values, *origin])
            self._budget.has_run_out |= self._takes_all and bool(
                self._run.stopped_by or self._run.seconds_left <= 0
            )
        if not self._takes_all:  # else the one long round would be lost
            self._run.check_time()
        self._given_up |= self._binding.keys() - limit.outages.keys()
        self._binding, self._values = limit.outages, self._run.best.setting
        return bool(self._run.best.violation <= self._intact_violation * (1 + 1e-6))

    def _winner(self) -> Array:
        setting = self._origin.copy()
        setting[self._restorers.is_value] = self._values
        return setting

    def _check_winner(self) -> dict[Element, Restoration]:
        """Check the winner on all outages, record it, and return those that are insecure."""
        self._restorer = self._restorers.of(self._winner())
        # Under tangents there are no ties, so the check is quick enough to follow the time limit.
        insecure = self._restorers.insecure(
            self._restorer, self._restorers.zones, is_timed=not self._takes_all
        )
        at_their_limits = self._limit().at_their_limits(self._values) if self._binding else []
        self._checked.append(Checked(self._winner(), frozenset(insecure), at_their_limits))
        return insecure

    def _add_worst(self, insecure: dict[Element, Restoration]) -> bool:
        """Let the worst insecure outages bind, and return whether that changes anything.

        Outages that break the same limit mostly have the same cure, so only the worst of them is added.
        """
        self._takes_all = self._takes_all or self._suits_tangents(len(insecure.keys() - self._given_up))
        if self._takes_all:
            return self._add_all(insecure)
        failing = {}
        for element in (each for each in insecure if each not in self._given_up):
            if attempts := with_full_supply(self._restorer, insecure[element]):
                failing[element] = attempts
            else:  # no switching resupplies all, whatever the set-points
                self._given_up.add(element)
        causes: set[object] = set()
        for element in sorted(failing, key=lambda each: -failing[each][0].by_step.violation.max()):
            attempts = failing[element]
            cause = self._most_broken_limit(attempts[0]) or element
            if cause not in causes and len(causes) < _MOST_ADDED:
                if self._add(element, attempts[:_FIRST_RESTORATIONS]):
                    causes.add(cause)
                else:  # it binds already, with all that is known of it, and still fails
                    self._given_up.add(element)
        return bool(causes)

    def _has_ties(self) -> bool:
        return bool(self._restorer.board.may_close.any())

    def _suits_tangents(self, failing: int) -> bool:
        """Say whether so many outages are best secured all at once, by the interior-point method alone."""
        model = self._model
        if not self._is_auto or self._has_ties() or not model.compiled:
            return False
        return states_all(model, model.compiled) and needs_tangents(model, model.compiled, failing)

    def _add_all(self, insecure: dict[Element, Restoration]) -> bool:
        """Let all outages bind at their worst steps, and return whether any that fails has a new chance.

        With profiles, it is only those that fail.
        """
        has_chance = False
        for element in (each for each in self._restorers.zones if each not in self._given_up):
            known = self._binding.get(element)
            if element not in insecure:
                if not known and len(self._restorer.steps) == 1:
                    isolated = self._restorer.outage([element]), NO_FLIPS
                    self._binding[element] = BindingOutage([isolated], [0])
                continue
            steps, worst = known.steps if known else [], insecure[element].by_step.worst
            if worst not in steps:
                self._binding[element] = BindingOutage(
                    [(insecure[element].outage, NO_FLIPS)], [*steps, worst]
                )
            elif element in self._failed_again:
                self._given_up.add(element)
                del self._binding[element]
                continue
            else:  # the room for existing violations moves with the winner, so another round may help
                self._failed_again.add(element)
            has_chance = True
        return has_chance

    def _most_broken_limit(self, restoration: Restoration) -> object:
        """Return the table, row and quantity that a restored state breaks most; None without a solution."""
        steps = self._restorer.steps.take([restoration.by_step.worst])
        state = self._restorer.solve(steps.under(*restoration.change_sets))
        if not np.isfinite(state.loss_mw).all():
            return None
        excess = {limit: limit.excess(state).max(axis=0) for limit in self._restorer.model.limits}
        limit = max(excess, key=lambda each: excess[each].max(initial=0.0))
        return limit.key, int(excess[limit].argmax())

    def _add(self, element: Element, restorations: Sequence[Restoration]) -> bool:
        """Let an outage bind with further restorations and their worst steps, and say whether any is new."""
        known = self._binding.get(element, BindingOutage([], []))
        outage = restorations[0].outage
        others = [each for each in known.restorations if each[0].circuits != outage.circuits]
        flips = [flips for each, flips in known.restorations if each.circuits == outage.circuits]
        flips = distinct_flips([*flips, *(each.flips for each in restorations)])[:_MOST_RESTORATIONS]
        own = [(outage, each) for each in flips]
        steps = list(
            dict.fromkeys([*known.steps, *(each.by_step.worst for each in self._restorer.judged(own))])
        )
        self._binding = self._binding | {element: BindingOutage([*others, *own], steps)}
        return len(others) + len(own) > len(known.restorations) or len(steps) > len(known.steps)

    def _add_better_restorations(self) -> bool:
        """Look for other switching after the outages that the winner fails, and say whether there is any."""
        (violation,) = self._limit().violation_by_outage(self._values[None])
        self._restorer, has_added = self._restorers.of(self._winner()), False
        for element, known in zip(self._binding, violation, strict=True):
            if known and self._has_ties():
                attempts = with_full_supply(
                    self._restorer, self._restorer.restore(self._restorer.outage([element]))
                )
                if attempts and attempts[0].by_step.violation.max() < known - _MORE_ROOM:
                    has_added |= self._add(element, attempts[:1])
        return has_added

    def _add_roomier_restorations(self) -> bool:
        """Look for switching that leaves more room after the outages that hold the winner back."""
        restorer, has_added = self._restorer, False
        if not self._binding or not self._has_ties():
            return False
        narrower = restorer.with_limits([each.narrowed(_MORE_ROOM) for each in restorer.model.limits])
        for element in self._checked[-1].at_their_limits:
            (isolated,) = narrower.judged([(restorer.outage([element]), NO_FLIPS)])
            found = self._restorers.restored(narrower, isolated)
            if found.keeps_limits and not narrower.blocked_mw(found):
                has_added |= self._add(element, [found])
        return has_added

    def _give_up_worst(self, before: Array) -> None:
        """Give up the outages that the winner fails most.

        If it keeps them only by breaking the intact net's limits, those go that the winner ``before`` fails.
        """
        now, earlier = self._limit().violation_by_outage(np.array([self._values, before]))
        violation = now if now.any() else earlier
        by_outage = dict(zip(self._binding, violation, strict=True))
        is_alone = len(self._binding) == 1 or np.count_nonzero(earlier) == 1
        for element in sorted(by_outage, key=lambda each: -by_outage[each]):
            if by_outage[element] >= _GIVEN_UP_SHARE * violation.max():
                self._given_up.add(element)
                binding = self._binding.pop(element)
                if not is_alone:
                    self._doubtful[element] = binding
