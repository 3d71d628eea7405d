"""Gives the restorer of any setting of a study, so that its outages are judged as by ``check_outages``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ...controls.bound import Bound
from ...controls.loops import Loops
from ...controls.reinforcement.control import MeasureVariables
from ...elements.changes import Change
from ...problem.model import Model
from ...problem.objectives.terms import terms_of
from ...problem.scenarios.outage_names import all_branches
from ...problem.study import SecurityRule
from ...topology.outages import Element, Switchboard
from ..restoration.judge import INSECURE, Restoration
from ..restoration.restorer import USUAL_OPERATIONS, OutageSearch, Restorer

# A longer restoration shows which open points to move beforehand, so that the usual number is then enough.
MORE_OPERATIONS = USUAL_OPERATIONS + 6


class Restorers:
    """Holds one model of the outages for all settings of a study.

    A setting has two parts here: its switch state, and the values of all its other variables. ``check`` is
    called between batches, and may end the work by an exception.
    """

    def __init__(self, model: Model, rule: SecurityRule, check: Callable[[], object]) -> None:
        self.space, self.check = model.space, check
        self._switches = model.space.offer(Loops)
        self.is_value = np.ones(model.space.dimension, dtype=bool)  # by variable: it is no open point
        spare_slots = 0
        if self._switches:
            loops, span = self._switches
            self.is_value[span] = False
            spare_slots = len(loops.changes(loops.start)) + 3 * loops.dimension
            if rule.outages != ():
                spare_slots += MORE_OPERATIONS - USUAL_OPERATIONS
        net = model.space.as_built(model.given.net)
        scenarios = [each for each in model.given.scenarios if each.holds_after_outages]
        study = replace(model.given, net=net, scenarios=scenarios, terms=terms_of("loss", net, {}))
        board = Switchboard(net, rule.switches.switches, rule.switches.lines)
        self.other_controls = [Bound(part) for part in model.space.parts if not isinstance(part, Loops)]
        with silenced(MetaoptWarning):  # the study's own model has given them
            self.as_given = Restorer(
                study, board, USUAL_OPERATIONS, spare_slots=spare_slots, controls=self.other_controls
            )
        # A line that the study brings into service can fail too.
        spare_lines = sorted(cell for cell in board.movable if cell[0] == "line") if self._switches else []
        self.branches = list(dict.fromkeys([*all_branches(net), *spare_lines]))
        self.named = self.branches if rule.outages is None else list(rule.outages)  # that must be secure
        self.zones = list(board.by_zone(self.named))  # the first named element of each switching zone
        # A branch that gets a second circuit fails apart from its zone.
        if model.space.offer(MeasureVariables):
            self.zones = list(self.named)

    def switching(self, setting: Array) -> list[Change]:
        """Return the switch operations by which a setting differs from the net as given."""
        return self._switches[0].changes(setting[self._switches[1]]) if self._switches else []

    def switch_state(self, setting: Array) -> Array:
        """Return the edges that a setting flips."""
        edge_of = self.as_given.board.zones.edge_of
        return indices(sorted(edge_of[change[:2]] for change in self.switching(setting)))

    def of(self, setting: Array) -> Restorer:
        """Return the restorer of the net with a setting."""
        return self.as_given.in_state(self.switch_state(setting), setting[self.is_value])

    def isolated(
        self, restorer: Restorer, elements: Sequence[Element], *, is_timed: bool = True
    ) -> Iterator[Restoration]:
        """Yield the outage of each element, isolated and solved. Unless ``is_timed``, no budget ends that."""
        for batch in restorer.isolated_in_batches(elements, lambda: is_timed and self.check()):
            yield from batch

    def insecure(
        self, restorer: Restorer, elements: Sequence[Element], *, is_timed: bool = True
    ) -> dict[Element, Restoration]:
        """Return those of some outages that stay insecure, each with the best restoration found."""
        isolated = self.isolated(restorer, elements, is_timed=is_timed)
        restorations = (self.restored(restorer, each, is_timed=is_timed) for each in isolated)
        return {
            each.outage.failed[0]: each
            for each in restorations
            if restorer.verdict(each, each.keeps_limits) == INSECURE
        }

    def restored(self, restorer: Restorer, isolated: Restoration, *, is_timed: bool = True) -> Restoration:
        """Search for a restoration until one is secure. Unless ``is_timed``, no budget ends that."""

        def is_enough(unsupplied_zones: Array) -> bool:
            return not restorer.blocked_mw(replace(isolated, unsupplied_zones=unsupplied_zones))

        if isolated.keeps_limits and is_enough(isolated.unsupplied_zones):
            return isolated
        return OutageSearch(restorer, isolated, on_batch=lambda _: is_timed and self.check()).run(is_enough)


def with_full_supply(restorer: Restorer, restoration: Restoration) -> list[Restoration]:
    """Return restorations of an outage that block no load, the nearest to the limits first."""
    outage, flips = restoration.outage, [restoration.flips, *restoration.with_full_supply]
    if restorer.blocked_mw(restoration) and not restoration.with_full_supply:
        flips = [restorer.with_limits([]).restore(outage).flips]
    judged = restorer.judged([(outage, each) for each in distinct_flips(flips)])
    whole = [each for each in judged if not restorer.blocked_mw(each)]
    return sorted(whole, key=lambda each: each.by_step.violation.max())


def distinct_flips(restorations: Sequence[Array]) -> list[Array]:
    """Return some restorations, each as the edges that it flips, without repetitions."""
    return list({frozenset(each.tolist()): each for each in restorations}.values())
