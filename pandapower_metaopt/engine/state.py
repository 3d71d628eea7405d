"""The solved candidates that objectives and limits read, whichever engine solved them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..tables import Net

RATED_TABLES = ("line", "trafo", "trafo3w")
MACHINE_TABLES = ("ext_grid", "gen")
Reader = Callable[[str], Array]


class _Quantity:
    """An attribute of the state that is computed when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, state: State, owner: type) -> Array:
        if state is None:
            return self
        values = state.__dict__[self.name] = state._read(self.name)
        return values


class State:
    """A batch of solved candidates: what an objective is given.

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
    line_closed
        By ``net.line``: whether it is in service and closed at both ends.
    gen_p_mw, gen_q_mvar, ext_grid_p_mw, ext_grid_q_mvar
        By their tables: what each machine generates.
    sgen_p_mw
        By the sgens of the net as given.
    equipment_cost
        The annual price of the units that the candidate adds.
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
    line_closed = _Quantity()
    gen_p_mw = _Quantity()
    gen_q_mvar = _Quantity()
    ext_grid_p_mw = _Quantity()
    ext_grid_q_mvar = _Quantity()
    sgen_p_mw = _Quantity()
    equipment_cost = _Quantity()
    operations = _Quantity()

    def __init__(self, net: Net, read: Reader, before: State | None = None) -> None:
        self.net = net
        self._before = before
        self._read = read
        self._derived: dict[Any, Any] = before._derived if before else {}

    @property
    def before(self) -> State:
        # Held as an attribute, a state would refer to itself, and keep its batch until the next collection.
        return self._before or self

    def _of_net(self, derive: Callable[[Net], Any]) -> Any:
        """``derive(net)``, worked out once a study, since reading a table costs more than solving a batch."""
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
    return values.view(_SkipsNan) if np.isnan(values).any() else values


def closed_lines(net: Net) -> Array:
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return net.line.in_service.to_numpy(dtype=bool) & ~net.line.index.isin(opened)


def table_and_column(quantity: str) -> tuple[str, str]:
    """Where pandapower's results keep a quantity of the state."""
    table = next(
        (name for name in (*RATED_TABLES, *MACHINE_TABLES) if quantity.startswith(f"{name}_")), "bus"
    )
    return table, quantity.removeprefix(f"{table}_")
