"""Turns a user's arguments into a study's four lists: controls, scenarios, limits and objective terms.

A new kind of scenario or limit is offered here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sized
from dataclasses import replace
from functools import partial
from typing import Any

from .._utils.arguments import flag, one_of
from .._utils.errors import MetaoptError
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.column import Column
from ..controls.reactive_power import ReactivePower
from ..controls.reinforcement.catalogue import read_candidates
from ..controls.reinforcement.control import Reinforcement
from ..controls.switches import Switches
from ..elements.intake import take_in
from ..problem.existing_violations import ViolationPenalty
from ..problem.limits.base import Limit
from ..problem.limits.busbars import judged_by_busbar
from ..problem.limits.connection import connection_limits
from ..problem.limits.constraints import operation_cap, user_constraints
from ..problem.limits.contingency import with_contingency_limits
from ..problem.limits.grid import loading_limits, source_limits, switch_limits, voltage_limit
from ..problem.limits.impedances import impedance_limits
from ..problem.limits.inverters import inverter_limits
from ..problem.limits.machines import letting_machines_stop, machine_limits
from ..problem.objectives.power_flow import operations
from ..problem.objectives.terms import Term, terms_of
from ..problem.scenarios.faults import Faults
from ..problem.scenarios.merit_order import shared_by_cost
from ..problem.scenarios.outage import FailedElements
from ..problem.scenarios.outage_names import outages_in_service
from ..problem.scenarios.profiles import ENERGY, Profiles
from ..problem.study import Scenario, SecurityRule, Study
from ..topology.switch_rules import movable_cells
from ..topology.wiring import Wiring
from ..transient.fault import DURATION_S, STEP_S
from .options import StudyOptions


def define(net: Net, controls: Control | Iterable[Control], options: StudyOptions) -> Study:
    """Check the arguments, and return the study that they describe, on a copy of the net."""
    engine = one_of("engine", options.get("engine", "auto"), ("auto", "compiled", "pandapower"))
    net = take_in(net)
    controls = _with_reinforcement_adapted(net, _listed(controls), options.get("secure_against") is not None)
    if _is_dispatch(controls):
        controls = [
            replace(each, _beside_active_power=True) if isinstance(each, ReactivePower) else each
            for each in controls
        ]
    scenarios = list(_scenarios(net, controls, options))
    limits = limits_of(net, controls, options)
    drawn = [read_candidates(each.candidates, net) for each in controls if isinstance(each, Reinforcement)]
    terms = _terms(net, controls, options)
    # A swing depends on each machine's own power, and is simulated with the shares of the power flow.
    if _is_dispatch(controls) and not _holds_any(options.get("faults")):
        scenarios += shared_by_cost(net, limits, terms)
    # The control or objective that cares most about existing violations sets their penalty.
    worth = max(
        getattr(each, "_worth_of_relief", 1.0) for each in (*controls, *(term.function for term in terms))
    )
    after_outage = with_contingency_limits(net)
    outage_limits = limits if after_outage is net else limits_of(after_outage, controls, options)
    return Study(
        net,
        controls,
        scenarios,
        [*limits, *(limit for candidates in drawn for limit in connection_limits(net, candidates))],
        terms,
        [letting_machines_stop(limit) for limit in outage_limits if not limit.is_hard],
        engine,
        penalty=partial(ViolationPenalty, share=worth),
    )


def _with_reinforcement_adapted(net: Net, controls: list[Control], is_secure: bool) -> list[Control]:
    """Tell a reinforcement whether it is secured, and which lines the study may put into service."""
    if not any(isinstance(each, Reinforcement) for each in controls):
        return controls
    switches = next(
        (each for each in controls if isinstance(each, Switches)), Switches() if is_secure else None
    )
    movable = movable_cells(net, Wiring(net), switches.switches, switches.lines)[0] if switches else set()
    lines = [row for table, row in movable if table == "line"]
    return [
        replace(each, _keeps_redundancy=is_secure, _switched_lines=lines)
        if isinstance(each, Reinforcement)
        else each
        for each in controls
    ]


def security_rule(study: Study, options: StudyOptions, keep_secure: bool = False) -> SecurityRule | None:
    """Return the outages that the result must survive, or None if there are none."""
    switches = next((each for each in study.controls if isinstance(each, Switches)), Switches())
    named = options.get("secure_against")
    if not _holds_any(named):
        return SecurityRule(switches, (), keeps_as_given=True) if keep_secure else None
    if _holds_any(options.get("outages")):
        raise MetaoptError(
            "secure_against is for the normal state, and outages asks for a restoration. Leave one out."
        )
    if isinstance(named, bool):
        raise MetaoptError(f'secure_against must be "all" or name some outages, not {named!r}.')
    if isinstance(named, str) and named == "all":
        return SecurityRule(switches, None, keep_secure)
    return SecurityRule(switches, tuple(outages_in_service(study.net, named, "secure_against")), keep_secure)


def _listed(controls: Any) -> list[Control]:
    """Return the controls as a list, and refuse two of one kind, unless they are columns."""
    each = list(controls) if isinstance(controls, Iterable) else [controls]
    if not all(isinstance(control, Control) for control in each):
        raise MetaoptError(
            f"controls must be a list such as [metaopt.controls.Switches()], not {controls!r}."
        )
    kinds = [type(control) for control in each if not isinstance(control, Column)]
    if len(set(kinds)) < len(kinds):
        raise MetaoptError("controls holds the same kind of control twice. Merge the two into one.")
    return each


def _scenarios(net: Net, controls: list[Control], options: StudyOptions) -> Iterator[Scenario]:
    """Yield the scenarios that the options ask for: profiles, outages and faults."""
    if (profiles := options.get("profiles")) is not None:
        yield Profiles(net, profiles, options.get("step_hours"))
    elif options.get("step_hours") is not None:
        raise MetaoptError("step_hours belongs to profiles. Give those too, or leave it out.")
    if _holds_any(outages := options.get("outages")):
        yield FailedElements(net, outages, controls)
    if _holds_any(faults := options.get("faults")):
        run = options.get("duration_s", DURATION_S), options.get("step_s", STEP_S)
        yield Faults(net, faults, options.get("max_angle_degree", 100.0), *run)


def limits_of(net: Net, controls: list[Control], options: StudyOptions) -> list[Limit]:
    """Return the limits of a study: those of the grid, those that its controls call for, and the user's."""
    limited = {quantity for control in controls for quantity in control._machine_limits}
    if (q_limits := options.get("q_limits")) is not None:
        limited = limited | {"q_mvar"} if flag("q_limits", q_limits) else limited - {"q_mvar"}
    caps = [each.max_operations for each in controls if isinstance(each, Switches)]
    is_dispatch = _is_dispatch(controls)  # then the machines' limits cover the sources' active power
    return [
        voltage_limit(net, options.get("min_vm_pu"), options.get("max_vm_pu")),
        *loading_limits(net, options.get("max_loading_percent")),
        *judged_by_busbar(net, machine_limits(net, limited), "q_mvar"),
        *impedance_limits(net, options.get("max_loading_percent"), is_dispatch=is_dispatch),
        *inverter_limits(net, controls),
        *switch_limits(net),
        *([] if is_dispatch else judged_by_busbar(net, source_limits(net), "p_mw")),
        *(operation_cap(most, net) for most in caps if most is not None),
        *user_constraints(options.get("constraints"), net),
    ]


def _is_dispatch(controls: list[Control]) -> bool:
    """Say whether the controls set active power, so that the machines' own limits of it hold."""
    return any(quantity != "q_mvar" for control in controls for quantity in control._machine_limits)


def _terms(net: Net, controls: list[Control], options: StudyOptions) -> list[Term]:
    """Return the objective's terms, with one for the price of switch operations if there is a price."""
    aliases = {} if options.get("profiles") is None else {ENERGY: "loss"}
    prices = [each.operation_cost for each in controls if isinstance(each, Switches) and each.operation_cost]
    usual = next((each._usual_objective for each in controls if each._usual_objective), "loss")
    aims = [options.get("objective", usual), *({operations: price} for price in prices)]
    return [term for aim in aims for term in terms_of(aim, net, aliases)]


def _holds_any(items: Any) -> bool:
    """Say whether an argument is given, and is not an empty collection."""
    return items is not None and (not isinstance(items, Sized) or len(items) > 0)
