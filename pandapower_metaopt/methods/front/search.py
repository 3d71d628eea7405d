"""Leads the search for a front, from its ends to the settings among which the table's rows are chosen.

Few settings are all solved. Otherwise each end is found by the very search that the study of that objective
alone would run. The widest gaps are then searched one by one, and the neighbours of what the archive holds.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._utils.arrays import Array
from ...problem.model import Model
from ...problem.objectives.terms import Term
from ...search.archive import Archive
from ...search.ask_tell import Recipe
from ...search.pareto import distinct_front, evenly_spread
from ...search.run import Run
from ...search.scores import ROUNDING
from ..auto import auto
from ..base import Method, wide_descent_is_cheap
from ..cases.reduction import condensed
from ..enumeration import enumeration_is_cheap, exhaustive
from ..options import SearchSettings
from ..pipeline import new_run, search_on, usual_evaluations
from ..security.restorers import Restorers
from .evolution import evolve_front
from .gaps import Gap, improve
from .model import FrontModel
from .neighbours import search_around
from .over_time import explore_over_time
from .restoration import Choices, restoration_choices
from .security import SecureFront

# Objectives that differ by less than this share of their size are equal. It is above the differences between
# the kernels and pandapower, and for a continuous front above the last digits of a search.
_TIE, _CONTINUOUS_TIE = 1e-7, 1e-6
# These are judgements. Each share is of the budget that is left, if the user has set one.
_ALGORITHM_SHARE = 0.7  # for an algorithm of several objectives, if a polish follows
_ENDS_SHARE = 0.6
_FIRST_STAGE_SHARE = 0.3  # for the gaps of a discrete front, or the neighbours of a continuous one
_DISCRETE_GAPS = 7  # they only seed the search of the neighbours, where that can try all moves


@dataclass(frozen=True)
class Front:
    """Holds what the search for a front has found, before pandapower confirms it."""

    run: Run
    model: FrontModel
    archive: Archive  # of the settings that keep all limits, and are secure if they have to be
    optimised: Array  # the objectives of the settings that a search of their own has found
    nearest: Array  # the setting to show if none is feasible
    is_proven: bool
    restorers: Restorers | None
    choices: Choices | None


def tolerance_of(model: FrontModel, values: Array) -> Array:
    """Return for each objective the difference that counts as a tie."""
    size = np.abs(values).max(axis=0, initial=0.0)
    return (_CONTINUOUS_TIE if model.is_continuous else _TIE) * size + ROUNDING


def has_budget(run: Run) -> bool:
    """Say whether the user has limited the evaluations or the time."""
    return min(run.max_evaluations, run.deadline) < math.inf


class FrontSearch:
    """Searches for one front. A continuous one is to have ``points`` rows."""

    def __init__(self, model: FrontModel, options: SearchSettings, points: int, started: float) -> None:
        self._model, self._options, self._points = model.with_terms(model.objectives[:1]), options, points
        self._run = new_run(self._model, options, started)
        self._rng = np.random.default_rng(options.seed)
        self._winners: list[Array] = []  # of the searches for one objective
        self._optimised = np.zeros((0, len(model.objectives)))
        self._tried = self._optimised  # the middles of the gaps that were searched
        self._secure: SecureFront | None = None
        self._is_enumerated = False

    def run(self) -> Front:
        """Search, and return the best so far if the budget or the user ends that."""
        run, choices = self._run, None
        if failure := self._model.study.failure:
            choices = restoration_choices(self._model, failure, run)
            if choices.model is None or choices.setting is None:
                return self._front(choices)
            self._model = choices.model
            self._model.evaluate(choices.setting[None])
        if self._model.study.security:
            self._secure = SecureFront(self._model, run)
        run.move_to(self._model, [self._model.space.start])
        with run.phase("search"):
            self._search()
        # If the secure studies found no end of the front, the archive will hardly hold a secure state either.
        is_done = len(self._winners) > 0 and (self._model.is_continuous or not len(self._optimised))
        if self._secure and not is_done:
            with run.phase("security"):
                self._secure.sift(self._points)
        return self._front(choices)

    def _front(self, choices: Choices | None) -> Front:
        model, secure = self._model, self._secure
        # An outage is restored by a search, which may miss a way; so may the search for the most supply.
        is_proven = self._is_enumerated and not choices and (secure is None or secure.is_complete)
        nearest = self._winners[0] if secure and self._winners else model.archive.nearest
        restorers = secure.restorers if secure else None
        return Front(self._run, model, self._kept, self._optimised, nearest, is_proven, restorers, choices)

    @property
    def _kept(self) -> Archive:
        return self._secure.archive if self._secure else self._model.archive

    def _search(self) -> None:
        """Run the stages that suit the algorithm and the variables."""
        model, run, options, method = self._model, self._run, self._options, self._options.method
        explore = partial(explore_over_time, model, run, least_checked=self._points)
        if not model.space.dimension:
            self._is_enumerated = True
        elif method == Method(exhaustive) or (method == Method(auto) and self._can_enumerate()):
            is_short = condensed(model, model.space.start) is model
            self._is_enumerated = explore(lambda few: exhaustive(few, run, self._rng))
            if self._secure or not is_short:
                self._find_ends(Method(auto))
        elif isinstance(method, Method):
            self._find_ends(method)
            self._fill_in()
        elif method.is_multi_objective:
            with run.part(_ALGORITHM_SHARE if options.polish else 1.0):
                explore(partial(self._evolve, method))
            if options.polish:
                self._find_ends(Method(auto))
                self._fill_in()
        else:
            self._find_ends(method)
            with run.part(_ALGORITHM_SHARE if options.polish else 1.0):
                self._search_gaps(method, self._points, is_bounded=True)
            if options.polish and not model.is_continuous:
                explore(lambda few: search_around(few, run, self._rng))

    def _can_enumerate(self) -> bool:
        return enumeration_is_cheap(condensed(self._model, self._model.space.start), self._run)

    def _evolve(self, recipe: Recipe, model: FrontModel) -> None:
        most = math.inf if self._options.max_evaluations else usual_evaluations(model, is_polished=False)
        evolve_front(model, self._run, recipe, self._rng, most)

    def _find_ends(self, method: Method | Recipe) -> None:
        """Search for each objective alone. If nothing is feasible, the first gets the rest of a budget."""
        run, objectives = self._run, self._model.objectives
        with run.part(1.0 if self._is_enumerated else _ENDS_SHARE):
            for at, term in enumerate(objectives):
                self._minimise([term], method, 1 / (len(objectives) - at), [])
        if has_budget(run) and not self._is_enumerated and not len(self._kept.front.values):
            self._minimise(objectives[:1], method, 1.0, [self._model.archive.nearest])

    def _fill_in(self) -> None:
        """Search between the ends. What comes last gives the rows their final precision."""
        model, run = self._model, self._run

        def around() -> None:
            explore_over_time(model, run, lambda few: search_around(few, run, self._rng), self._points)

        if model.is_continuous:
            if not model.space.has_gradient:  # random steps find the sites that no descent would
                with run.part(_FIRST_STAGE_SHARE):
                    around()
            self._search_gaps(None, self._points, is_bounded=True)
            return
        count = len(model.objectives) + _DISCRETE_GAPS if wide_descent_is_cheap(model) else self._points
        with run.part(_FIRST_STAGE_SHARE):
            self._search_gaps(None, count, is_bounded=False)
        around()
        if model.is_crowded:
            self._search_gaps(None, self._points - count + len(model.objectives), is_bounded=False)

    def _search_gaps(self, recipe: Recipe | None, wanted: int, *, is_bounded: bool) -> None:
        """Search the widest gap again and again, until that could have given ``wanted`` rows.

        Without a named algorithm, each search only improves the setting that suits its gap best.
        """
        model = self._model
        # A term is judged case by case, so it could bound each step, but not the mean over them.
        is_bounded &= model.cases is None
        for left in range(wanted - len(model.objectives), 0, -1):
            front = self._kept.front
            if not len(front.values):
                return
            self._run.check()
            rows = np.vstack([front.values[evenly_spread(front.values, 0)], self._optimised])
            rows = rows[distinct_front(rows, tolerance_of(model, rows), np.zeros(len(rows)))]
            if (gap := Gap.widest(rows, self._tried, wanted)) is None:
                return
            self._tried = np.vstack([self._tried, gap.middle])
            seed = front.settings[gap.merit(front.values, is_bounded=is_bounded).argmin()]
            terms = gap.terms(model.objectives, model.net, is_bounded=is_bounded)
            enough = float(gap.merit(gap.target, is_bounded=is_bounded))
            self._minimise(terms, recipe or Method(partial(improve, enough=enough)), 1 / left, [seed])

    def _minimise(self, terms: list[Term], method: Method | Recipe, share: float, seeds: list[Array]) -> None:
        """Run the study's whole search for one objective, and keep its winner if that is feasible."""
        model, run, options = self._model, self._run, copy.copy(self._options)
        if run.stopped_by:
            return
        options.method = method
        with run.part(share):
            outcome = search_on(model.with_terms(terms), run, options, seeds)
            self._keep(outcome.candidates[0], outcome.model)

    def _keep(self, winner: Array, searched: Model) -> None:
        model = self._model
        self._winners.append(winner)
        scores = model.evaluate(winner[None])
        if np.isinf(scores.violation[0]) and searched.compiled and searched.space is model.space:
            # The search may have learnt a start for Newton, without which the power flow finds no solution.
            model.engine = searched.with_limits(model.study.limits).engine
            scores = model.evaluate(winner[None])
        if not scores.violation[0] and (not self._secure or self._secure.admit(winner, scores.objectives[0])):
            self._optimised = np.vstack([self._optimised, scores.objectives])
