"""Offers the general study, which searches any mix of controls. Most other studies are thin calls of it."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from typing_extensions import Unpack

from .._utils.arguments import flag, keyword_names, known_options
from .._utils.errors import MetaoptError
from .._utils.process import borrowed_settings
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.switches import Switches
from ..methods.options import SearchSettings
from ..methods.pipeline import search
from ..problem.model import Model
from ..problem.study import Study
from ..report.results.assembly import result_of
from ..report.results.result import Result
from .definition import define, security_rule
from .options import StudyOptions, SwitchOptions

_MORE_OPTIONS = (
    " A study also takes the arguments in its signature. An algorithm's options go in algo_options."
)


class SeveralObjectives(Mapping[Any, float]):
    """Stands for the ``objective`` of a study that is only to be defined, for a search of another kind.

    It reads as a sum with equal weights, so no study needs to know of it.
    """

    def __init__(self, aims: list[Any]) -> None:
        self._aims = aims

    def __iter__(self) -> Iterator[Any]:
        return iter(self._aims)

    def __len__(self) -> int:
        return len(self._aims)

    def __getitem__(self, aim: Any) -> float:
        if aim not in self._aims:
            raise KeyError(aim)
        return 1.0


@dataclass(eq=False)
class StudyDefined(Exception):
    """Ends a study that was given ``SeveralObjectives``, and hands over what it was about to search."""

    study: Study
    settings: SearchSettings
    started: float


def optimize(net: Net, controls: Control | Iterable[Control], **options: Unpack[StudyOptions]) -> Result:
    """Search any mix of controls for the best net. The net that you pass is never changed.

    Parameters
    ----------
    net
        A pandapower net.
    controls
        What may change: a list of ``metaopt.controls``. With none, the net is only assessed.
    objective : str, callable or dict, default "loss"
        A name from :func:`objectives`; a function of a :class:`State`, or of a solved net, which is slow;
        or a dict from any of these to its weight in a sum.
    algo : str or callable, default "auto"
        A name from :func:`algorithms`, or an algorithm's factory.
    algo_options : dict, optional
        Keyword arguments of that algorithm.
    polish : bool, default True
        Refine a named algorithm's best point locally.
    constraint_handling : str, default "feasibility_first"
        How limits steer a named algorithm: also ``"penalty"``, ``"epsilon"``, ``"stochastic_ranking"`` or
        ``"ensemble"``. The best feasible candidate is returned whichever steers.
    seed : int, optional
        The same seed gives the same answer. By default one is drawn, and kept in ``Result.seed``.
    max_evaluations : int, optional
        The most candidates to score, polishing included.
    time_limit_s : float, optional
        When to stop searching, counted from this call.
    min_vm_pu, max_vm_pu, max_loading_percent : float or dict, optional
        Limits for all buses or branches, or by nominal voltage, as in ``{20: 0.965, 0.4: 0.9}``.
        By default the net's own columns, else 0.9 to 1.1 pu and 100 %.
    q_limits : bool, optional
        Keep generators and external grids within ``min_q_mvar`` and ``max_q_mvar``. By default, only if a
        control sets voltages, taps, shunts, active power or UPFCs.
    constraints : dict, optional
        From a name to a function of a :class:`State` that gives one value or one row a candidate. It holds
        where it is at most 0, and a broken one is in ``Result.violations`` under its name.
    profiles : dict or "controllers", optional
        From ``(table, column)`` to a DataFrame of steps × element indices. One decision then serves all
        steps: limits hold at each, ``"loss"`` is the energy lost, and other objectives are means over time.
        ``"controllers"`` takes the profiles that the net's ``ConstControl`` rows hold.
    step_hours : float or sequence, optional
        The length of a step, or of each. By default from a time index, else a quarter of an hour.
    faults : list of Fault, optional
        Each must leave every rotor within ``max_angle_degree`` (100) of the centre of inertia, for
        ``duration_s`` (5) in steps of ``step_s`` (0.01). The verdict is taken at a tenth of that step.
    secure_against : "all" or outages, optional
        Outages that must not be insecure in the result: of all lines and transformers, or named as for
        :func:`check_outages`. The study's limits hold after each. Set-points stay as they are, the slack
        takes the change, and up to five switches may move. The objective is that of the intact net.
    engine : {"auto", "compiled", "pandapower"}
        What solves the candidates. ``"auto"`` falls back to pandapower with a warning.
    callback : callable, optional
        Called with a :class:`Progress` after each batch. A true return value stops the search.
    progress : bool, optional
        Show a progress bar. By default one appears on a terminal after two seconds.

    Returns
    -------
    Result
        Also after Ctrl-C, which ends the search with the best so far.
    """
    return run_study(net, controls, options)


def with_optional_switching(net: Net, control: Control, reconfigure: bool, options: dict[str, Any]) -> Result:
    """Run a study of one control, with the switches as a second if ``reconfigure`` is true."""
    named = {name: options.pop(name) for name in SwitchOptions.__annotations__ if name in options}
    if not flag("reconfigure", reconfigure) and named:
        raise MetaoptError(f"{' and '.join(named)} can be given only with reconfigure=True.")
    return optimize(net, [Switches(**named), control] if reconfigure else [control], **options)


def run_study(net: Net, controls: Any, options: StudyOptions, keep_secure: bool = False) -> Result:
    """Define a study, search it, and have pandapower confirm the best candidate."""
    started = time.monotonic()
    known_options("The study", options, StudyOptions.__annotations__, _MORE_OPTIONS)
    given: Mapping[str, Any] = options
    settings = SearchSettings(
        **{name: given[name] for name in keyword_names(SearchSettings) if name in given}
    )
    with borrowed_settings():
        study = define(net, controls, options)
        study = replace(study, security=security_rule(study, options, keep_secure))
        if isinstance(options.get("objective"), SeveralObjectives):
            raise StudyDefined(study, settings, started)
        return result_of(search(Model(study), settings, started), settings)
