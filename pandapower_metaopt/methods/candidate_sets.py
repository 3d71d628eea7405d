"""Decides which candidates of a reinforcement are built, where that changes what else a study can do.

A new branch makes new loops for the open points, new ties for a restoration, and new outages. So with
switching or security, each set of candidates that is tried gets a model and a search of its own.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils.errors import MetaoptError, MetaoptWarning
from .._utils.process import silenced
from ..controls.reinforcement.control import MeasureVariables
from ..controls.switches import Switches
from ..problem.model import Model
from ..problem.objectives.investment import investment
from ..problem.objectives.power_flow import loss, operations
from ..search.run import Run
from ..topology.outages import Element
from .outcome import Outcome
from .reinforcement.unclearable import count_broken

_ALL_SETS_UP_TO = 4  # candidates, whose 16 sets take about as long as a local search would
_SWAPS_UP_TO = 8  # candidates; the number of swaps grows with its square
_SHARE = 0.5  # of a budget that is left, for each set

Built = frozenset[Element]


class _Merit(NamedTuple):
    """Ranks the plans of different sets, field by field. How far a limit breaks buys nothing."""

    broken_limits: float
    insecure_outages: int
    objective: float


def must_decide_candidates_first(model: Model) -> bool:
    """Say whether the model has candidates, and open points or outages that depend on them."""
    offer = model.space.offer(MeasureVariables)
    has_switches = any(isinstance(each, Switches) for each in model.study.controls)
    return bool(offer and offer[0].measures.is_candidate.any() and (has_switches or model.study.security))


def search_candidates(model: Model, run: Run, search: Callable[[Model], Outcome]) -> Outcome:
    """Search the model with several sets of candidates built, and return the best outcome."""
    return _CandidateSearch(model, run, search).run()


class _CandidateSearch:
    def __init__(self, model: Model, run: Run, search: Callable[[Model], Outcome]) -> None:
        offer = model.space.offer(MeasureVariables)
        assert offer is not None
        self._model, self._run, self._search = model, run, search
        self._control, self._prices = offer[0].control, offer[0].prices
        self._outcomes: dict[Built, Outcome] = {}
        self._merits: dict[Built, _Merit] = {}
        # With terms that are never negative, a set's price is the least that its objective can be.
        has_no_gains = model.objective.consists_of(investment, operations, loss)
        self._weight = model.objective.weight_of(investment) if has_no_gains else 0.0

    def run(self) -> Outcome:
        drawn = sorted(self._prices, key=self._prices.__getitem__)
        is_exhaustive = len(drawn) <= _ALL_SETS_UP_TO
        if is_exhaustive:
            sets = (
                Built(each) for size in range(len(drawn) + 1) for each in itertools.combinations(drawn, size)
            )
            for built in sorted(sets, key=self._price):
                self._merit(built)
        else:  # candidates that serve only together are found from the end at which all are built
            self._descend(Built(), drawn)
            self._descend(Built(drawn), drawn[::-1])
        built = min(self._outcomes, key=self._merits.__getitem__)
        without = {each: self._outcomes[built - {each}] for each in built if built - {each} in self._outcomes}
        is_proven = is_exhaustive and not self._is_spent
        is_proven &= all(each.proven_optimal for each in self._outcomes.values())
        best = replace(self._outcomes[built], proven_optimal=is_proven, without_candidate=without)
        return self._with_cost_of_security(best)

    def _descend(self, built: Built, drawn: list[Element]) -> None:
        """Move to the first neighbouring set that is better, until there is none."""
        while (
            better := next((each for each in _neighbours(built, drawn) if self._is_better(each, built)), None)
        ) is not None:
            built = better

    def _is_better(self, other: Built, built: Built) -> bool:
        return self._merit(built) > self._merit(other)

    def _price(self, built: Built) -> float:
        return self._weight * sum(self._prices[each] for each in built)

    @property
    def _is_spent(self) -> bool:
        return bool(self._run.stopped_by or self._run.evaluations_left < 1 or self._run.seconds_left <= 0)

    def _merit(self, built: Built) -> _Merit:
        """Return the merit of a set, which is searched unless its price alone rules it out."""
        if built in self._merits:
            return self._merits[built]
        least = _Merit(0, 0, self._price(built))
        if self._outcomes and (self._is_spent or (self._weight and least >= min(self._merits.values()))):
            return least
        decided = self._control._with_built(built)
        controls = [decided if each is self._control else each for each in self._model.given.controls]
        try:
            with silenced(MetaoptWarning):  # the study's own model has given them
                model = Model(replace(self._model.given, controls=controls))
        except MetaoptError:  # such as a loop that max_operations cannot open
            if not built:
                raise
            return self._merits.setdefault(built, _Merit(np.inf, 0, np.inf))
        with self._run.part(_SHARE):
            self._outcomes[built] = outcome = self._search(model)
        return self._merits.setdefault(built, _merit_of(outcome))

    def _with_cost_of_security(self, best: Outcome) -> Outcome:
        """Return the outcome, compared with the best plan without security of any set."""
        if best.secured is None:
            return best
        unsecured = [
            replace(each, candidates=[each.secured.without_security], secured=None)
            for each in self._outcomes.values()
            if each.secured
        ]
        at = min(range(len(unsecured)), key=lambda at: _merit_of(unsecured[at]))
        cheapest = list(self._outcomes.values())[at].secured
        assert cheapest is not None
        failed = [*best.secured.binding, *cheapest.binding, *sorted(cheapest.insecure)]
        binding = [each for each in dict.fromkeys(failed) if each not in best.secured.insecure]
        secured = best.secured._replace(
            model=cheapest.model, without_security=cheapest.without_security, binding=binding
        )
        return replace(best, secured=secured)


def _neighbours(built: Built, drawn: list[Element]) -> Iterator[Built]:
    """Yield the sets with one candidate more or fewer, and then those with one in place of another."""
    yield from (built ^ {each} for each in drawn)
    if len(drawn) <= _SWAPS_UP_TO:
        yield from (built ^ {old, new} for old in sorted(built) for new in drawn if new not in built)


def _merit_of(outcome: Outcome) -> _Merit:
    model, setting = outcome.model, outcome.candidates[0]
    objective = (
        model.on_cases(model.study.cases).with_limits(model.study.limits).score(setting[None]).objective[0]
    )
    if not np.isfinite(objective):
        return _Merit(np.inf, 0, np.inf)
    insecure = len(outcome.secured.insecure) if outcome.secured else 0
    return _Merit(count_broken(model, setting), insecure, float(objective))
