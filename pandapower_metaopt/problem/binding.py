"""Binds a user's controls to a net."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..controls.base import Combined, Control
from ..controls.ranges import Ranges
from ..controls.switches import Switches, SwitchVariables
from ..controls.upfc import Upfc, UpfcVariables
from ..engine.cases import Steps
from ..errors import MetaoptError, MetaoptWarning
from ..tables import Net
from .limits import Limit
from .scenarios.outage import Outage

_NOTHING_TO_CONTROL = (
    "Nothing can be controlled. Set controllable=True in net.gen or net.ext_grid, or for active power in "
    "net.sgen; or give a transformer tap_min, tap_max, tap_neutral, tap_step_percent, tap_side and "
    "tap_changer_type; or give a shunt a max_step above 1."
)


def listed(controls: Any) -> list[Control]:
    each = list(controls) if isinstance(controls, Iterable) else [controls]
    if not all(isinstance(control, Control) for control in each):
        raise MetaoptError(
            f"controls must be a list such as [metaopt.controls.Switches()], not {controls!r}."
        )
    if len({type(control) for control in each}) < len(each):
        raise MetaoptError("controls holds the same kind of control twice. Merge the two into one.")
    return each


def bind(
    controls: list[Control],
    net: Net,
    solved_net: Net,
    voltage: Limit,
    outage: Outage | None,
    sheds: bool = False,
) -> Combined:
    """Controls see the net with the study's voltage limits, and with its UPFCs' solved values."""
    net = copy.copy(net)
    net["res_upfc"] = solved_net.get("res_upfc", pd.DataFrame())
    net.bus = net.bus.assign(min_vm_pu=voltage.low, max_vm_pu=voltage.high)
    parts = [
        SwitchVariables(net, control, outage, sheds) if isinstance(control, Switches) else control._bind(net)
        for control in controls
    ]
    if "upfc" in net and not any(isinstance(control, Upfc) for control in controls):
        parts.append(UpfcVariables(net, None))
    for message in (message for part in parts for message in part.warnings):
        warnings.warn(message, MetaoptWarning, stacklevel=5)
    if any(control._limits_generation for control in controls) and not any(part.dimension for part in parts):
        raise MetaoptError(_NOTHING_TO_CONTROL)
    return Combined(parts)


def refuse_profiled_cells(net: Net, space: Combined, profiles: Steps) -> None:
    levels = [
        part for part in space.parts if isinstance(part, Ranges) and not isinstance(part, UpfcVariables)
    ]
    for table, row, column, _ in (
        c for part in levels for end in (part.lower, part.upper) for c in part.changes(end)
    ):
        for key in [(table, column)] + [(table, "scaling")] * (column == "p_mw"):
            if key in profiles.rows and row in net[table].index[profiles.rows[key]]:
                raise MetaoptError(
                    f"profiles[{key}] sets {table} {row}, and so does the study. "
                    "Drop that column, or set controllable=False in its row."
                )
