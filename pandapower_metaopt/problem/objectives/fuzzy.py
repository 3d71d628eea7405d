"""Balances loss, cost, voltage and current by raising whichever is least satisfied: the fuzzy max-min."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ...engine.state import State
from .annual_cost import AnnualCost
from .power_flow import highest_loading_percent


@dataclass(frozen=True, kw_only=True)
class Fuzzy:
    """Gives the objective ``"fuzzy"``: one minus the least of four memberships, or degrees of satisfaction.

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
        """Return the best and the worst value of each aim that is in use."""
        names = ("loss", "cost", "voltage", "current")
        return {name: pair for name in names if (pair := getattr(self, name)) is not None}

    def _figures(self, state: State) -> dict[str, Array]:
        """Return the membership of each aim that is in use."""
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
