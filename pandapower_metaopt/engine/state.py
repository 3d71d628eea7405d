"""Defines the solved candidates that objectives and limits read, whichever engine solved them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net

RATED_TABLES = ("line", "trafo", "trafo3w")
MACHINE_TABLES = ("ext_grid", "gen")
INVERTER_TABLES = ("sgen", "storage")
Reader = Callable[[str], Array]


class _Quantity:
    """Computes an attribute of the state when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, state: State, owner: type) -> Array:
        return self if state is None else state._read(self.name)


class State:
    """Holds a batch of solved candidates. It is what an objective or a constraint is given.

    Each attribute has one row a candidate and, where it is a matrix, one column for each row of a table.
    With ``profiles``, a candidate has one row for each step.

    Attributes
    ----------
    net
        The net as given, for its tables. Do not change it.
    loss_mw
        The active loss of all branches and UPFCs.
    vm_pu, va_degree
        By ``net.bus``. NaN at a bus without supply; ``min``, ``max``, ``sum``, ``mean`` and ``std`` skip
        it, as they do in pandas.
    line_loading_percent, trafo_loading_percent, trafo3w_loading_percent
        By their tables; 0 for a branch that is out of service or has no rating.
    line_p_from_mw, line_q_from_mvar, line_p_to_mw, line_q_to_mvar, line_pl_mw, line_ql_mvar
    line_i_from_ka, line_i_to_ka, line_i_ka
        The columns of ``res_line``; 0 where nothing flows.
    trafo_p_hv_mw, trafo_q_hv_mvar, trafo_p_lv_mw, trafo_q_lv_mvar, trafo_pl_mw, trafo_ql_mvar
    trafo_i_hv_ka, trafo_i_lv_ka
        Those of ``res_trafo``.
    line_closed
        By ``net.line``: whether it is in service and closed at both ends.
    gen_p_mw, gen_q_mvar, ext_grid_p_mw, ext_grid_q_mvar
        By their tables: what each machine generates.
    sgen_p_mw, sgen_q_mvar, storage_p_mw, storage_q_mvar, load_p_mw, load_q_mvar
        By the rows of the net as given, with the signs of pandapower's results.
    placed_p_mw, placed_q_mvar
        By ``net.bus``: the power that the candidate's new units are rated to supply.
    equipment_cost
        The annual price of the units that the candidate adds.
    investment
        What the candidate's reinforcements cost, together with that price.
    operations
        How many switches and lines the candidate closes or opens.
    before
        The state of the net as given, with one row. Its values are NaN if that does not converge.
    """

    loss_mw = _Quantity()
    vm_pu = _Quantity()
    va_degree = _Quantity()
    line_loading_percent = _Quantity()
    trafo_loading_percent = _Quantity()
    trafo3w_loading_percent = _Quantity()
    line_p_from_mw = _Quantity()
    line_q_from_mvar = _Quantity()
    line_p_to_mw = _Quantity()
    line_q_to_mvar = _Quantity()
    line_pl_mw = _Quantity()
    line_ql_mvar = _Quantity()
    line_i_from_ka = _Quantity()
    line_i_to_ka = _Quantity()
    line_i_ka = _Quantity()
    trafo_p_hv_mw = _Quantity()
    trafo_q_hv_mvar = _Quantity()
    trafo_p_lv_mw = _Quantity()
    trafo_q_lv_mvar = _Quantity()
    trafo_pl_mw = _Quantity()
    trafo_ql_mvar = _Quantity()
    trafo_i_hv_ka = _Quantity()
    trafo_i_lv_ka = _Quantity()
    line_closed = _Quantity()
    gen_p_mw = _Quantity()
    gen_q_mvar = _Quantity()
    ext_grid_p_mw = _Quantity()
    ext_grid_q_mvar = _Quantity()
    sgen_p_mw = _Quantity()
    sgen_q_mvar = _Quantity()
    storage_p_mw = _Quantity()
    storage_q_mvar = _Quantity()
    load_p_mw = _Quantity()
    load_q_mvar = _Quantity()
    placed_p_mw = _Quantity()
    placed_q_mvar = _Quantity()
    equipment_cost = _Quantity()
    investment = _Quantity()
    operations = _Quantity()

    def __init__(self, net: Net, read: Reader, before: State | None = None) -> None:
        self.net = net
        self._before = before
        self._compute = read
        self._derived: dict[Any, Any] = before._derived if before else {}

    @property
    def before(self) -> State:
        # Held as an attribute, a state would refer to itself, and keep its batch until the next collection.
        return self._before or self

    def _read(self, quantity: str) -> Array:
        """Return any quantity, private ones included, which is computed only once."""
        if quantity not in self.__dict__:
            self.__dict__[quantity] = self._compute(quantity)
        return self.__dict__[quantity]

    def _only(self, rows: Array) -> State:
        """Return the state of the rows that a boolean mask picks."""
        return (
            self if rows.all() else State(self.net, lambda quantity: self._read(quantity)[rows], self.before)
        )

    def _of_net(self, derive: Callable[[Net], Any]) -> Any:
        """Return ``derive(net)``, worked out once a study, since reading a table costs more than a batch."""
        if derive not in self._derived:
            self._derived[derive] = derive(self.net)
        return self._derived[derive]


class _SkipsNan(np.ndarray):
    """Lets ``vm_pu.min(axis=1)`` mean the same on a net that has a bus out of service."""


def _skipping(name: str) -> Callable[..., Any]:
    return lambda values, *args, **kwargs: getattr(np, "nan" + name)(np.asarray(values), *args, **kwargs)


for _name in ("min", "max", "sum", "mean", "std"):
    setattr(_SkipsNan, _name, _skipping(_name))


def by_bus(values: Array) -> Array:
    """Return values by bus as an array whose ``min``, ``max`` and the like skip unsupplied buses."""
    return values.view(_SkipsNan) if np.isnan(values).any() else values


def beyond(values: Array, low: Array, high: Array) -> Array:
    """Return by how much each value lies outside its bounds. NaN, as at an unsupplied bus, lies within."""
    excess = np.asarray(low - values)
    return np.fmax(np.maximum(excess, values - high, out=excess), 0.0, out=excess)


def closed_lines(net: Net) -> Array:
    """Say for each line whether it is in service and closed at both ends."""
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return net.line.in_service.to_numpy(dtype=bool) & ~net.line.index.isin(opened)


def table_and_column(quantity: str) -> tuple[str, str]:
    """Return the table and the column in which pandapower's results keep a quantity of the state."""
    tables = (*RATED_TABLES, *MACHINE_TABLES, *INVERTER_TABLES, "impedance", "load", "dcline")
    table = next((name for name in tables if quantity.startswith(f"{name}_")), "bus")
    return table, quantity.removeprefix(f"{table}_")
