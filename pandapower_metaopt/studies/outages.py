"""Checking every outage."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import known_options
from .._utils.errors import MetaoptError, listing
from .._utils.process import borrowed_settings
from .._utils.tables import Net, active
from ..controls.switches import Movable, Switches
from ..engine.state import RATED_TABLES
from ..methods.options import SearchSettings
from ..methods.pipeline import search
from ..methods.restoration.contingencies import Contingencies, Contingency
from ..methods.restoration.outage_rows import OutageRows, told
from ..problem.limits.contingency import with_contingency_limits
from ..problem.model import Model
from ..problem.scenarios.outage_names import Outages, failed_rows
from ..problem.study import Study
from ..report.findings import is_newly_broken
from ..report.results.assembly import result_of
from ..report.results.outages import OutageCheck
from ..report.results.result import Result
from ..search.progress import progress_bar
from ..topology.protection import protection_notes
from .definition import define, limits_of
from .options import CheckOptions

OPERATIONS = 5
_COLUMNS = [
    *("element_type", "element_index", "name", "interrupted_mw", "isolated_mw", "stranded_mw", "blocked_mw"),
    *("unsupplied_mw", "operations", "secure", "confirmed", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
]


def check_outages(
    net: Net,
    outages: Outages | None = None,
    max_operations: int = OPERATIONS,
    *,
    switches: Movable | None = None,
    lines: Movable | None = None,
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
    **options
        Limits, ``constraints``, ``profiles``, ``engine`` and ``progress``, as in :func:`optimize`.

    Returns
    -------
    OutageCheck
    """
    known_options("check_outages", options, CheckOptions.__annotations__)
    control = Switches(switches=switches, lines=lines, max_operations=max_operations)
    with borrowed_settings():
        contingencies = contingencies_of(net, control, options)
        net, rows = contingencies.model.net, OutageRows(contingencies)
        every = contingencies.of(all_branches(net) if outages is None else _named(net, outages))
        branches = restored(contingencies, [each for each in every if each.element[0] != "ext_grid"], options)
        restore = partial(_restoration, net, control, options)
        found = dict(zip(branches, rows.table(branches), strict=True))
        table = [found.get(each) or _row_of_result(each, restore(*each.element), rows) for each in every]
    notes = [*contingencies.model.notes, *protection_notes(net), *rows.notes]
    if contingencies.model.surcharge:
        notes.append("The net breaks limits as given. Only others count against an outage.")
    if outages is None and len(upfcs := active(net, "upfc")):
        notes.append(f"Line {listing(upfcs.line)} has a UPFC, and was not checked.")
    if not all(row["confirmed"] for row in table):
        notes.append(
            f"pandapower solved the {sum(row['confirmed'] for row in table)} rows that are confirmed; "
            "the others are the kernel's."
        )
    solved, limits = contingencies.model.solved_start, contingencies.model.study.limits
    engines_limits = [limit for limit in limits if limit.is_summed_by_engines]
    return OutageCheck(_as_table(table, max_operations), notes, restore, solved, engines_limits)


def contingencies_of(
    net: Net, switches: Switches, options: Mapping[str, Any], spare_slots: int = 0
) -> Contingencies:
    """The cap on operations is the search's, since an isolation does not count against it."""
    study = _study(net, replace(switches, max_operations=None), options)
    return Contingencies(study, switches, spare_slots)


def restored(
    contingencies: Contingencies, outages: list[Contingency], options: Mapping[str, Any]
) -> list[Contingency]:
    with progress_bar("outages", len(outages), " outages", options.get("progress")) as bar:
        contingencies.restore(outages, tick=bar.update)
    return outages


def all_branches(net: Net) -> list[tuple[str, int]]:
    held = {("line", line) for line in active(net, "upfc").get("line", [])}
    every = ((table, row) for table in RATED_TABLES for row in active(net, table).index.tolist())
    return [each for each in every if each not in held]


def _named(net: Net, outages: Outages) -> list[tuple[str, int]]:
    for table, row in (failed := failed_rows(net, outages)):
        if not net[table].in_service.at[row]:
            raise MetaoptError(
                f"outages names {table} {row}, which is out of service. Leave it out, "
                "or restore it with reconfigure."
            )
    return failed


def _study(net: Net, switches: Switches, options: Any) -> Study:
    study = define(net, [switches], options)
    return replace(study, limits=limits_of(with_contingency_limits(study.net), [switches], options))


def _restoration(net: Net, switches: Switches, options: Mapping[str, Any], table: str, row: int) -> Result:
    settings = SearchSettings(seed=0, progress=options.get("progress"))
    with borrowed_settings():
        model = Model(_study(net, switches, {**options, "outages": {table: [row]}}))
        return result_of(search(model, settings, time.monotonic()), settings)


def _row_of_result(outage: Contingency, result: Result, rows: OutageRows) -> dict[str, Any]:
    """A lost source may be fed from elsewhere, which the shared snapshot cannot show."""
    zones, broken = outage.control.zones, result.violations
    stays_dark = (zones.by_zone(result.net.bus.index.isin(result.dark_buses)) > 0) & outage.is_cut_off
    step = int((rows.contingencies.load_mw @ stays_dark[zones.of_bus]).argmax())
    is_new = is_newly_broken(broken)
    figures = result.after[["operations", "min_vm_pu", "max_vm_pu", "max_loading_percent"]].to_dict()
    return (
        rows.loads(outage, stays_dark, step) | figures | {"confirmed": True, "broken": told(broken[is_new])}
    )


def _as_table(rows: list[dict[str, Any]], most: int) -> pd.DataFrame:
    for row in rows:
        blocked = (
            f"{row['blocked_mw']:.4g} MW cannot be resupplied within the limits and {most} operations"
            * bool(row["blocked_mw"])
        )
        row["reason"] = "; ".join(filter(None, [row["broken"], blocked]))
        row["secure"] = not row["reason"]
    columns = [*_COLUMNS, *["step"] * any("step" in row for row in rows), "reason"]
    return pd.DataFrame(rows, columns=columns).astype(
        {"operations": np.int64, "secure": bool, "confirmed": bool}
    )
