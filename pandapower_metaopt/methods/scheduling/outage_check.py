"""Checks the outages of ``secure_against`` at each step of a schedule, as ``check_outages`` would there.

A search for each outage at each step would take too long. So a restoration that serves one step is tried at
all others at once, and only the steps at which it fails get a search of their own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon
from ...topology.outages import Element, Outage
from ..restoration.check import OutageChecker
from ..restoration.judge import INSECURE, NO_FLIPS, Restoration
from ..restoration.restorer import Restorer
from ..restoration.tables import outage_tables
from ..restoration.violations import blocking_limits, broken_limits, violations_table
from ..security.restorers import Restorers

_CONFIRMED_STEPS = 2  # each takes a check of all outages, of which pandapower solves the worst and a sample

Insecure = dict[int, dict[Element, Restoration]]  # by step, each with the best restoration that was found


class OutageVerdict(NamedTuple):
    """Holds the limits that outages break, or that block a resupply, with each step by its place."""

    violations: pd.DataFrame
    notes: list[str]


class ScheduleOutages:
    """Finds the insecure outages of schedules. A step that breaks a limit while intact is passed over."""

    def __init__(self, horizon: Horizon, tick: Callable[[], object]) -> None:
        assert horizon.model.study.security is not None
        self._horizon, self.restorers = horizon, Restorers(horizon.model, horizon.model.study.security, tick)
        self._as_given = self.restorers.as_given
        self._served: dict[
            tuple[bytes, Element], list[Array]
        ] = {}  # restorations, by switch state and outage
        self._checked = np.full((len(horizon), horizon.space.dimension), np.nan)
        self._insecure: Insecure = {}

    def restorer_at(self, settings: Array, steps: Array) -> Restorer:
        """Return the restorer of some steps, which have one switch state, in the setting of the first."""
        horizon, first = self._horizon, settings[steps[0]]
        at_steps = self._as_given.at_steps(
            horizon.cases.take(steps), horizon.steps_with(settings[steps], steps)
        )
        restorer = at_steps.in_state(self.restorers.switch_state(first), first[horizon.is_value])
        # The first setting may break limits at the other steps, and that must not loosen them after outages.
        return restorer.with_limits(restorer.rated_limits)

    def insecure(self, settings: Array) -> Insecure:
        """Return the outages that are insecure at each step. Only the steps that have changed are solved."""
        horizon = self._horizon
        steps = np.flatnonzero((settings != self._checked).any(axis=1))
        self._insecure = {step: own for step, own in self._insecure.items() if step not in steps}
        steps = steps[horizon.scores(settings[steps], steps, with_outages=False).violation == 0]
        for alike in self._alike(settings, steps):
            self._check(settings, alike)
        self._checked = settings.copy()
        return dict(sorted(self._insecure.items()))

    def offer(self, settings: Array, step: int, element: Element, restorations: list[Array]) -> None:
        """Have the next check try some restorations of an outage, in the switch state of a step."""
        state = self.restorers.switch_state(settings[step]).tobytes()
        self._served[state, element] += restorations
        self._checked[step] = np.nan

    def _alike(self, settings: Array, steps: Array) -> Iterator[Array]:
        """Yield groups of steps with one switch state, in which the same storage feeds in, and so trips."""
        horizon = self._horizon
        feeds_in = horizon.steps_with(settings[steps], steps).column(horizon.model.net, "storage", "p_mw") < 0
        kinds = np.hstack([settings[steps][:, ~horizon.is_value], feeds_in, np.zeros((len(steps), 1))])
        kind = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        for number in np.unique(kind):
            own = steps[kind == number]
            yield from (own[rows] for rows in horizon.chunks(len(own)))

    def _check(self, settings: Array, steps: Array) -> None:
        """Check all outages at some steps that are alike."""
        together, alone = self.restorer_at(settings, steps), dict[int, Restorer]()
        values = settings[steps][:, self._horizon.is_value]
        state = self.restorers.switch_state(settings[steps[0]]).tobytes()
        for element in self.restorers.zones:
            self.restorers.check()
            outage, served = together.outage([element]), self._served.setdefault((state, element), [NO_FLIPS])
            left = np.arange(len(steps))
            for flips in served:
                left = _failing(together, outage, flips, values, left)
            while len(left):
                step, left = int(steps[left[0]]), left[1:]
                if step not in alone:
                    alone[step] = self.restorer_at(settings, np.array([step]))
                (isolated,) = (restorer := alone[step]).judged([(outage, NO_FLIPS)])
                found = self.restorers.restored(restorer, isolated)
                if restorer.verdict(found, found.keeps_limits) == INSECURE:
                    self._insecure.setdefault(step, {})[element] = found
                elif not any(np.array_equal(found.flips, each) for each in served):
                    served.append(found.flips)
                    left = _failing(together, outage, found.flips, values, left)

    def verdict(self, settings: Array) -> OutageVerdict:
        """Return the violations of all steps. pandapower confirms those where outages weigh most."""
        horizon, insecure = self._horizon, self.insecure(settings)
        scores = horizon.scores(settings, horizon.steps, with_outages=False)
        sound = np.flatnonzero(scores.violation == 0)
        load_mw = self._as_given.load_mw.sum(axis=1)[sound]
        weight = [(len(insecure.get(step, ())), step in horizon.outage_limits) for step in sound.tolist()]
        confirmed = sound[np.lexsort((load_mw, *np.reshape(weight, (-1, 2)).T[::-1]))][-_CONFIRMED_STEPS:]
        tables, notes = [], []
        for step in sorted({*insecure, *confirmed.tolist()}):
            restorer = self.restorer_at(settings, np.array([step]))
            if step in confirmed:
                checker = OutageChecker(restorer, self.restorers.named)
                checker.run()
                if len(checker.checked) < len(checker.zones):
                    raise KeyboardInterrupt
                own = [outage_tables(restorer, checker, self.restorers.named).violations]
                notes += checker.notes
            else:
                own = list(self._violations(restorer, insecure[step]))
            tables += [each.assign(step=step) for each in own if len(each)]
        passed_over = " Steps that break a limit without any outage were not checked."
        summary = (
            f"{len(self.restorers.named):,} outages were checked at each step by metaopt's own power flow. "
            f"pandapower solved the worst and a sample at {len(confirmed)} of the steps."
        )
        notes = [summary + passed_over * (len(sound) < len(horizon)), *notes, *self._as_given.board.notes]
        return OutageVerdict(pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), notes)

    def _violations(self, restorer: Restorer, insecure: dict[Element, Restoration]) -> Iterator[pd.DataFrame]:
        """Yield what each insecure outage of one step breaks, or what blocks its resupply."""
        zones = self._as_given.board.by_zone(self.restorers.named)
        for element, restoration in insecure.items():
            broken = broken_limits(restorer, restoration, np.zeros(1, dtype=int), restorer.solve)
            if restorer.blocked_mw(restoration):
                keys = {each.key for each in broken}
                broken += [each for each in blocking_limits(restorer, restoration) if each.key not in keys]
            rows = violations_table(restorer, broken)
            yield from (rows.assign(outage_type=table, outage_index=row) for table, row in zones[element])


def _failing(restorer: Restorer, outage: Outage, flips: Array, values: Array, rows: Array) -> Array:
    """Return those of some rows of the restorer's steps at which a restoration is not known to be secure."""
    restoration = restorer.unsolved(outage, flips)
    if not len(rows) or restorer.blocked_mw(restoration):
        return rows
    model, settings, steps = restorer.model, restorer.settings_with(values[rows]), restorer.steps.take(rows)
    states = (
        model.state(model.engine.solve_pairs(settings, steps.under(each))) for each in restoration.change_sets
    )
    return rows[np.any([model.judge(state).violation > 0 for state in states], axis=0)]
