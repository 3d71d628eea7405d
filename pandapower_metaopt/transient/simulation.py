"""Simulates one fault, and finds its critical clearing time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils.arguments import number
from .._utils.atomic_files import FileName
from .._utils.axes import axes_for
from .._utils.errors import MetaoptError
from .._utils.excel import Sheet, write_workbook
from .._utils.process import borrowed_settings
from .._utils.tables import Net
from ..elements.intake import take_in
from ..engine.pandapower import reference
from .fault import DURATION_S, STEP_S, Fault, instants
from .system import SolvedSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUT_OF_STEP_DEGREE = 180.0
# Clearing times are tried a quarter of a 50 Hz cycle apart. A shorter unstable spell can be missed.
_SCAN_S = 0.005
# Bisection ends here, far below what a breaker's opening time can be set to.
_PRECISION_S = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Holds the swing curves and the verdict that :func:`simulate_fault` returns.

    Attributes
    ----------
    angles_degree, speeds_pu : pandas.DataFrame
        One row an instant and one column a machine, against the centre of inertia. An infinite bus, if
        there is one, is that centre.
    max_angle_degree : float
        The furthest that any rotor gets from that centre.
    stable : bool
        Whether that is within ``limit_degree``.
    fault, limit_degree
        As given.
    """

    fault: Fault
    angles_degree: pd.DataFrame
    speeds_pu: pd.DataFrame
    limit_degree: float

    @property
    def max_angle_degree(self) -> float:
        return float(np.abs(self.angles_degree.to_numpy()).max())

    @property
    def stable(self) -> bool:
        return self.max_angle_degree <= self.limit_degree

    def __repr__(self) -> str:
        distance = self.angles_degree.abs()
        if self.stable:
            rotor = distance.max().idxmax()
            return f"Stable after {self.fault}: {rotor} swings to {self.max_angle_degree:.2f}°."
        time_s = (distance.max(axis=1) <= self.limit_degree).idxmin()
        rotor = distance.loc[time_s].idxmax()
        return f"UNSTABLE after {self.fault}: {rotor} passes {self.limit_degree:g}° at {time_s:g} s."

    def to_excel(self, path: FileName) -> None:
        """Write the verdict and the curves as one workbook. It needs the extra ``excel``."""
        curves = {"Angles (°)": self.angles_degree, "Speeds (pu)": self.speeds_pu}
        sheets = [Sheet(title, each.rename_axis("Time (s)").reset_index()) for title, each in curves.items()]
        write_workbook(path, [Sheet("Summary", pd.DataFrame(), above=[repr(self)]), *sheets])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the swing curves.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = axes_for(ax)
        furthest = self.angles_degree.abs().max().nlargest(10).index
        for machine, angles in self.angles_degree.items():
            ax.plot(
                angles,
                lw=1.1,
                **{"label": machine} if machine in furthest else {"color": "#c4c7c5", "zorder": 1},
            )
        ax.axvspan(0, self.fault.clearing_time_s, color="#d55e00", alpha=0.2, lw=0, label="fault")
        ax.set_ylim(np.clip(ax.get_ylim(), -2 * self.limit_degree, 2 * self.limit_degree))
        ax.set(xlabel="time (s)", ylabel="angle from the centre of inertia (°)")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return ax


def simulate_fault(
    net: Net,
    fault: Fault,
    *,
    duration_s: float = DURATION_S,
    step_s: float = STEP_S,
    max_angle_degree: float = OUT_OF_STEP_DEGREE,
) -> Simulation:
    """Simulate a fault with classical machines, from pandapower's power flow of the net.

    Loads, sgens and all else that is no machine become the impedances that draw their pre-fault power.

    Parameters
    ----------
    net
        A pandapower net with machine data; see :func:`set_machine`. It is not changed.
    fault
        The fault.
    duration_s, step_s
        The length of the run and of a step. The clearing instant is met exactly, whatever the step.
    max_angle_degree
        How far from the centre of inertia a rotor may get and count as stable. The default asks only that
        it keeps synchronism.

    Returns
    -------
    Simulation
    """
    limit = number("max_angle_degree", max_angle_degree, above=0)
    system = _solved(net)
    event = system.event(fault, duration_s, step_s, limit)
    with borrowed_settings():
        angle, speed = np.split(system.run(event, trace=True).trace, 2, axis=1)
    machines, weight = system.machines, system.rotors.weight

    def against_centre(values: Any) -> pd.DataFrame:
        names = [f"{table} {row}" for table, row in zip(machines.table, machines.row, strict=True)]
        frame = pd.DataFrame(values - (values @ weight)[:, None], pd.Index(event.times, name="time_s"), names)
        return frame.loc[:, np.isfinite(machines.inertia_s.to_numpy())]

    return Simulation(
        fault, against_centre(np.degrees(angle - system.rotors.shift)), against_centre(speed), limit
    )


def critical_clearing_time(
    net: Net,
    fault: Fault,
    *,
    duration_s: float = DURATION_S,
    step_s: float = STEP_S,
    max_angle_degree: float = OUT_OF_STEP_DEGREE,
) -> float:
    """Return how long a fault may last, in seconds, before the net is first unstable.

    The arguments are those of :func:`simulate_fault`; the fault's own clearing time is ignored. The result
    is 0 if opening the line alone is too much, and infinite if the net rides through the whole run.
    """
    system = _solved(net)
    limit = number("max_angle_degree", max_angle_degree, above=0)
    event = system.event(
        replace(fault, clearing_time_s=0.0) if isinstance(fault, Fault) else fault, duration_s, step_s, limit
    )

    def survives(clearing_time_s: float) -> bool:
        times, faulted_steps = instants(clearing_time_s, duration_s, step_s)
        return bool(np.isinf(system.run(event._replace(times=times, faulted_steps=faulted_steps)).lost_at[0]))

    # With several swings, a longer fault can be stable again, so bisection alone could skip the first loss.
    with borrowed_settings():
        failing = next(
            (time_s for time_s in np.arange(0, duration_s, _SCAN_S) if not survives(time_s)), math.inf
        )
    if failing in (0, math.inf):
        return float(failing)
    holding = failing - _SCAN_S
    while failing - holding > _PRECISION_S:
        middle = (holding + failing) / 2
        holding, failing = (middle, failing) if survives(middle) else (holding, middle)
    return float(holding)


def _solved(net: Net) -> SolvedSystem:
    """Return the machines and the grid of a copy of the net, at pandapower's power flow before the fault."""
    net = take_in(net)
    if not reference.solve(net):
        raise MetaoptError(
            "The power flow before the fault does not converge. Mend the net so that runpp runs."
        )
    return SolvedSystem(net)
