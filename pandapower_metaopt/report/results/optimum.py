"""What a result takes from an optimal power flow: marginal prices, and the limits that are in conflict."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ...methods.confirmation import Confirmed
from ...problem.model import Model
from ...problem.objectives.generation_cost import fuel_cost
from ...problem.optimum import Optimum
from ..text.words import in_sentence


def optimum_of(model: Model, setting: Array) -> Optimum | None:
    """Return the interior-point solution that scores as the chosen setting does, if there is one.

    Scores are compared, and not settings, since dropping needless changes may have moved the setting a
    little.
    """
    if not model.optima:
        return None
    scores = model.score(setting[None])
    alike = [
        each
        for each in model.optima
        if np.allclose(each.candidate[1:3], [scores.objective[0], scores.violation[0]], rtol=1e-5, atol=1e-9)
    ]
    return alike[-1] if alike else None


def write_prices(model: Model, optimum: Optimum | None, after: Confirmed) -> list[str]:
    """Write the marginal prices into the solved net if the objective is a cost.

    Return a note if a cost is part of the objective, but there are no prices.
    """
    if not (weight := model.objective.weight_of(fuel_cost)):
        return []
    if optimum is None or len(after.violations) or not model.objective.consists_of(fuel_cost):
        return [
            "There are no marginal prices: those need a feasible least cost from the interior-point method."
        ]
    for column, prices in zip(("lam_p", "lam_q"), optimum.prices / weight, strict=True):
        after.net.res_bus[column] = pd.Series(prices, model.net.bus.index)
    return []


def conflict_notes(optimum: Optimum | None, after: Confirmed) -> list[str]:
    """Return a note that names the limits that could not be kept, and those that stand in their way."""
    if optimum is None or after.violations.empty:
        return []
    broken = [row[:3] for row in after.violations.itertuples(index=False)]
    holding = [each for each in optimum.obstacles if each not in broken]
    note = f"No setting was found that keeps {_describe(broken)} within the limits"
    return [note + (f", as long as {_describe(holding)} keep theirs." if holding else ".")]


def _describe(cells: list[tuple[str, int, str]]) -> str:
    """Name the first few of some limits, each given by its table, row and quantity."""
    return listing((_describe_one(*cell) for cell in cells), 4)


def _describe_one(table: str, row: int, quantity: str) -> str:
    if table == "constraint":  # its name is the user's own
        return f"the constraint “{quantity}”"
    return f"the {in_sentence(quantity)} of {table} {row}"
