"""Gives a result the cost and marginal prices of an optimal power flow, and names the limits in conflict."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net
from ...elements.size import power_scale_mva
from ...engine.pandapower.reference import SolvedNets
from ...methods.confirmation import Confirmed
from ...methods.optimal_flow.interior_point import optimum_near
from ...problem.model import Model
from ...problem.objectives.cost_notes import departures_from_runopp
from ...problem.objectives.generation_cost import fuel_cost, generation_mw, unit_costs
from ...problem.optimum import Optimum
from ...search.run import Run
from ..text.words import in_sentence

_COSTS = (fuel_cost, generation_mw)
_PRICES_NEED = "they come only from a plain optimal power flow for the least cost"
_ALIKE = 1e-5  # a judgement: two scores that differ by less than this share are those of one optimum
# Where limits pin the dispatch from both sides, its multipliers have no bound, and IPOPT ends with 10,000
# times the dearest marginal cost or more. Congestion seldom gives a price of more than ten times that cost.
_MOST_PRICE_RATIO = 3e3
NO_PRICES = "There are no marginal prices"


def optimum_of(model: Model, setting: Array, run: Run) -> Optimum | None:
    """Return the interior-point solution that scores as the chosen setting does, if there is one.

    Scores are compared, and not settings, since dropping needless changes may have moved the setting a
    little. A least cost that was found in another way is solved once more, for its multipliers.
    """
    is_cost = model.objective.consists_of(*_COSTS)
    if not model.optima and not is_cost:
        return None
    scores = model.score(setting[None])
    objective, violation = scores.objective[0], scores.violation[0]

    def is_alike(optimum: Optimum) -> bool:
        # A cost may be the small difference of purchases and sales, so its usual size counts too.
        noise = _ALIKE * max(abs(objective), 0.01 * model.objective_size)
        return bool(
            abs(optimum.candidate.objective - objective) <= noise
            and np.isclose(optimum.candidate.violation, violation, rtol=_ALIKE, atol=1e-9)
            and (violation > 0 or optimum.prices is not None)
        )

    if not np.isfinite([objective, violation]).all():
        return None
    if alike := [each for each in model.optima if is_alike(each)]:
        return alike[-1]
    optimum = optimum_near(model, setting, run.deadline) if is_cost and not run.stopped_by else None
    return optimum if optimum and is_alike(optimum) else None


def write_prices(model: Model, optimum: Optimum | None, after: Confirmed) -> list[str]:
    """Write the cost and the marginal prices into the solved net where runopp does, and return notes on them.

    Nothing is written unless a cost is part of the objective.
    """
    if not (weight := sum(map(model.objective.weight_of, _COSTS))):
        return []
    notes = []
    if model.objective.weight_of(generation_mw):
        notes.append(
            "The net has no costs, so the generated power is minimised, as in runopp: each MW costs 1."
        )
    else:
        notes += departures_from_runopp(model.net)
    if after.net.converged:
        cost = generation_mw if model.objective.weight_of(generation_mw) else fuel_cost
        after.net["res_cost"] = float(cost(model.state(SolvedNets([after.net])))[0])
    prices = optimum.prices if optimum else None
    if prices is None or len(after.violations) or not model.objective.consists_of(*_COSTS):
        why = "since limits are broken" if len(after.violations) else "since " + _PRICES_NEED
        return [*notes, f"{NO_PRICES}, {why}."]
    dearest = _dearest_marginal_cost(model.net) if model.objective.weight_of(fuel_cost) else 1.0
    if (np.abs(prices / weight) > _MOST_PRICE_RATIO * dearest).any():
        return [*notes, f"{NO_PRICES}, since the limits leave no room at all to follow a change of load."]
    for column, values in zip(("lam_p", "lam_q"), prices / weight, strict=True):
        after.net.res_bus[column] = pd.Series(values, model.net.bus.index)
    return notes


def _dearest_marginal_cost(net: Net) -> float:
    """Return the largest marginal cost of any unit at the net's usual power, or 1 if all are free."""
    power = power_scale_mva(net)
    costs = unit_costs(net).values()
    return max((np.abs(each.slopes).max() + 2 * abs(each.square) * power for each in costs), default=1.0)


def conflict_notes(model: Model, optimum: Optimum | None, after: Confirmed, run: Run) -> list[str]:
    """Return notes that name the limits that could not be kept, and what stands in their way."""
    if optimum is None or after.violations.empty:
        return []
    broken = [row[:3] for row in after.violations.itertuples(index=False)]
    holding = [each for each in optimum.obstacles if each not in broken]
    if holding and model.penalty and not run.stopped_by:
        # Under a penalty, the limits that only hold the objective back have multipliers too.
        least = optimum_near(model, optimum.candidate.setting, run.deadline, is_elastic=True)
        holding = [each for each in holding if least is None or each in least.obstacles]
    note = f"No setting was found that keeps {_describe(broken)} within the limits"
    verb = "keeps its own" if len(holding) == 1 else "keep theirs"
    notes = [note + (f", as long as {_describe(holding)} {verb}." if holding else ".")]
    # Through the losses, a fixed voltage bears a little on every limit. It is named only where a voltage
    # or a reactive power is beyond its limit.
    is_reactive = any(quantity == "vm_pu" or "mvar" in quantity for _, _, quantity in broken)
    fixed = {"vm_pu": optimum.fixed_voltages if is_reactive else [], "p_mw": optimum.fixed_powers}
    return notes + [
        f"The fixed {column} of {listing((f'{table} {row}' for table, row in units), 4)} stands in the way. "
        "Change it, or set controllable=True there, so that the study may."
        for column, units in fixed.items()
        if units
    ]


def _describe(cells: list[tuple[str, int, str]]) -> str:
    """Name the first few of some limits, each given by its table, row and quantity."""
    names = [_describe_one(*cell) for cell in cells]
    return f"{listing(names[:-1])} and {names[-1]}" if 1 < len(names) <= 4 else listing(names, 4)


def _describe_one(table: str, row: int, quantity: str) -> str:
    if table == "constraint":  # its name is the user's own
        return f"the constraint “{quantity}”"
    return f"the {in_sentence(quantity)} of {table} {row}"
