"""Finds how the reactive power limits of a node's gens move with a setting, along their capability curves."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._utils.arrays import Array
from ...elements.capability import Curve
from .grids import Grids
from .variables import SettingVariables

_STEP_MW = 1e-6


class CurveSlopes:
    """The slopes of some ``curves``, the lower and the upper one by place in ``net.gen``, in solved grids.

    A slack's active power is no variable, so its curve counts as level.
    """

    def __init__(self, grids: Grids, variables: SettingVariables, curves: Mapping[int, list[Curve]]) -> None:
        snapshot, self._dimension = grids.snapshot, variables.space.dimension
        self._gens: list[tuple[int, int, Array]] = []  # the node, the variable, and slopes as sides × cases
        for group in (each for each in variables.groups if curves and each.cells[:2] == ("gen", "p_mw")):
            scaling = grids.column(("gen", "scaling")) * grids.is_running("gen")
            p_mw, nodes = grids.column(("gen", "p_mw")) * scaling, snapshot.nodes_of(snapshot.net.gen.bus)
            for place, variable, slope in zip(group.places, group.variable, group.slope, strict=True):
                if place in curves:
                    per_mw = np.array([_slope(p_mw[:, place], each) for each in curves[place]])
                    per_variable = per_mw * scaling[:, place] * slope / snapshot.base_mva
                    self._gens.append((nodes[place], variable, per_variable))

    def of(self, case: int, node: Array, is_upper: Array) -> Array:
        """Return nodes × variables: how the lower or upper limits of some nodes rise, in per unit."""
        by_setting = np.zeros((len(node), self._dimension))
        for own, variable, slopes in self._gens:
            by_setting[:, variable] += (node == own) * slopes[is_upper.astype(int), case]
        return by_setting


def _slope(p_mw: Array, curve: Curve) -> Array:
    """Return a curve's slope. At its ends that is the slope within, since beyond them it is level."""
    knots = curve[0]
    below, above = ((p_mw + each).clip(knots[0], knots[-1]) for each in (-_STEP_MW, _STEP_MW))
    return (np.interp(above, *curve) - np.interp(below, *curve)) / (above - below).clip(_STEP_MW / 10)
