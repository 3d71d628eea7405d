"""Tunes the voltage set-points of tap controllers, which then move their transformers' taps themselves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from .._utils.arguments import Indices, rows
from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .._utils.tables import Net
from ..elements.changes import Change
from ..elements.controllers import described, feedback_controllers
from ..engine.controllers.base import SHIFT
from ..engine.edits.edit_list import Editor
from ..engine.snapshot import Snapshot
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges

_FINEST_PU = 0.0025  # a judgement: a finer change of a set-point is of no practical use


class _ShiftRange(NamedTuple):
    """Says how far one controller's set-point may shift, in pu. All is NaN if it regulates no bus."""

    busbar: float = np.nan
    low: float = np.nan
    high: float = np.nan
    step: float = np.nan


@dataclass(frozen=True, kw_only=True, eq=False)
class TapSetpoints(Control):
    """Shifts the voltage that tap controllers hold, within their buses' limits. A band keeps its width.

    Controllers on one busbar move together, in steps of half a tap, or of 0.0025 pu if they are continuous.

    Parameters
    ----------
    controllers
        Indices of ``net.controller``. By default, each ``DiscreteTapControl`` and ``ContinuousTapControl`` in
        service that has one set-point for all its transformers.
    """

    controllers: Indices | None = None
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> TapSetpointVariables:
        return TapSetpointVariables(net, self)


class TapSetpointVariables(Ranges):
    """Holds one variable for each busbar, which counts the steps by which its set-points shift."""

    def __init__(self, net: Net, control: TapSetpoints) -> None:
        wiring = Wiring(net)
        tunable = tunable_controllers(net)
        if control.controllers is not None:
            named = rows("controllers", control.controllers, net, "controller")
            if unfit := [number for number in named if number not in tunable]:
                raise MetaoptError(
                    f"controllers names {described(net, unfit)}, "
                    "which is no tap controller in service with one set-point. Leave it out."
                )
            tunable = {number: tunable[number] for number in named}
        self._setpoints = {number: _setpoints(each) for number, each in tunable.items()}
        ranges = [_range(net, wiring, each) for each in tunable.values()]
        table = pd.DataFrame(ranges, list(tunable), list(_ShiftRange._fields), dtype=float).dropna()
        groups = table.groupby("busbar").agg({"low": "max", "high": "min", "step": "min"})
        self._numbers = table.index
        self._variable = groups.index.get_indexer(table.busbar)
        self._step = groups.step.to_numpy()
        least, most = (groups.low / groups.step).clip(upper=0), (groups.high / groups.step).clip(lower=0)
        super().__init__(least, most, np.zeros(len(groups)), is_tabled=True)

    def _shifts_pu(self, settings: Array) -> Array:
        """Return candidates × controllers: how far each set-point shifts."""
        return (settings * self._step).take(self._variable, axis=1)

    def changes(self, setting: Array) -> list[Change]:
        return [
            Change("controller", int(number), name, round(float(value + shift), 12))
            for number, shift in zip(self._numbers, self._shifts_pu(setting[None])[0], strict=True)
            for name, value in self._setpoints[number].items()
            if shift
        ]

    def editor(self, snapshot: Snapshot) -> Editor:
        places = snapshot.net.controller.index.get_indexer(self._numbers)
        return lambda settings, edits: edits.cells.append((SHIFT, places, self._shifts_pu(settings)))


def tunable_controllers(net: Net) -> dict[int, Any]:
    """Return by index the tap controllers that have one set-point for all their transformers."""
    return {
        number: each
        for number, each in feedback_controllers(net).items()
        if isinstance(each, DiscreteTapControl | ContinuousTapControl)
        and all(np.ndim(value) == 0 for value in _setpoints(each).values())
    }


def _setpoints(controller: Any) -> dict[str, Any]:
    """Return a controller's set-point, or the two ends of its band, by the name of the attribute."""
    names = ("vm_lower_pu", "vm_upper_pu") if controller.vm_set_pu is None else ("vm_set_pu",)
    return {name: getattr(controller, name) for name in names}


def _range(net: Net, wiring: Wiring, controller: Any) -> _ShiftRange:
    """Return the busbar that a controller regulates, its least and greatest shift, and its step."""
    trafos = net[controller.element].reindex(np.atleast_1d(controller.element_index))
    buses = net.bus.loc[[bus for bus in trafos[f"{controller.side}_bus"] if bus in wiring.vertex]]
    if not len(buses):
        return _ShiftRange()
    middle = np.mean(list(_setpoints(controller).values()))
    step = trafos.tap_step_percent.abs().min() / 200 if isinstance(controller, DiscreteTapControl) else 0.0
    # However wide the buses' limits are, a set-point stays within 20 % of the nominal voltage.
    low, high = max(buses.min_vm_pu.max(), 0.8), min(buses.max_vm_pu.min(), 1.2)
    return _ShiftRange(wiring.busbars(buses.index).min(), low - middle, high - middle, max(step, _FINEST_PU))
