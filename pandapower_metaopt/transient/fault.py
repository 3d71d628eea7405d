"""Describes a three-phase fault, and finds the instants at which a simulation of it is solved."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._utils.arguments import number, whole_number
from .._utils.arrays import Array
from .._utils.errors import MetaoptError

# Rotors swing at up to about 2 Hz, so the default step gives 50 points a swing or more.
STEP_S = 0.01
# A first swing takes about a second, so the default run covers several.
DURATION_S = 5.0
# It refuses a mistyped step before the curves fill the memory.
_MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class Fault:
    """Describes a three-phase fault at a bus, from time 0.

    Parameters
    ----------
    bus
        Its index in ``net.bus``.
    clearing_time_s
        When it ends.
    line
        The index of the line that opens then. By default the fault clears by itself.
    r_ohm, x_ohm
        Its impedance. By default it is solid.
    """

    bus: int
    clearing_time_s: float = 0.1
    line: int | None = None
    _: KW_ONLY
    r_ohm: float = 0.0
    x_ohm: float = 0.0

    def __post_init__(self) -> None:
        whole_number("A fault's bus", self.bus)
        if self.line is not None:
            whole_number("A fault's line", self.line)
        for name in ("clearing_time_s", "r_ohm", "x_ohm"):
            number(f"A fault's {name}", getattr(self, name), least=0)

    def __str__(self) -> str:
        how = "by itself" if self.line is None else f"by line {self.line}"
        return f"the fault at bus {self.bus}, cleared {how} at {self.clearing_time_s:g} s"


def instants(clearing_time_s: float, duration_s: float, step_s: float) -> tuple[Array, int]:
    """Return the instants to solve, and for how many steps the fault lasts.

    They are the multiples of the step, the clearing instant and the end of the run.
    """
    number("step_s", step_s, least=number("duration_s", duration_s, above=0) / _MOST_STEPS)
    if clearing_time_s >= duration_s:
        raise MetaoptError(
            f"clearing_time_s ({clearing_time_s:g}) lies outside the run of {duration_s:g} s. "
            "Shorten it, or raise duration_s."
        )
    steps = (np.arange(np.ceil(duration_s / step_s)) * step_s).round(12)
    exact = np.array([clearing_time_s, duration_s])
    times = np.union1d(steps[np.abs(steps[:, None] - exact).min(axis=1) > 1e-11], [0.0, *exact])
    return times, int(np.searchsorted(times, clearing_time_s))
