"""Prices a year's loss and the added equipment, so that a study can weigh one against the other."""

from __future__ import annotations

from dataclasses import dataclass

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ...engine.state import State


@dataclass(frozen=True, kw_only=True)
class AnnualCost:
    """Gives the objective ``"annual_cost"``: the price of the loss, plus that of the added equipment.

    Parameters
    ----------
    loss_price_per_kw
        What one kW of loss costs a year.
    fixed_cost
        Charged once a year if any priced equipment is added.
    """

    # The defaults are customary in the literature on capacitor placement.
    loss_price_per_kw: float = 168.0
    fixed_cost: float = 1000.0

    def __post_init__(self) -> None:
        number("loss_price_per_kw", self.loss_price_per_kw, least=0)
        number("fixed_cost", self.fixed_cost, least=0)

    def __call__(self, state: State) -> Array:
        return self._figures(state)["annual_cost"]

    def _figures(self, state: State) -> dict[str, Array]:
        """Return the annual cost, its two parts, and the saving against the net as given."""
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
