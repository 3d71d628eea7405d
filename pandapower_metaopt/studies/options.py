"""Lists the options that the studies take, for editors, type checkers and the check of unknown names.

:func:`optimize` describes each option.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

import pandas as pd
from typing_extensions import TypedDict

from ..controls.base import Control
from ..controls.placement.sites import Buses
from ..controls.switches import Movable
from ..problem.limits.constraints import Constraints
from ..problem.limits.grid import ByLevel
from ..problem.objectives.terms import Objective
from ..problem.scenarios.outage_names import Outages
from ..problem.scenarios.profiles import ProfileTables, StepHours
from ..search.ask_tell import Algorithm
from ..search.run import Progress
from ..transient.fault import Fault

Algo: TypeAlias = str | Callable[..., Algorithm]
Handling: TypeAlias = Literal["feasibility_first", "penalty", "epsilon", "stochastic_ranking", "ensemble"]
FaultList: TypeAlias = Fault | Iterable[Fault]


class _GridWithoutProfiles(TypedDict, total=False):
    min_vm_pu: ByLevel | None
    max_vm_pu: ByLevel | None
    max_loading_percent: ByLevel | None
    constraints: Constraints | None
    step_hours: StepHours | None
    engine: Literal["auto", "compiled", "pandapower"]


class _Grid(_GridWithoutProfiles, total=False):
    profiles: ProfileTables | None


class _Simulation(TypedDict, total=False):
    duration_s: float
    step_s: float


class _Model(_Grid, _Simulation):
    pass


class CheckOptions(_Grid, total=False):
    """Lists the options of the studies that take no objective, such as :func:`check_outages`."""

    progress: bool | None


class _Search(TypedDict, total=False):
    objective: Objective
    time_limit_s: float | None
    constraint_handling: Handling | None
    callback: Callable[[Progress], object] | None
    progress: bool | None


class _Trial(TypedDict, total=False):
    """Lists the options that :func:`compare` sets itself for each trial."""

    algo: Algo
    algo_options: Mapping[str, Any] | None
    seed: int | None
    max_evaluations: int | None
    polish: bool


class _QLimits(TypedDict, total=False):
    q_limits: bool | None


class OutageOptions(CheckOptions, _QLimits):
    """Lists the options of the calls that check outages."""


class _Faults(TypedDict, total=False):
    faults: FaultList | None
    max_angle_degree: float


class _Security(TypedDict, total=False):
    secure_against: Outages | None


class _Outages(TypedDict, total=False):
    outages: Outages | None


class HostingOptions(CheckOptions, _Security):
    """Lists the options of :func:`hosting_capacity`."""


class SwitchOptions(TypedDict, total=False):
    """Lists the arguments of :class:`controls.Switches`."""

    switches: Movable | None
    lines: Movable | None
    max_operations: int | None
    operation_cost: float | None


class ProblemOptions(_Model, _QLimits, _Faults):
    """Lists the options of :class:`Problem`."""


class ReactiveOptions(_Model, _Search, _Trial, _Security, _Faults):
    """Lists the options of :func:`dispatch_reactive`."""


class GenerationOptions(_Model, _Search, _Trial, _Security, _QLimits):
    """Lists the options of :func:`dispatch_generation`."""


class ScheduleOptions(_GridWithoutProfiles, _Security, _QLimits, total=False):
    """Lists the options of :func:`schedule`."""

    seed: int | None
    time_limit_s: float | None
    progress: bool | None


class ReconfigureOptions(ProblemOptions, _Search, _Trial, _Security):
    """Lists the options of :func:`reconfigure`."""


class PlacementOptions(ReconfigureOptions, SwitchOptions):
    """Lists the options of :func:`place_capacitors` and :func:`place_generators`."""


class ReinforceOptions(
    _GridWithoutProfiles, _Simulation, _QLimits, _Faults, _Search, _Trial, _Security, SwitchOptions
):
    """Lists the options of :func:`reinforce`."""


class StudyOptions(ReconfigureOptions, _Outages):
    """Lists the options of :func:`optimize`."""


class CompareOptions(ProblemOptions, _Search, _Security, _Outages, SwitchOptions, total=False):
    """Lists the options of :func:`compare`, which include the arguments of the studies that it runs."""

    controls: Control | Iterable[Control]
    count: int
    buses: Buses | None
    reconfigure: bool
    catalogue: pd.DataFrame | None
    min_q_mvar: float | None
    max_q_mvar: float | None
    cost_per_kvar: float | None
    min_p_mw: float
    max_p_mw: float | None
    max_total_p_mw: float | None
    power_factor: float | tuple[float, float]
    keep_secure: bool
    discrete: bool
    upfc: int
    tap_setpoints: bool | None
