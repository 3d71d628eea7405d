"""Picks the secure settings among the candidates for a front.

A check of all outages takes far longer than a power flow, so a setting gets one only if no secure setting
beats it, and only after it has passed the outages that others failed.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...search.archive import Members
from ...search.pareto import evenly_spread, least_beaten, no_worse
from ...search.run import Run
from ..security.limit import Security
from ..security.restorers import Restorers
from .model import FrontModel
from .neighbours import Neighbours

# Both are judgements, so that a secure front takes about as long as ten secure studies at most.
_BUDGETS = 2  # for each of the two passes, in budgets of one search for a secure switch state
_MOST_PASSED = 60  # settings that go through all outages


class SecureFront:
    """Holds, in its ``archive``, the settings that have passed all outages of the study's rule."""

    def __init__(self, model: FrontModel, run: Run) -> None:
        assert model.study.security is not None
        self._model, self._run = model, run
        self._may_stop = False
        self.restorers = Restorers(model, model.study.security, self._check_time)
        self._security = Security(self.restorers, model.study.security.keeps_as_given)
        self._renew_budget()
        self.archive = model.new_archive()
        self.is_complete = False  # whether all candidates were sifted, and none was rejected
        self._budgets_left = _BUDGETS
        self._passed = 0

    def _check_time(self) -> None:
        if self._may_stop:
            self._run.check_time()

    def _renew_budget(self) -> None:
        self._security.require(self.restorers.zones)

    def admit(self, setting: Array, values: Array) -> bool:
        """Check a setting on all outages, keep it if it is secure, and say whether it is."""
        if is_secure := self._security.holds(setting):
            self.archive.add(setting[None], values[None], np.zeros(1))
        return is_secure

    def sift(self, count: int) -> None:
        """Check the model's archive from the front backwards, and then the neighbours of what is secure.

        Of a continuous front it checks only ``count`` settings.
        """
        model, self._may_stop = self._model, True
        try:
            with self._run.part():
                candidates = model.archive.members
                if model.is_continuous and len(candidates.values):
                    candidates = candidates.only(evenly_spread(candidates.values, count))
                self.is_complete = self._admit_in_order(candidates)
                if not model.is_continuous and not self.is_complete:
                    self._budgets_left = _BUDGETS
                    self._search_around()
        finally:
            self._may_stop = False

    def _search_around(self) -> None:
        """Check the neighbours of secure settings, which are likelier to be secure than others are."""
        model, neighbours = self._model, Neighbours(self._model)
        while self._has_budget() and len(waiting := neighbours.unexpanded(self.archive.front).settings):
            settings = neighbours.of(waiting[:1])
            self._run.spend(len(settings))
            scores = model.evaluate(settings)
            settings, values = settings[scores.violation == 0], scores.objectives[scores.violation == 0]
            rows, beaten_by = least_beaten(values, len(values), self.archive.changed_variables(settings))
            self._admit_in_order(Members(settings[rows], values[rows], beaten_by))

    def _has_budget(self) -> bool:
        if self._security.is_exhausted:
            self._budgets_left -= 1
            self._renew_budget()
        return self._budgets_left > 0 and self._passed < _MOST_PASSED

    def _admit_in_order(self, candidates: Members) -> bool:
        """Check each candidate that nothing secure beats, and say whether all of those were admitted."""
        are_all_admitted = True
        for setting, values in zip(candidates.settings, candidates.values, strict=True):
            if no_worse(self.archive.members.values, values[None]).any():
                continue
            if not self._has_budget():
                return False
            self._run.check_time()
            is_secure = not self._security.violation(setting) and self.admit(setting, values)
            self._passed += is_secure
            are_all_admitted &= is_secure
        return are_all_admitted
