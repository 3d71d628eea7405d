"""Turns whatever a user passes as ``objective`` into one checked function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..arguments import number
from ..arrays import Array
from ..engine.state import State
from ..errors import MetaoptError
from ..plugins import look_up, objectives
from ..process import silenced
from .terms import load_bus_deviations, loss, operations, voltage_deviation, voltage_stability
from .terms.fuel_cost import cost_knees, fuel_cost

_ENERGY = "energy_loss_mwh"
# A user's function may have any name, but must not replace the figures that every result has.
_TAKEN = {"objective", "loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"}
_TAKEN |= {_ENERGY, "operations", "unsupplied_mw", "max_angle_degree"}
_ABSOLUTE_TERMS = {id(voltage_deviation): load_bus_deviations, id(fuel_cost): cost_knees}


class Objective:
    """A weighted sum of objectives, most often of one."""

    def __init__(
        self, objective: Any, before: State, hours: float | None, operation_cost: float | None
    ) -> None:
        """Over the ``hours`` of a profile, the mean of the loss counts as the energy that is lost."""
        pairs = list(objective.items()) if isinstance(objective, Mapping) else [(objective, 1.0)]
        if objective is None or not pairs:
            raise MetaoptError("objective is empty. Give a name, a function or a dict of weights.")
        pairs += [(operations, operation_cost)] * bool(operation_cost)
        self.terms = [_Term(key, number(f"The weight of {key!r}", w), before, hours) for key, w in pairs]
        self.name = " + ".join(term.label for term in self.terms)
        self.needs_nets = any(term.reads_net for term in self.terms)

    def __call__(self, state: State) -> Array:
        return sum((term.weight * term(state) for term in self.terms), np.zeros(1))

    @property
    def is_loss(self) -> bool:
        """Whether it is the loss and nothing else, a cost of operations aside."""
        return all(term.function in (loss, operations) and term.weight > 0 for term in self.terms)

    @property
    def operation_cost_mw(self) -> float:
        """The loss that one operation is worth."""
        per_mw, each = (sum(t.weight for t in self.terms if t.function is f) for f in (loss, operations))
        return each / per_mw if per_mw > 0 else 0.0

    def absolute_terms(self, state: State) -> Array:
        """The terms whose absolute values are summed, which a gradient method must know."""
        kinked = [term for term in self.terms if term.weight > 0 and id(term.function) in _ABSOLUTE_TERMS]
        parts = [term.weight * _ABSOLUTE_TERMS[id(term.function)](state) for term in kinked]
        return np.hstack([np.empty((len(state.loss_mw), 0)), *parts])

    def figures(self, state: State) -> dict[str, Array]:
        """What a result reports beside the objective."""
        figures: dict[str, Array] = {}
        for place, term in enumerate(self.terms, start=1):
            is_part = len(self.terms) > 1 and term.function not in (loss, operations)
            own = {term.name: term(state)} if is_part else {}
            if term.function is voltage_stability:
                own["voltage_stability_index"] = 1 - term(state)
            own |= getattr(term.function, "_figures", lambda _: {})(state)
            for name, values in own.items():
                figures[f"{name}_{place}" if name in figures or name in _TAKEN else name] = values
        return figures


class _Term:
    def __init__(self, objective: Any, weight: float, before: State, hours: float | None) -> None:
        if hours and isinstance(objective, str) and objective == _ENERGY:
            objective = "loss"
        if not isinstance(objective, str) and (not callable(objective) or isinstance(objective, type)):
            raise MetaoptError(
                f"objective must be a name, a function or a dict of weights, not {objective!r}."
            )
        self.function = look_up("objective", objective) if isinstance(objective, str) else objective
        self.name = objective if isinstance(objective, str) else _name_of(objective)
        self.weight = weight
        if hours and self.function is loss:
            self.name, self.weight = _ENERGY, weight * hours
        self.label = self.name if weight == 1 else f"{weight:g} × {self.name}"
        self.reads_net = _reads_net(self.function, before)

    def __call__(self, state: State) -> Array:
        count = len(state.loss_mw)
        try:
            given = map(self.function, state._read("solved_nets")) if self.reads_net else None
            values = np.array(self.function(state) if given is None else list(given), dtype=float)
        except MetaoptError:
            raise
        except Exception as error:
            raise MetaoptError(f"Objective {self.name!r} raised {error!r}.") from error
        if values.shape != (count,):
            raise MetaoptError(
                f"Objective {self.name!r} returned shape {values.shape} for {count} candidates. "
                "It must return one value a candidate: of a state, reduce with axis=1."
            )
        if not (values > -np.inf).all():
            raise MetaoptError(
                f"Objective {self.name!r} returned NaN or -inf for a solved candidate. "
                "Return a number, or +inf to reject the candidate."
            )
        return values


def _name_of(function: Any) -> str:
    if hasattr(function, "_figures"):
        return next(name for name, known in objectives().items() if isinstance(function, type(known)))
    return getattr(function, "__name__", type(function).__name__).replace("<lambda>", "function")


def _reads_net(function: Callable[..., Any], before: State) -> bool:
    """By its parameter's name if that is ``net`` or ``state``; else by what it asks of its argument."""
    with suppress(ValueError, StopIteration):
        if (name := next(iter(inspect.signature(function).parameters))) in ("net", "state"):
            return name == "net"
    probe = _Probe(before.net, before._read)
    with suppress(Exception), silenced():
        function(probe)
    return probe.was_asked_for_a_table


class _Probe(State):
    was_asked_for_a_table = False

    def __getattr__(self, name: str) -> Any:
        self.was_asked_for_a_table |= name in self.net
        raise AttributeError(name)

    __getitem__ = __getattr__
