"""Gives the objective of a schedule, whose prices and available power change from step to step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.arguments import number, one_of
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, floats, refuse_rows
from ...engine.state import State
from ..functions import CheckedFunction
from ..objectives.symbols import Expression
from ..objectives.terms import Term, terms_of
from .timetable import Timetable

CURTAILMENT = "curtailment"
_PRICED = {
    **{table: f"{table}_p_mw" for table in ("gen", "ext_grid", "sgen", "storage", "load")},
    "dcline": "dcline_p_from_mw",
}


@dataclass(frozen=True, eq=False)
class LinearByStep:
    """Evaluates an objective that is linear in some powers, with other rates at each step."""

    rates: dict[str, tuple[Array, Array]]  # by quantity: the places of its rows, and rates as steps × rows
    constant: Array  # by step

    def __call__(self, state: State) -> Array:
        steps = state._read("step")
        total = self.constant[steps]
        for quantity, (places, rates) in self.rates.items():
            total = total + (state._read(quantity)[:, places] * rates[steps]).sum(axis=1)
        return total

    def _equation(self, symbols: Any) -> Expression:
        """Return the mean over the program's steps, as an expression for the interior-point method."""
        steps = symbols.grids.step
        total = float(symbols.grids.share @ self.constant[steps])
        for quantity, (places, rates) in self.rates.items():
            total += symbols.total(symbols.at(symbols.read(quantity), places), rates[steps])
        return total

    def at(self, step: int) -> LinearByStep:
        """Return the objective of one step, for a study without steps."""
        rates = {quantity: (places, each[[step]]) for quantity, (places, each) in self.rates.items()}
        return LinearByStep(rates, self.constant[[step]])


def objective_weights(objective: Any) -> dict[str, float]:
    """Return the weight of each named objective, and refuse any that a schedule does not have."""
    pairs = objective.items() if isinstance(objective, Mapping) else [(objective, 1.0)]
    known = ("fuel_cost", "loss", CURTAILMENT)
    weights = {
        one_of("objective", name, known): number(f"The weight of {name!r}", weight, above=0)
        for name, weight in pairs
    }
    if not weights:
        raise MetaoptError("objective is empty. Give a name or a dict of weights.")
    return weights


def schedule_terms(net: Net, timetable: Timetable, weights: Mapping[str, float]) -> list[Term]:
    """Return the terms whose sum is the objective of one hour."""
    terms = []
    for name, weight in weights.items():
        by_step = None
        if name == CURTAILMENT:
            by_step = _curtailment(timetable)
        else:
            terms += terms_of({name: weight}, net, {})
            if name == "fuel_cost":
                by_step = price_changes(net, timetable)
        if by_step:
            terms.append(Term(name, CheckedFunction("Objective", name, by_step, net), weight))
    return terms


def _curtailment(timetable: Timetable) -> LinearByStep:
    """Return the available power that the sgens do not give."""
    places, available_mw = timetable.curtailable, timetable.available_mw
    if not len(places):
        raise MetaoptError(
            'The objective is "curtailment", but nothing can be curtailed. Set controllable=True in '
            'net.sgen, and give those rows the profile ("sgen", "p_mw").'
        )
    rates = np.broadcast_to(-1.0, available_mw.shape)
    return LinearByStep({"sgen_p_mw": (places, rates)}, available_mw.sum(axis=1))


def price_changes(net: Net, timetable: Timetable) -> LinearByStep | None:
    """Return what the prices of each step add to the cost at the net's own prices, if they are given."""
    if not len(timetable.priced):
        return None
    costs = net.poly_cost.iloc[timetable.priced]
    fault, remedy = "has a price profile, but no power that can be priced", "Drop that column."
    refuse_rows("poly_cost", costs, ~costs.et.isin(_PRICED), fault, remedy)
    changes = timetable.prices - floats(costs, "cp1_eur_per_mw", 0.0)
    rates = {}
    for table in costs.et.unique():
        is_own = (costs.et == table).to_numpy()
        rates[_PRICED[table]] = net[table].index.get_indexer(costs.element[is_own]), changes[:, is_own]
    return LinearByStep(rates, np.zeros(len(changes)))
