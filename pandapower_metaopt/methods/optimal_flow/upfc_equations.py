"""Adds UPFCs to the power flow equations: a source in series with a line, and one at its bus to feed it."""

from __future__ import annotations

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...controls.upfc import UpfcVariables
from ...engine.upfcs import behind_impedance, seen_from_bus
from ...problem.objectives.symbols import Expression
from .grids import Grids
from .matrices import constant, replaced, taken
from .phasors import Phasors
from .variables import SettingVariables


class UpfcEquations:
    """The equations of the UPFCs that the grids have, which add themselves to the program.

    All cases must have the same UPFCs. ``drawn`` is the shunt converters' demand by node, and ``loss`` its
    active sum, in per unit.
    """

    def __init__(self, variables: SettingVariables, grids: Grids, vm_pu: Expression, va: Expression) -> None:
        program, space, snapshot = variables.program, variables.space, grids.snapshot
        nodes = snapshot.pattern.nodes
        self.drawn, self.loss = Phasors.of(np.zeros(nodes)), 0.0
        self._ends: list[tuple[Array, Array, Phasors]] = []
        if (upfcs := grids.batch.edits.upfcs) is None or not (offer := space.offer(UpfcVariables)):
            return
        control, span = offer
        built = np.flatnonzero(upfcs.is_built[0])
        # Each tuned UPFC has three variables: the two parts of its series voltage, and its shunt voltage.
        tuned = np.arange(span.start + control.count, span.stop).reshape(-1, 3)
        own = np.arange(upfcs.is_built.shape[1])[upfcs.is_built.shape[1] - len(tuned) :]
        real, imaginary, shunt = (taken(variables.values, columns) for columns in tuned.T)
        program.constrain((real**2 + imaginary**2) / space.upper[tuned[:, 0]].clip(1e-6) ** 2, -np.inf, 1.0)
        series = Phasors.of(upfcs.series).replaced(own, Phasors(real, imaginary))[built]
        shunt = taken(replaced(constant(upfcs.shunt), own, shunt), built)

        branch, at_to_end = upfcs.branch[0, built], upfcs.at_to_end[0, built]
        near, far, line = seen_from_bus(snapshot.network, branch, at_to_end)
        nn, nf, fn, ff = map(Phasors.of, behind_impedance(line, upfcs.series_impedance[built]).T)
        voltage = Phasors.polar(vm_pu, va)
        series = series * Phasors.polar(1.0, taken(va, near))
        shifted = voltage[near] + series
        into_line, from_far = nn * shifted + nf * voltage[far], fn * shifted + ff * voltage[far]
        self._ends = [(branch, at_to_end, into_line), (branch, ~at_to_end, from_far)]

        turn = program.variables_where(np.array(True), np.zeros((grids.count, len(built))), -1.0, 1.0)[0]
        source = Phasors.polar(shunt, taken(va, near) + turn)
        current = Phasors.of(upfcs.shunt_admittance[built]) * (voltage[near] - source)
        program.constrain((source * current.conj()).real - (series * into_line.conj()).real)  # the DC link
        drawn = voltage[near] * current.conj()
        self.drawn, self.loss = drawn.scattered(near, nodes), casadi.sum1(drawn.real)

    def with_currents(self, currents: list[Phasors]) -> list[Phasors]:
        """Return the currents into all branches' two ends, with those of the UPFCs' lines replaced."""
        for branch, at_to_end, values in self._ends:
            ends = (np.flatnonzero(at_to_end == end) for end in (False, True))
            currents = [
                whole.replaced(branch[at], values[at]) for whole, at in zip(currents, ends, strict=True)
            ]
        return currents
