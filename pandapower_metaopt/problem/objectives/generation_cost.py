"""Works out the cost of generation from pandapower's tables ``poly_cost`` and ``pwl_cost``.

A piecewise linear cost is written as a straight line plus an absolute value at each knee, where its slope
changes. That form can be evaluated for many candidates at once, and shows a gradient method the kinks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, flags, floats, refuse_rows
from ...elements.consumers import load_mw_by_bus
from ...engine.state import State
from .symbols import Concave, Expression, Symbols
from .terms import with_parts

_POLYNOMIALS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
# The tables whose power is read from the solved state. That of any other is as given.
_VARYING = ("gen", "ext_grid", "sgen", "storage", "load", "dcline")
# As in runopp, a DC line is priced by the power that it draws, and the reactive power it gives, at its from
# end.
_QUANTITIES = {("dcline", "p_mw"): ("dcline_p_from_mw", 1), ("dcline", "q_mvar"): ("dcline_q_from_mvar", -1)}


class _Curves(NamedTuple):
    """Holds the costs on one column of one table, as ``Σ (c₀ + c₁ x + c₂ x²) + Σ weight |x − knee|``."""

    table: str
    column: str
    coefficients: Array  # 3 × rows of the table
    knee_row: Array  # the place in the table of each knee's element
    knee: Array  # the power at each knee
    knee_weight: Array  # half the change of slope at each knee
    bus: Array  # the place in ``net.bus`` of each row's bus

    @property
    def signed_quantity(self) -> tuple[str, int]:
        """Return the quantity of the state that is priced, and the sign with which it counts."""
        return _QUANTITIES.get((self.table, self.column), (f"{self.table}_{self.column}", 1))


class UnitCost(NamedTuple):
    """Holds the part of a unit's cost that varies: ``linear x + square x² + Σ weight |x − knee|``."""

    linear: float = 0.0
    square: float = 0.0
    knees: Array = np.empty(0)
    weights: Array = np.empty(0)

    @property
    def slopes(self) -> Array:
        """Return the slope of each segment, without the square's part."""
        return self.linear - self.weights.sum() + 2 * np.append(0.0, self.weights.cumsum())

    def at(self, power: Array) -> Array:
        """Return the cost of each power."""
        beyond_knees = np.abs(power[..., None] - self.knees) @ self.weights
        return (self.linear + self.square * power) * power + beyond_knees


def unit_costs(net: Net) -> dict[tuple[str, int], UnitCost]:
    """Return the cost of each unit that has one, by the quantity of the state and the place in its table."""
    costs = {}
    for curves in _read_costs(net):
        for place, (_, linear, square) in enumerate(curves.coefficients.T):
            own = curves.knee_row == place
            if linear or square or own.any():
                cost = UnitCost(linear, square, curves.knee[own], curves.knee_weight[own])
                costs[curves.signed_quantity[0], place] = cost
    return costs


def _knees(state: State) -> Array:
    """Return a term for each convex knee of a piecewise cost, whose absolute value is part of the cost."""
    parts = []
    for curves in state._of_net(_read_costs):
        past_knee = _power(state, curves)[:, curves.knee_row] - curves.knee
        parts.append((past_knee * curves.knee_weight)[:, curves.knee_weight > 0])
    return np.hstack([np.empty((len(state.loss_mw), 0)), *parts])


def _equation(symbols: Symbols, read: Callable[[Net], list[_Curves]]) -> Expression:
    """Return the sum of the curves that ``read`` gives, as an expression for the interior-point method."""
    cost = 0.0
    for curves in read(symbols.net):
        quantity, sign = curves.signed_quantity
        is_supplied = symbols.is_supplied()[curves.bus]
        power = sign * symbols.read(quantity) if curves.table in _VARYING else _given(symbols.net, curves)[0]
        constant, linear, square = curves.coefficients * is_supplied
        cost += constant.sum() + symbols.total(power, linear) + symbols.total(power**2, square.clip(0))
        if len(curves.knee):
            cost += symbols.absolute(
                symbols.at(power, curves.knee_row) - curves.knee,
                curves.knee_weight.clip(0) * is_supplied[curves.knee_row],
            )
        for row, curve in _concave_parts(symbols.net, curves):
            if is_supplied[row]:
                cost += symbols.concave(symbols.at(power, np.array([row])), curve)
    return cost


