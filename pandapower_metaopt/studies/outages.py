"""Checks every outage."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import known_options, number
from .._utils.errors import MetaoptError, listing
from .._utils.process import borrowed_settings
from .._utils.tables import Net, active, floats
from ..controls.switches import Movable, Switches
from ..methods.confirmation import confirm, with_missing_solution, with_names_and_before
from ..methods.restoration.check import OutageChecker
from ..methods.restoration.restorer import USUAL_OPERATIONS, Restorer
from ..methods.restoration.tables import outage_tables
from ..problem.limits.contingency import with_stored_options
from ..problem.scenarios.outage_names import Outages, all_branches, outages_in_service
from ..report.results.outages.result import OutageCheck, with_reasons
from ..report.results.result import Result
from ..search.progress import progress_bar
from ..topology.outages import Switchboard
from .definition import define
from .optimize import run_study
from .options import OutageOptions


def check_outages(
    net: Net,
    outages: Outages | None = None,
    max_operations: int = USUAL_OPERATIONS,
    *,
    switches: Movable | None = None,
    lines: Movable | None = None,
    max_unsupplied_mw: float | None = None,
    time_limit_s: float | None = None,
    **options: Unpack[OutageOptions],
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
        Limits, ``q_limits``, ``constraints``, ``profiles``, ``engine`` and ``progress``, as in
        :func:`optimize`.

    Returns
    -------
    OutageCheck
        Also after Ctrl-C, with the rows so far.
    """
    started = time.monotonic()
    known_options("check_outages", options, OutageOptions.__annotations__)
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
            checker = OutageChecker(restorer, elements, deadline, bar.update)
            checker.run()
        table, violations = outage_tables(restorer, checker, elements, most_mw)
    notes = [
        *checker.notes,
        *restorer.board.protection.notes,
        *restorer.model.notes,
        *_notes(table, intact.unsupplied_buses),
        *_lost_source_notes(checker),
        *_q_limit_notes(net, options),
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
            f"Without supply in the intact net, and so counted in no outage: bus {listing(unsupplied_buses)}."
        )
    if (table.min_vm_pu.notna() & ~table.confirmed).any():
        notes.append(
            f"pandapower solved the rows that are marked as confirmed, {table.confirmed.sum()} in all. The "
            "figures of the others come from metaopt's own power flow."
        )
    return notes


def _lost_source_notes(checker: OutageChecker) -> list[str]:
    """Return a note on the outages that take out a source, which often means that a breaker is left out."""
    outages = [
        f"{table} {row}"
        for first, checked in checker.checked.items()
        if checked.restoration.outage.lost_sources
        for table, row in checker.zones[first]
    ]
    if not outages:
        return []
    return [
        f"No switch parts {listing(outages, 4)} from a source (an ext_grid or a slack gen), so a fault there "
        "takes that source out too. If the branch has a breaker, add it to net.switch."
    ]


def _q_limit_notes(net: Net, options: OutageOptions) -> list[str]:
    """Return a note if the verdicts rest on gens that hold their voltage with any reactive power."""
    gens, stored = (
        active(net, "gen"),
        with_stored_options(net, "pf_options_nminus1").get("user_pf_options", {}),
    )
    has_limits = np.isfinite([floats(gens, "min_q_mvar"), floats(gens, "max_q_mvar")]).any()
    if not has_limits or options.get("q_limits") is not None or stored.get("enforce_q_lims"):
        return []
    return [
        "The gens hold their voltages whatever reactive power that takes, as in runpp. To let the voltages "
        "give way at their limits, call pp.set_user_pf_options(net, enforce_q_lims=True); to count a gen "
        "beyond them as a violation, pass q_limits=True."
    ]


def _unchecked_notes(net: Net) -> list[str]:
    notes = []
    if others := [table for table in ("impedance", "dcline") if len(active(net, table))]:
        notes.append(
            "Only lines and transformers were checked. "
            f"Name the rows of net.{' and net.'.join(others)} in outages to check those too."
        )
    return notes


def _restoration(net: Net, switches: Switches, options: Mapping[str, Any], table: str, row: int) -> Result:
    given: Any = {**options, "outages": {table: [row]}, "seed": 0}
    return run_study(net, [switches], given)
