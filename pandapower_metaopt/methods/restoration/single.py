"""Restoration: the most supply within the limits, in the fewest operations."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net
from ...controls.base import ABSENT, Control
from ...controls.operations import Operations
from ...controls.switches import SwitchVariables
from ...elements.changes import write
from ...problem.model import Model
from ...search.run import Run
from ...topology.wiring import GRID, Wiring
from .beam import RestorationBeam

_EFFORT = 1.5e8  # in nodes solved by a kernel
_BOOKKEEPING = 600  # of a candidate, in the same unit


def run_beam(model: Model, control: Operations, run: Run, most: float = math.inf) -> RestorationBeam:
    """It is returned as far as it got, should the run end it."""
    resupply = control.control
    beam = RestorationBeam(
        control,
        control.zones.by_zone(resupply.worth),
        int(min(most, control.dimension)),
        min(_EFFORT / (model.work + _BOOKKEEPING), run.evaluations_left),
        counts_operations=resupply.switches.operation_cost is None,
    )
    search = beam.search()
    with run.part(), suppress(StopIteration):
        flips = next(search)
        while True:
            flips = search.send(run.score(as_settings(control, flips), remember=False))
    return beam


def as_settings(control: Operations, flips: Array) -> Array:
    settings = np.tile(control.found, (len(flips), 1))
    settings[:, : flips.shape[1]] = flips[:, : control.dimension]
    return settings


def restore(model: Model, control: Operations, run: Run, search: Callable[[Model], bool] | None) -> bool:
    """The beam decides who has supply. Given a further ``search``, that may then rearrange the supplied part.

    Like ``search``, it works on the run, and returns whether it proved its best optimal.
    """
    is_proven = False
    with run.phase("search", 0.5 if search else 1.0):
        is_proven = run_beam(model, control, run).is_proven and model.surcharge is None
    if search is None or run.stopped_by:
        return is_proven
    elite = [candidate.setting for candidate in run.elite]
    radial = model.with_controls([_Rearrangement(control, run.best.setting)])
    run.move_to(radial, [radial.space.start])
    is_proven |= search(radial) and not control.control.worth[_is_dark(control, elite[0])].any()
    found = [radial.space.changes(candidate.setting) for candidate in run.elite]
    if (slots := max(map(len, found))) > control.dimension:
        model = model.with_controls([replace(control.control, slots=slots)])
    edge_of = control.zones.edge_of
    rivals: list[Any] = [*elite, *([edge_of[change[:2]] for change in changes] for changes in found)]
    run.move_to(model, [np.append(each, [ABSENT] * (model.space.dimension - len(each))) for each in rivals])
    return is_proven


def _is_dark(control: Operations, setting: Array) -> Array:
    """By ``net.bus``."""
    return control.dark_zones(setting)[control.zones.of_bus] | (control.zones.of_bus == GRID)


@dataclass(frozen=True)
class _Rearrangement(Control):
    """The radial states of what one state of a restoration supplies."""

    operations: Operations
    setting: Array

    def _bind(self, net: Net) -> SwitchVariables:
        control, zones = self.operations, self.operations.zones
        is_lit = ~control.dark_zones(self.setting)[zones.of_vertex]
        fixed = []
        for edge in indices(self.setting[self.setting != ABSENT]).tolist():
            ends = list(zones.wiring.connections[zones.edges[edge].connection].ends)
            if not (is_lit[ends].all() and zones.is_movable[edge]):
                fixed.append(edge)
        net, changes = copy.copy(net), zones.changes(fixed)
        net.switch, net.line = net.switch.copy(), net.line.copy()
        write(net, changes)
        movable = {edge.contact.cell for edge in zones.edges} & control.movable - {
            each[:2] for each in changes
        }
        return SwitchVariables(
            net, Wiring(net), movable, is_lit, control.control.switches.max_operations, changes
        )
