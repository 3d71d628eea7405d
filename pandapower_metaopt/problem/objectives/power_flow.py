"""Gives the objectives that follow from the power flow alone: loss, voltage quality and load balance."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, buses_of, flags, floats
from ...engine.state import MACHINE_TABLES, RATED_TABLES, State
from ...topology.wiring import Wiring
from .symbols import Expression, Symbols
from .terms import with_parts


@with_parts(equation=lambda symbols: symbols.total(symbols.read("loss_mw"), np.ones(1)))
def loss(state: State) -> Array:
    """Return the active loss of all branches, in MW."""
    return state.loss_mw


def operations(state: State) -> Array:
    """Return the number of switch operations that each candidate takes."""
    return state.operations


def _deviations(state: State) -> Array:
    """Return each load bus's share of ``V − 1`` in pu, or 0 where it is unsupplied."""
    shares = state._of_net(_busbar_shares)
    return np.nan_to_num(np.asarray(state.vm_pu)[:, shares > 0] - 1) * shares[shares > 0]


def _deviation_equation(symbols: Symbols) -> Expression:
    """Return the voltage deviation as an expression for the interior-point method."""
    return symbols.absolute(symbols.read("vm_pu") - 1, _busbar_shares(symbols.net) * symbols.is_supplied())


@with_parts(absolute_terms=_deviations, equation=_deviation_equation)
def voltage_deviation(state: State) -> Array:
    """Return the sum of ``|V − 1|`` in pu, over the supplied busbars without a gen or an external grid."""
    return np.abs(_deviations(state)).sum(axis=1)


def _busbar_shares(net: Net) -> Array:
    """Return each bus's share of its busbar, so that a busbar counts once, or 0 if a machine is on that."""
    is_live = flags(net.bus, "in_service", True)
    buses = net.bus.index[is_live]
    busbar = Wiring(net).busbars(buses)
    is_held = np.isin(busbar, busbar[buses.isin(buses_of(net, MACHINE_TABLES))])
    shares = np.zeros(len(net.bus))
    shares[is_live] = ~is_held / np.bincount(busbar)[busbar]
    return shares


def _stability_index(state: State) -> dict[str, Array]:
    return {"voltage_stability_index": _least_index(state)}


@with_parts(figures=_stability_index)
def voltage_stability(state: State) -> Array:
    """Return one minus the least voltage stability index of any line, so that 1 means collapse.

    The index is ``Vs⁴ − 4 (P x − Q r)² − 4 (P r + Q x) Vs²``, with P and Q at the receiving end. By the
    line's own equation that equals ``(Vr² − |Vs − Vr|²)²``. The end with the lower voltage receives.
    """
    return 1 - _least_index(state)


def _least_index(state: State) -> Array:
    """Return the least stability index of the closed and supplied lines, or 1 if there are none."""
    ends = state._of_net(_line_ends)
    voltage = np.asarray(state.vm_pu) * np.exp(1j * np.radians(np.asarray(state.va_degree)))
    at_from, at_to = voltage[:, ends[0]], voltage[:, ends[1]]
    index = (np.minimum(np.abs(at_from), np.abs(at_to)) ** 2 - np.abs(at_from - at_to) ** 2) ** 2
    least = index.min(axis=1, where=state.line_closed & ~np.isnan(index), initial=np.inf)
    return np.where(np.isfinite(least), least, 1.0)


def _line_ends(net: Net) -> list[Array]:
    return [net.bus.index.get_indexer(net.line[end]) for end in ("from_bus", "to_bus")]


def load_balance(state: State) -> Array:
    """Return the root mean square of the loading of the rated circuits of lines and transformers, in percent.

    It has the same optimum as Baran and Wu's index, the sum of the squared loadings.
    """
    weights = state._of_net(_circuit_weights)
    return np.sqrt(
        sum(
            (getattr(state, f"{table}_loading_percent") ** 2 * weights[table]).sum(axis=1)
            for table in weights
        )
    )


def _circuit_weights(net: Net) -> dict[str, Array]:
    """Return, by table, each row's circuits over the number of rated circuits in service as given."""
    circuits = {table: floats(net[table], "parallel", 1.0) for table in RATED_TABLES}
    counts = {table: flags(net[table], "in_service", True) for table in RATED_TABLES}
    counts["line"] &= floats(net.line, "max_i_ka") > 0
    total = max(1.0, sum(circuits[table][counts[table]].sum() for table in RATED_TABLES))
    return {table: own / total for table, own in circuits.items()}


def highest_loading_percent(state: State) -> Array:
    """Return each candidate's highest loading of any line or transformer."""
    loadings = np.hstack([getattr(state, f"{table}_loading_percent") for table in RATED_TABLES])
    return loadings.max(axis=1, initial=0)
