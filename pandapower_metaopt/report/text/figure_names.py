"""Chooses the names under which a result's objective and its other figures are shown."""

from __future__ import annotations

import pandas as pd

from ..findings import Findings, figures_table
from .words import header_of, unit_of

OBJECTIVE_FIGURES = {"loss": "loss_mw", "saidi": "saidi_h", "energy_not_supplied": "ens_mwh"}
OBJECTIVE_FIGURES |= {"voltage_deviation": "voltage_deviation_pu", "load_balance": "load_balance_percent"}
OBJECTIVE_FIGURES |= {"function": "objective"}  # one without a name


def objective_column(result: Findings) -> str:
    """Return the column name under which the objective is shown, which ends in its unit if it has one."""
    is_weighted = " + " in result.objective or " × " in result.objective
    return OBJECTIVE_FIGURES.get(result.objective, "objective" if is_weighted else result.objective)


def worded_figures(result: Findings) -> pd.DataFrame:
    """Return the figures before and after, each with its title and unit in the column ``figure``."""
    both, column = figures_table(result), objective_column(result)
    if result.objective == "hosted_power":  # a study minimises, so this objective is the power's negative
        column = "hosted_power_mw"
        both.loc[both.index == "objective"] = 0.0 - both.loc[both.index == "objective"]
    suffix = f"_{column.rpartition('_')[2]}" if unit_of(column) else ""
    both = both.rename(index={"objective": column, "security_cost": f"cost_of_security{suffix}"})
    return both.rename(index=header_of).rename_axis("figure").reset_index()
