"""Offers the built-in objectives. Each gives one value for each candidate, and lower is better."""

from __future__ import annotations

from ..._utils.plugins import Offers, hookimpl
from .annual_cost import AnnualCost
from .fuzzy import Fuzzy
from .generation_cost import fuel_cost
from .hosted_power import hosted_power
from .investment import investment
from .power_flow import load_balance, loss, operations, voltage_deviation, voltage_stability
from .reliability import energy_not_supplied, saidi


@hookimpl
def metaopt_objectives() -> Offers:
    """Return the built-in objectives by name, through the same hook that plugins use."""
    functions = (
        loss,
        voltage_deviation,
        voltage_stability,
        load_balance,
        fuel_cost,
        energy_not_supplied,
        saidi,
        hosted_power,
        operations,
        investment,
    )
    return {function.__name__: function for function in functions} | {
        "annual_cost": AnnualCost(),
        "fuzzy": Fuzzy(),
    }
