"""The built-in objectives. Each gives one value a candidate, and lower is better."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arguments import number
from ...arrays import Array
from ...engine.state import RATED_TABLES, State
from ...errors import MetaoptError
from ...plugins import Offers, hookimpl
from ...tables import Net, buses_of, floats
from .fuel_cost import fuel_cost


def loss(state: State) -> Array:
    """The active loss of all branches, in MW."""
    return state.loss_mw


def operations(state: State) -> Array:
    return state.operations


def voltage_deviation(state: State) -> Array:
    """The sum of ``|V − 1|`` in pu, over the supplied buses without a generator or an external grid."""
    return np.abs(load_bus_deviations(state)).sum(axis=1)


def load_bus_deviations(state: State) -> Array:
    return np.nan_to_num(np.asarray(state.vm_pu)[:, state._of_net(_is_load_bus)] - 1)


def _is_load_bus(net: Net) -> Array:
    return ~net.bus.index.isin(buses_of(net, ("gen", "ext_grid")))


def voltage_stability(state: State) -> Array:
    """One minus the least voltage stability index of any line, so 1 is collapse.

    The index is ``Vs⁴ − 4 (P x − Q r)² − 4 (P r + Q x) Vs²``, with P and Q at the receiving end. By the
    line's own equation that equals ``(Vr² − |Vs − Vr|²)²``. The end with the lower voltage receives.
    """
    ends = state._of_net(_line_ends)
    voltage = np.asarray(state.vm_pu) * np.exp(1j * np.radians(np.asarray(state.va_degree)))
    at_from, at_to = voltage[:, ends[0]], voltage[:, ends[1]]
    index = (np.minimum(np.abs(at_from), np.abs(at_to)) ** 2 - np.abs(at_from - at_to) ** 2) ** 2
    least = index.min(axis=1, where=state.line_closed & ~np.isnan(index), initial=np.inf)
    return 1 - np.where(np.isfinite(least), least, 1.0)


def _line_ends(net: Net) -> list[Array]:
    return [net.bus.index.get_indexer(net.line[end]) for end in ("from_bus", "to_bus")]


def load_balance(state: State) -> Array:
    """The root mean square of the loading of all rated lines and transformers, in percent.

    It has the same optimum as Baran and Wu's index, the sum of the squared loadings.
    """
    squares = sum((getattr(state, f"{table}_loading_percent") ** 2).sum(axis=1) for table in RATED_TABLES)
    return np.sqrt(squares / state._of_net(_rated_branches))


def _rated_branches(net: Net) -> int:
    return max(1, (floats(net.line, "max_i_ka") > 0).sum() + len(net.trafo) + len(net.trafo3w))


@dataclass(frozen=True, kw_only=True)
class AnnualCost:
    """The objective ``"annual_cost"``: the price of the loss, plus that of the added equipment.

    Parameters
    ----------
    loss_price_per_kw
        What one kW of loss costs a year.
    fixed_cost
        Charged once a year if any priced equipment is added.
    """

    loss_price_per_kw: float = 168.0
    fixed_cost: float = 1000.0

    def __post_init__(self) -> None:
        number("loss_price_per_kw", self.loss_price_per_kw, least=0)
        number("fixed_cost", self.fixed_cost, least=0)

    def __call__(self, state: State) -> Array:
        return self._figures(state)["annual_cost"]

    def _figures(self, state: State) -> dict[str, Array]:
        loss_cost = 1e3 * self.loss_price_per_kw * state.loss_mw
        equipment_cost = state.equipment_cost + self.fixed_cost * (state.equipment_cost > 0)
        total = loss_cost + equipment_cost
        saving = 1e3 * self.loss_price_per_kw * state.before.loss_mw - total
        return {
            "annual_cost": total,
            "loss_cost": loss_cost,
            "equipment_cost": equipment_cost,
            "saving": saving,
        }


@dataclass(frozen=True, kw_only=True)
class Fuzzy:
    """The objective ``"fuzzy"``: one minus the least of four memberships, so their max-min is its minimum.

    Each parameter is a pair: the value at which its membership is 1, and the value at which it is 0.
    ``None`` leaves a term out. Muthu Kumar and Thanushkodi print no bounds, so the defaults are ours. Unlike
    theirs, a membership goes on falling below 0, so that poor candidates can still be told apart.

    Parameters
    ----------
    loss, cost
        The loss and the annual cost, as shares of those of the net as given.
    voltage
        The largest ``|V − 1|``, in pu.
    current
        The highest loading, as a share of the rating.
    prices
        How the annual cost is worked out.
    """

    loss: tuple[float, float] | None = (0.4, 1.0)
    cost: tuple[float, float] | None = (0.4, 1.0)
    voltage: tuple[float, float] | None = (0.05, 0.1)
    current: tuple[float, float] | None = (0.8, 1.0)
    prices: AnnualCost = field(default_factory=AnnualCost)

    def __post_init__(self) -> None:
        if not self._bounds():
            raise MetaoptError("Fuzzy needs at least one of loss, cost, voltage and current.")
        for name, pair in self._bounds().items():
            if np.shape(pair) != (2,) or not number(name, pair[0]) < number(name, pair[1]):
                raise MetaoptError(f"Fuzzy's {name} must be a rising pair (best, worst), not {pair!r}.")

    def __call__(self, state: State) -> Array:
        return 1 - np.min(list(self._figures(state).values()), axis=0)

    def _bounds(self) -> dict[str, tuple[float, float]]:
        names = ("loss", "cost", "voltage", "current")
        return {name: pair for name in names if (pair := getattr(self, name)) is not None}

    def _figures(self, state: State) -> dict[str, Array]:
        if (self.loss or self.cost) and not state.before.loss_mw[0] > 0:
            raise MetaoptError(
                "The fuzzy objective compares with the net as given, which has no loss or does not converge. "
                "Use Fuzzy(loss=None, cost=None), or another objective."
            )
        values = {
            "loss": lambda: state.loss_mw / state.before.loss_mw,
            "cost": lambda: self.prices(state) / self.prices(state.before),
            "voltage": lambda: np.nanmax(np.abs(np.asarray(state.vm_pu) - 1), axis=1),
            "current": lambda: highest_loading_percent(state) / 100,
        }
        return {
            f"{name}_membership": np.minimum(1.0, (worst - values[name]()) / (worst - best))
            for name, (best, worst) in self._bounds().items()
        }


def highest_loading_percent(state: State) -> Array:
    loadings = np.hstack([getattr(state, f"{table}_loading_percent") for table in RATED_TABLES])
    return loadings.max(axis=1, initial=0)


@hookimpl
def metaopt_objectives() -> Offers:
    functions = loss, voltage_deviation, voltage_stability, load_balance, fuel_cost
    return {function.__name__: function for function in functions} | {
        "annual_cost": AnnualCost(),
        "fuzzy": Fuzzy(),
    }
