"""Secures a schedule against outages, while its switch states stay as they are.

Each round checks all outages at all steps, lets the worst that fail bind at their steps, and schedules again.
An outage that cannot be secured at a step is given up there, so that it does not spoil the rest.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon
from ...topology.outages import Element
from ..restoration.judge import Restoration
from ..restoration.restorer import Restorer
from ..security.binding_outages import BindingOutage, BindingOutages
from ..security.restorers import with_full_supply
from .outage_check import Insecure, ScheduleOutages

# These are judgements, like those of a single secure dispatch.
_ROUNDS = 40  # far more than a schedule needs; it ends one in which each answer fails anew
_MOST_ADDED = 3  # outages at one step in one round; the next worst mostly have the same cure
_MOST_RESTORATIONS = 3  # with which an outage is tried before it is given up
_GIVEN_UP_SHARE = 0.3  # outages are given up together if their violation is at least this share of the worst


class SecureSchedule:
    """Secures one schedule. ``redispatched`` schedules again, given the settings and the changed steps."""

    def __init__(
        self,
        horizon: Horizon,
        check: ScheduleOutages,
        redispatched: Callable[[Array, Array], Array],
        is_over: Callable[[], bool],
    ) -> None:
        self._horizon, self._check, self._redispatched, self._is_over = horizon, check, redispatched, is_over
        self._binding: dict[int, dict[Element, BindingOutage]] = defaultdict(dict)
        self._given_up: set[tuple[int, Element]] = set()
        self._doubtful: set[tuple[int, Element]] = set()  # failed once, while a worse one was in the way
        self._swaps: Counter[tuple[int, Element]] = Counter()

    def run(self, settings: Array) -> Array:
        """Return the schedule with as many outages secured as can be."""
        horizon = self._horizon
        horizon.outage_limits.clear()
        was_sound = horizon.scores(settings, horizon.steps).violation == 0
        for _ in range(_ROUNDS):
            if self._is_over():
                break
            changed = self._give_up_harmful(settings, was_sound)
            changed |= self._revise(settings, self._check.insecure(settings))
            if not changed:
                break
            for step in changed:
                horizon.outage_limits.pop(step, None)
                if self._binding[step]:
                    restorer = self._check.restorer_at(settings, np.array([step]))
                    horizon.outage_limits[step] = BindingOutages(restorer, self._binding[step])
            settings = self._redispatched(settings, np.array(sorted(changed)))
        return settings

    def _give_up_harmful(self, settings: Array, was_sound: Array) -> set[int]:
        """Give up the latest outage of each step that now breaks a limit while intact, and return those."""
        steps = np.array([step for step in self._horizon.outage_limits if was_sound[step]], dtype=int)
        harmed = steps[
            self._horizon.scores(settings[steps], steps, with_outages=False).violation > 0
        ].tolist()
        for step in harmed:
            self._given_up.add((step, self._binding[step].popitem()[0]))
        return set(harmed)

    def _revise(self, settings: Array, insecure: Insecure) -> set[int]:
        """Let the worst insecure outages bind, give up those that bind in vain, and return their steps."""
        changed = set()
        for step, own in insecure.items():
            if not (failing := {key: each for key, each in own.items() if (step, key) not in self._given_up}):
                continue
            restorer = self._check.restorer_at(settings, np.array([step]))
            attempts = self._attempts(restorer, step, failing)
            known = {element: each for element, each in attempts.items() if element in self._binding[step]}
            if known:
                holding = self._holding(settings, step)
                for element in [each for each in known if each in holding]:
                    self._bind_instead(settings, step, element, known.pop(element))
                are_new = [self._bind(step, element, each) for element, each in known.items()]
                if known and not any(are_new):
                    self._give_up_worst(step, known)
            else:
                for element in list(attempts)[:_MOST_ADDED]:
                    self._bind(step, element, attempts[element])
            if attempts:
                changed.add(step)
        return changed

    def _attempts(
        self, restorer: Restorer, step: int, failing: dict[Element, Restoration]
    ) -> dict[Element, Restoration]:
        """Return for each outage the best restoration that resupplies all, with the worst outage first.

        One without a power flow solution is left out, since its equations would stop the whole program.
        """
        attempts = {}
        for element, restoration in failing.items():
            if not (whole := with_full_supply(restorer, restoration)):
                self._given_up.add((step, element))
            elif np.isfinite(whole[0].by_step.violation).all():
                attempts[element] = whole[0]
        return dict(sorted(attempts.items(), key=lambda each: -each[1].by_step.violation.max()))

    def _bind(self, step: int, element: Element, restoration: Restoration) -> bool:
        """Let an outage bind at a step with a further restoration, and say whether that is new."""
        known = self._binding[step].get(element, BindingOutage([], [0])).restorations
        if (
            any(set(flips) == set(restoration.flips) for _, flips in known)
            or len(known) == _MOST_RESTORATIONS
        ):
            return False
        self._binding[step][element] = BindingOutage([*known, (restoration.outage, restoration.flips)], [0])
        return True

    def _holding(self, settings: Array, step: int) -> list[Element]:
        """Return the outages that bind at a step, and keep the limits with one of their restorations."""
        limit = self._horizon.outage_limits[step]
        assert isinstance(limit, BindingOutages)
        (violation,) = limit.violation_by_outage(settings[[step]][:, self._horizon.is_value])
        return [element for element, own in zip(limit.outages, violation, strict=True) if not own]

    def _bind_instead(self, settings: Array, step: int, element: Element, restoration: Restoration) -> None:
        """Secure an outage with a restoration that the search finds, since it misses the one that holds.

        ``check_outages`` then finds it too. After some tries, those that hold are taken as they are.
        """
        self._swaps[step, element] += 1
        if self._swaps[step, element] <= _MOST_RESTORATIONS:
            del self._binding[step][element]
            self._bind(step, element, restoration)
        else:
            known = [flips for _, flips in self._binding[step][element].restorations]
            self._check.offer(settings, step, element, known)

    def _give_up_worst(self, step: int, failing: dict[Element, Restoration]) -> None:
        """Give up the worst outage. The next worst stop binding too, but get a second try."""
        violation = {element: each.by_step.violation.max() for element, each in failing.items()}
        for element, own in violation.items():
            if own >= _GIVEN_UP_SHARE * max(violation.values()):
                is_final = own == max(violation.values()) or (step, element) in self._doubtful
                (self._given_up if is_final else self._doubtful).add((step, element))
                del self._binding[step][element]
