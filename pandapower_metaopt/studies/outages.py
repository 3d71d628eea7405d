"""Checking every outage."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import known_options, number
from .._utils.errors import MetaoptError, listing
from .._utils.process import borrowed_settings
from .._utils.tables import Net, active
from ..controls.switches import Movable, Switches
from ..methods.confirmation import confirm, with_missing_solution, with_names_and_before
from ..methods.restoration.check import OutageTables
from ..methods.restoration.restorer import USUAL_OPERATIONS, Restorer
from ..problem.scenarios.outage_names import Outages, all_branches, outages_in_service
from ..report.results.outages import OutageCheck, with_reasons
from ..report.results.result import Result
from ..search.progress import progress_bar
from ..topology.outages import Switchboard
from .definition import define
from .optimize import run_study
from .options import CheckOptions


def check_outages(
    net: Net,
    outages: Outages | None = None,
    max_operations: int = USUAL_OPERATIONS,
    *,
    switches: Movable | None = None,
    lines: Movable | None = None,
    max_unsupplied_mw: float | None = None,
    time_limit_s: float | None = None,
    **options: Unpack[CheckOptions],
) -> OutageCheck:
    """Let each element fail in turn: protection trips, its zone is isolated, and the rest is restored.

    On a meshed grid this is the N-1 check. pandapower's own contingency limits count where they are filled.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    outages
        Named as in :func:`reconfigure`, but each fails alone. By default, all lines and transformers.
    max_operations
        The most switching after each isolation.
    switches, lines
        What may move, as in :class:`controls.Switches`.
    max_unsupplied_mw
        An outage that leaves more load than this without supply is insecure. By default there is no limit.
    time_limit_s
        When to stop, counted from this call. The outages that are left are marked as not checked.
    **options
        Limits, ``constraints``, ``profiles``, ``engine`` and ``progress``, as in :func:`optimize`.

    Returns
    -------
    OutageCheck
        Also after Ctrl-C, with the rows so far.
    """
    started = time.monotonic()
    known_options("check_outages", options, CheckOptions.__annotations__)
    control = Switches(switches=switches, lines=lines, max_operations=max_operations)
    most_mw = (
        math.inf
        if max_unsupplied_mw in (None, math.inf)
        else number("max_unsupplied_mw", max_unsupplied_mw, least=0)
    )
    deadline = started + (math.inf if time_limit_s is None else number("time_limit_s", time_limit_s, above=0))
    with borrowed_settings():
        restorer = restorer_of(net, control, options)
        net, intact = restorer.board.net, confirm(restorer.intact, None)
        elements = all_branches(net) if outages is None else outages_in_service(net, outages, "outages")
        with progress_bar("outages", len(elements), " outages", options.get("progress")) as bar:
            checked = OutageTables(restorer, elements, most_mw, deadline, bar.update)
        table, violations = checked.tables()
    notes = [
        *checked.notes,
        *restorer.board.protection.notes,
        *restorer.model.notes,
        *_notes(table, intact.dark_buses),
    ]
    if len(intact.violations):
        notes.append(
            "A limit that the intact net breaks counts against an outage that deepens it by more than 5 % of "
            "the rating, or 0.01 pu."
        )
    if outages is None:
        notes += _unchecked_notes(net)
    return OutageCheck(
        with_reasons(table, violations),
        violations,
        with_names_and_before(with_missing_solution(intact), restorer.intact, restorer.spans),
        notes,
        partial(_restoration, net, control, options),
        restorer.intact.solved_start,
        [limit for limit in restorer.intact.study.limits if limit.is_summed_by_engines],
    )


def restorer_of(net: Net, switches: Switches, options: Any) -> Restorer:
    """Return the restorer of a user's net, which must have a power flow solution at each step."""
    study = define(net, [replace(switches, max_operations=None)], options)
    restorer = Restorer(
        study, Switchboard(study.net, switches.switches, switches.lines), switches.max_operations
    )
    if not restorer.intact.solved_start.converged:
        raise MetaoptError(
            "The power flow of the net as given does not converge. Mend that first; "
            "pandapower.diagnostic(net) helps."
        )
    return restorer


def _notes(table: pd.DataFrame, unsupplied_buses: list[int]) -> list[str]:
    notes = []
    if unsupplied_buses:
        notes.append(
            f"Bus {listing(unsupplied_buses)} has no supply in the intact net, and counts in no outage."
        )
    if (table.min_vm_pu.notna() & ~table.confirmed).any():
        notes.append(
            f"pandapower solved the {table.confirmed.sum()} rows that are marked as confirmed. The figures "
            "of the others come from metaopt's own power flow."
        )
    return notes


def _unchecked_notes(net: Net) -> list[str]:
    notes = []
    if len(upfcs := active(net, "upfc")):
        notes.append(f"Line {listing(upfcs.line)} has a UPFC, and was not checked.")
    if others := [table for table in ("impedance", "dcline") if len(active(net, table))]:
        notes.append(
            "Only lines and transformers were checked. "
            f"Name the rows of net.{' and net.'.join(others)} in outages to check those too."
        )
    return notes


def _restoration(net: Net, switches: Switches, options: Mapping[str, Any], table: str, row: int) -> Result:
    given: Any = {**options, "outages": {table: [row]}, "seed": 0}
    return run_study(net, [switches], given)