def _concave_parts(net: Net, curves: _Curves) -> Iterator[tuple[int, Concave]]:
    """Yield the place of each unit whose marginal cost falls somewhere, with that part of its cost."""
    square, is_concave = curves.coefficients[2].clip(max=0), curves.knee_weight < 0
    if not len(rows := np.union1d(np.flatnonzero(square), curves.knee_row[is_concave])):
        return
    most = 2 * max(load_mw_by_bus(net).sum(), np.abs(curves.knee).max(initial=0))  # for an empty limit
    high = floats(net[curves.table], f"max_{curves.column}", most)
    low = floats(net[curves.table], f"min_{curves.column}", -np.maximum(most, np.abs(high)))
    for row in rows:
        own = is_concave & (curves.knee_row == row)
        ends = np.nan_to_num([low[row], high[row]], neginf=-most, posinf=most)
        yield row, Concave(float(square[row]), curves.knee[own], curves.knee_weight[own], *ends)


def _total(state: State, read: Callable[[Net], list[_Curves]]) -> Array:
    """Return the sum of the curves that ``read`` gives, over the supplied elements."""
    cost = np.zeros(len(state.loss_mw))
    is_unsupplied = state._read("is_unsupplied")
    for curves in state._of_net(read):
        power = _power(state, curves)
        constant, linear, square = curves.coefficients
        is_supplied = ~is_unsupplied[:, curves.bus]
        cost += ((constant + power * (linear + power * square)) * is_supplied).sum(axis=1)
        from_knee = np.abs(power[:, curves.knee_row] - curves.knee)
        cost += (from_knee * is_supplied[:, curves.knee_row]) @ curves.knee_weight
    return cost


@with_parts(absolute_terms=_knees, equation=lambda symbols: _equation(symbols, _read_costs))
def fuel_cost(state: State) -> Array:
    """Return the hourly cost in ``net.poly_cost`` and ``net.pwl_cost`` of supplied elements in service."""
    return _total(state, _read_costs)


@with_parts(equation=lambda symbols: _equation(symbols, _equal_costs))
def generation_mw(state: State) -> Array:
    """Return the power that the machines and the controllable units give, less what the latter draw."""
    return _total(state, _equal_costs)


def _equal_costs(net: Net) -> list[_Curves]:
    """Return a cost of 1 for each MW that is fed in, which is what runopp takes for a net without costs."""
    everything = []
    for table, sign in {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}.items():
        frame, no_knees = net[table], np.empty(0, dtype=int)
        counts = flags(frame, "controllable", False) | (table in ("ext_grid", "gen"))
        if (counts := counts & flags(frame, "in_service", True)).any():
            coefficients, bus = np.outer([0.0, sign, 0.0], counts), net.bus.index.get_indexer(frame.bus)
            everything.append(_Curves(table, "p_mw", coefficients, no_knees, no_knees, no_knees, bus))
    return everything


def _power(state: State, curves: _Curves) -> Array:
    """Return the power that the curves price, as candidates × rows of their table."""
    quantity, sign = curves.signed_quantity
    return sign * state._read(quantity) if curves.table in _VARYING else _given(state.net, curves)


def _given(net: Net, curves: _Curves) -> Array:
    """Return the scaled power in the net's own table, as one row."""
    frame = net[curves.table]
    return (floats(frame, curves.column, 0.0) * floats(frame, "scaling", 1.0))[None]


