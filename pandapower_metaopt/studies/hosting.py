"""Offers the study of hosting capacity: how much generation or load each bus can take within the limits."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import Indices, known_options, number, one_of, rows
from .._utils.arrays import Array
from .._utils.errors import MetaoptError, warn
from .._utils.process import borrowed_settings
from .._utils.tables import Net
from ..controls.placement.connection import NewConnection
from ..controls.placement.generators import q_per_p
from ..elements.size import power_scale_mva
from ..engine.cases import Cases
from ..methods.placement.firm_hosting import Binding, FirmHosting
from ..methods.placement.hosting import Hosting
from ..methods.restoration.restorer import do_nothing
from ..methods.sampling import rows_to_confirm
from ..problem.model import Model
from ..report.results.hosting import CheckedOutages, HostingCapacity
from ..search.progress import progress_bar
from .definition import define, security_rule
from .options import HostingOptions

_TABLES = {"generation": "sgen", "load": "load"}

# A limit that is already broken leaves a bus only what its tolerance lets through. A judgement: a capacity
# below this share of the net's typical power is of that kind, and is given as 0.
_NIL_SHARE = 1e-4


def hosting_capacity(
    net: Net,
    buses: Indices | None = None,
    kind: Literal["generation", "load"] = "generation",
    power_factor: float = 1.0,
    max_voltage_change_percent: float | None = None,
    **options: Unpack[HostingOptions],
) -> HostingCapacity:
    """Find, for each bus alone, the largest added generation or load up to which all limits hold.

    The net's controllers act. A limit that is broken as given stops only the buses that would make it worse.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    buses
        Indices of ``net.bus``. By default, all.
    kind
        What is added.
    power_factor
        Below 1, a generator supplies reactive power and a load draws it. A negative one means the opposite.
    max_voltage_change_percent
        The most by which the connection may move any bus's voltage, in percent of the nominal one.
    **options
        Limits, ``constraints``, ``profiles``, ``engine`` and ``progress``, as in :func:`optimize`. With
        ``secure_against``, ``"all"`` or outages as for :func:`check_outages`, the capacity is firm: it leaves
        none of those insecure, and makes none worse that is insecure as given.

    Returns
    -------
    HostingCapacity
        A DataFrame by bus: ``p_mw``, and the ``element_type``, ``element_index`` and ``quantity`` that limit
        it; whether pandapower has ``confirmed`` it; and with profiles, the ``step`` that binds. ``p_mw`` is
        NaN without supply, and infinite where nothing limits it. With ``secure_against`` it also has
        ``intact_p_mw``, and the ``outage_type`` and ``outage_index`` after which the limit binds.
    """
    known_options("hosting_capacity", options, HostingOptions.__annotations__)
    connection = NewConnection(_TABLES[one_of("kind", kind, _TABLES)], q_per_p(power_factor))
    change = max_voltage_change_percent
    most_change_pu = None if change is None else number("max_voltage_change_percent", change, above=0) / 100
    given: Any = options
    with borrowed_settings():
        study = define(net, [connection], given)
        rule, model = security_rule(study, given), Model(study)
        if not model.solved_start.converged:
            raise MetaoptError(
                "The power flow of the net as given does not converge, so it can host nothing. "
                "Mend that first."
            )
        index = (
            model.net.bus.index if buses is None else pd.Index(rows("buses", buses, model.net, "bus"), int)
        )
        places = model.net.bus.index.get_indexer(index)
        is_supplied = ~model.before._read("is_unsupplied")[0, places]
        places, firm = places[is_supplied], None
        with progress_bar("hosting", len(places), " buses", options.get("progress")) as bar:
            hosting = Hosting(model, most_change_pu)
            p_mw, steps = hosting.capacities(places, do_nothing if rule else bar.update)
            table, bindings = _capacity_table(hosting, places, p_mw, steps), {}
            if rule:
                firm = FirmHosting(model, rule, places, p_mw)
                p_mw, bindings = firm.capacities(bar.update), firm.bindings()
                table = _with_outages(table, p_mw, bindings, model.cases)
        table["confirmed"] = _confirmed(hosting, places, p_mw, steps, firm, bindings)
    if hosting.breaks_limits:
        powers = table.filter(["p_mw", "intact_p_mw"])
        table[powers.columns] = powers.mask(powers < _NIL_SHARE * power_scale_mva(model.net), 0.0)
    table = table.set_axis(index[is_supplied]).reindex(index.rename("bus"))
    table.loc[~is_supplied, "quantity"] = "no_supply"
    capacity = HostingCapacity(table.assign(confirmed=table.confirmed.eq(True)))
    terms = f"The new {kind} has a power factor of {power_factor:g}"
    terms += f", and may change a voltage by {change:g} %." if change else "."
    capacity._net, capacity._kind, capacity._notes = model.solved_start, kind, [terms, *model.notes]
    capacity._breaks_limits = hosting.breaks_limits
    capacity._outages = _checked_outages(firm) if firm else None
    if capacity._outages:
        capacity._notes += capacity._outages.notes()
        if warning := capacity._outages.warning():
            warn(warning)
    return capacity


def _capacity_table(hosting: Hosting, places: Array, p_mw: Array, steps: Array) -> pd.DataFrame:
    """Return the intact capacities of the buses at these places in ``net.bus``, with what limits each."""
    cases = hosting.model.cases
    causes: list[Any] = [(None, None, "no_limit")] * len(places)
    limited = np.flatnonzero(np.isfinite(p_mw))
    for step in np.unique(steps[limited]):
        own = limited[steps[limited] == step]
        own_causes = hosting.causes(places[own], p_mw[own], cases and cases.take([step]))
        for at, cause in zip(own, own_causes, strict=True):
            causes[at] = cause
    table = pd.DataFrame(causes, columns=["element_type", "element_index", "quantity"])
    table = table.astype({"element_index": "Int64"})
    table.insert(0, "p_mw", p_mw)
    table["confirmed"] = False
    if cases:
        table["step"] = pd.Series(cases.labels[steps], dtype=object).where(np.isfinite(p_mw))
    return table


def _with_outages(
    intact: pd.DataFrame, p_mw: Array, bindings: dict[int, Binding], cases: Cases | None
) -> pd.DataFrame:
    """Return the table with the firm capacities, and with the outage and limit that set each."""
    table = intact.assign(p_mw=p_mw).astype({"element_type": object, "quantity": object})
    table.insert(1, "intact_p_mw", intact.p_mw)
    table.insert(2, "outage_type", pd.Series([None] * len(table), dtype=object))
    table.insert(3, "outage_index", pd.Series(pd.NA, table.index, "Int64"))
    for at, (outage, cause, step) in bindings.items():
        cells = {"outage_type": outage[0], "outage_index": outage[1], **cause._asdict()}
        for column, value in (cells | ({"step": cases.labels[step]} if cases else {})).items():
            table.at[at, column] = value
    return table


def _checked_outages(firm: FirmHosting) -> CheckedOutages:
    """Return what the report says of the outages. Each stands for all named elements of its zone."""
    named = firm.restorers.named
    by_zone = firm.restorers.as_given.board.by_zone(named)
    insecure, unsolved = (
        [element for first in firsts for element in by_zone[first]]
        for firsts in (firm.insecure, firm.unsolved)
    )
    return CheckedOutages(len(named), insecure, unsolved)


def _confirmed(
    hosting: Hosting,
    places: Array,
    p_mw: Array,
    steps: Array,
    firm: FirmHosting | None,
    bindings: dict[int, Binding],
) -> Array:
    """Say for each bus whether pandapower confirms its capacity, intact and after the outage that sets it.

    To check every bus would be slow, so only those with the least, the median and the greatest are checked.
    """
    model = hosting.model
    if not model.compiled:  # pandapower has found them all itself
        return np.ones(len(places), dtype=bool)
    confirmed = np.zeros(len(places), dtype=bool)
    limited = np.flatnonzero(np.isfinite(p_mw))
    falling = limited[np.argsort(p_mw[limited], kind="stable")][::-1]
    for at in falling[rows_to_confirm(len(falling), [0, len(falling) - 1], 1)]:
        case = model.cases and model.cases.take([steps[at]])
        confirmed[at] = hosting.is_confirmed(places[at], p_mw[at], case)
        if firm and at in bindings:
            confirmed[at] &= firm.is_confirmed(at, bindings[at])
        if not confirmed[at]:
            warn(
                "pandapower does not confirm the capacity of bus "
                f"{model.net.bus.index[places[at]]}. Check it with engine='pandapower'."
            )
    return confirmed
