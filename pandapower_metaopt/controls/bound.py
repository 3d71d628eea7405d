"""Lets a second model of the same net use variables that a study has bound already."""

from __future__ import annotations

from dataclasses import dataclass

from .._utils.tables import Net
from .base import Control, Variables


@dataclass(frozen=True)
class Bound(Control):
    """Stands for variables as they are, so that a setting means the same in both models."""

    variables: Variables

    def _bind(self, net: Net) -> Variables:
        return self.variables

    def _net_for_others(self, net: Net) -> Net:
        return self.variables.net_for_others(net)