def _refuse_second_costs(net: Net) -> None:
    """Refuse two costs on one element, unless one is on its active and the other on its reactive power."""
    poly, pwl = net.poly_cost, net.pwl_cost
    fault = "is a second cost on its element"
    refuse_rows("poly_cost", poly, poly.duplicated(["et", "element"]), fault, "Merge or drop it.")
    priced = set()
    for column, names in _POLYNOMIALS.items():
        has_cost = np.any([floats(poly, name, 0.0) for name in names], axis=0)
        power_type = column[0]  # "p" or "q"
        priced |= {(et, element, power_type) for et, element in poly[["et", "element"]].to_numpy()[has_cost]}
    is_second = [each in priced for each in zip(pwl.et, pwl.element, pwl.power_type, strict=True)]
    is_second = pwl.duplicated(["et", "element", "power_type"]).to_numpy() | np.array(is_second, dtype=bool)
    refuse_rows("pwl_cost", pwl, is_second, fault, "Merge or drop it.")


def _read_costs(net: Net) -> list[_Curves]:
    """Check the net's cost tables, and return the curves of each table and column that has a cost."""
    if not len(net.poly_cost) and not len(net.pwl_cost):
        raise MetaoptError(
            "net.poly_cost and net.pwl_cost are empty, so there is no cost to minimise. "
            "Add costs with pandapower.create_poly_cost or create_pwl_cost."
        )
    for name in ("poly_cost", "pwl_cost"):
        pairs = zip(net[name].et, net[name].element, strict=True)
        unknown = [table not in net or row not in net[table].index for table, row in pairs]
        refuse_rows(name, net[name], unknown, "points to no element", "Correct or drop the row.")
    _refuse_second_costs(net)
    tables = sorted({*net.poly_cost.et, *net.pwl_cost.et})
    everything = [_curves(net, table, column) for table in tables for column in _POLYNOMIALS]
    return [curves for curves in everything if curves.coefficients.any() or len(curves.knee)]


def _curves(net: Net, table: str, column: str) -> _Curves:
    """Return the costs on one column of one table, for its rows in service."""
    index = net[table].index
    in_service = index[net[table].in_service.astype(bool)]
    polynomial, piecewise = (
        costs[(costs.et == table) & costs.element.isin(in_service)] for costs in (net.poly_cost, net.pwl_cost)
    )
    coefficients, knees = np.zeros((len(index), 3)), []
    given = np.column_stack([floats(polynomial, name, 0.0) for name in _POLYNOMIALS[column]])
    np.add.at(coefficients, index.get_indexer(polynomial.element), given)
    for at in np.flatnonzero(piecewise.power_type == column[0]):
        start, slope = _segments(piecewise.iloc[[at]])
        row = index.get_loc(piecewise.element.iloc[at])
        weight = np.diff(slope) / 2
        # As in pandapower, the first segment passes through the origin.
        coefficients[row] += -weight @ start[1:], slope[0] + weight.sum(), 0.0
        knees += [(row, *knee) for knee in zip(start[1:], weight, strict=True)]
    knee_row, knee, knee_weight = np.reshape(knees, (-1, 3)).T
    bus = net.bus.index.get_indexer(net[table].get("bus", net[table].get("from_bus", [-1] * len(index))))
    return _Curves(table, column, coefficients.T, knee_row.astype(int), knee, knee_weight, bus)


def _segments(cost: pd.DataFrame) -> tuple[Array, Array]:
    """Return the start and the slope of each segment of one piecewise linear cost."""
    try:
        start, end, slope = np.array(cost.points.iloc[0], dtype=float).T
        is_sound = np.isfinite(slope).all() and np.allclose(start[1:], end[:-1]) and (start < end).all()
    except (TypeError, ValueError):
        is_sound = False
    remedy = "Give [from, to, slope] for each, rising and without gaps."
    refuse_rows("pwl_cost", cost, [not is_sound], "has points that are no chain of segments", remedy)
    return start, slope
