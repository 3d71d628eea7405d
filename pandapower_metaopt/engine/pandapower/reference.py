"""Solves candidates with pandapower: the authority on every reported figure, and the fallback for any net."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.process import silenced
from ..._utils.tables import Net, active, flags, floats, source_buses
from ...elements.changes import write
from ...elements.controllers import described
from ...elements.copies import copied
from ...elements.powerflow import runpp, without_user_options
from ...elements.size import power_scale_mva
from ...elements.zip_loads import load_shares
from ...topology.wiring import Wiring
from ..base import Bounds, Engine, Solution, Variation
from ..cases import NEW_GENERATION, Cases
from ..ratings import impedance_ratings_ka
from ..snapshot import options_of_last_run
from ..state import State, beyond, by_bus, closed_lines, table_and_column
from ..switch_currents import solved_switch_currents_ka
from .control_run import acting_controllers, unsettled_controllers
from .recycling import is_recyclable, solve_recycled

_NO_SOLUTION = (pp.LoadflowNotConverged, pp.ControllerNotConverged, pp.NetCalculationNotConverged)
# pandapower's default ``tolerance_mva``.
_TOLERANCE = 1e-8
# The mismatch that may remain, as a share of the net's typical power: a tenth of what a limit allows.
_MISMATCH_SHARE = 1e-7
_LOSSY_TABLES = ("line", "trafo", "trafo3w", "impedance", "tcsc", "dcline", "line_dc", "upfc")
# The user's options shape the model; how it is solved is ours to say. numba would compile for seconds.
_SOLVER_OPTIONS = {
    "algorithm": "nr",
    "max_iteration": 30,
    "check_connectivity": True,
    "init": "auto",
    "init_vm_pu": "auto",
    "init_va_degree": "auto",
    "numba": False,
    "lightsim2grid": False,
    "recycle": None,
    "only_v_results": False,
}


def solve(
    net: Net,
    run: Callable[..., None] = runpp,
    *,
    refuses_unsettled_controllers: bool = False,
    start: State | None = None,
) -> bool:
    """Solve the net in place, controllers included, and say whether it has a solution.

    With ``refuses_unsettled_controllers``, those are an error. Newton begins at the voltages of
    ``start``, if there is one.
    """
    net.converged = False
    if not source_buses(net):
        return _solve_without_source(net)
    users_tolerance = net.get("user_pf_options", {}).get("tolerance_mva", _TOLERANCE)
    # A very short line may keep the mismatch above our tolerance, yet within the one that its user set.
    usual = min(_TOLERANCE, users_tolerance)
    # Despite its name the tolerance is per unit, and so too coarse for a small net on a large base.
    tolerances = sorted(
        {min(usual, _MISMATCH_SHARE * power_scale_mva(net) / net.sn_mva), usual, users_tolerance}
    )
    options = _SOLVER_OPTIONS | {"init_vm_pu": _usual_start_pu(net)}
    if start is not None and not len(active(net, "upfc")):  # whose stand-in has more buses
        options["init_vm_pu"] = np.nan_to_num(np.asarray(start.vm_pu[0]), nan=1.0)
        options["init_va_degree"] = np.nan_to_num(np.asarray(start.va_degree[0]))
    return any(
        _attempt(net, run, options | {"tolerance_mva": each}, refuses_unsettled_controllers)
        for each in tolerances
    )


def _usual_start_pu(net: Net) -> float | str:
    """Return pandapower's own first guess of the voltages, which takes it a quarter of a small power flow."""
    if len(active(net, "vsc")) or len(active(net, "upfc")):
        return "auto"
    held = [
        floats(net[table], "vm_pu")[flags(net[table], "in_service", True)] for table in ("ext_grid", "gen")
    ]
    return float(sum(each.sum() for each in held) / sum(map(len, held)))


def _solve_without_source(net: Net) -> bool:
    """Solve a net in which every bus is unsupplied. pandapower needs a source, so a copy gets an idle one."""
    supplied = copied(net)
    supplied.controller = supplied.controller.iloc[:0]
    pp.create_ext_grid(supplied, pp.create_bus(supplied, 1.0))
    net.converged = solve(supplied)
    net.update({name: table for name, table in supplied.items() if name.startswith("res_")})
    net.res_bus = supplied.res_bus.loc[net.bus.index]
    net.res_ext_grid = supplied.res_ext_grid.loc[net.ext_grid.index]
    return net.converged


def _attempt(
    net: Net, run: Callable[..., None], options: dict[str, Any], refuses_unsettled_controllers: bool
) -> bool:
    """Run one power flow with these options, and say whether it converged. A malformed net is an error."""
    try:
        with silenced(), without_user_options(net, [*options, "ac", "mode"]), acting_controllers(net):
            try:
                run(net, run_control=True, **options)
            except FloatingPointError:  # the usual start, a DC power flow, divides by each reactance
                run(net, run_control=True, **options | {"init_va_degree": "flat"})
    except _NO_SOLUTION as error:
        net.converged = False
        if refuses_unsettled_controllers and isinstance(error, pp.ControllerNotConverged):
            raise MetaoptError(
                "In the net as given, "
                f"controller {described(net, unsettled_controllers(net))} does not settle. "
                "Widen a band that is narrower than one step, "
                "or take one of two that contradict each other out of service."
            ) from None
    except (
        UserWarning,
        ValueError,
        KeyError,
        AssertionError,
        TypeError,
        NotImplementedError,
        FloatingPointError,
    ) as error:
        net.converged = False
        raise MetaoptError(_why_unsolvable(net, error)) from error
    return bool(net.converged)


def _why_unsolvable(net: Net, error: Exception) -> str:
    """Return the message for pandapower's refusal of a net, with the machines at fault if they are known."""
    if "different setpoints" in str(error) and (machines := _machines_at_odds(net)):
        return f"The machines on one busbar need the same vm_pu, but these differ: {listing(machines)}."
    return f"pandapower cannot solve this net ({error!r}). Mend it so that runpp runs."


def _machines_at_odds(net: Net) -> list[str]:
    """Name the gens and external grids of the first busbar on which their voltage set-points differ."""
    wiring = Wiring(net)
    by_busbar: dict[int, dict[str, float]] = defaultdict(dict)
    for table in ("ext_grid", "gen"):
        frame = active(net, table)
        for busbar, row, vm_pu in zip(wiring.busbars(frame.bus), frame.index, frame.vm_pu, strict=True):
            by_busbar[busbar][f"{table} {row} at {vm_pu:g} pu"] = vm_pu
    return next((list(each) for each in by_busbar.values() if len(set(each.values())) > 1), [])


class PandapowerEngine(Engine):
    """Solves each candidate with pandapower, on a copy of the net."""

    name = "pandapower"
    work = 2_000_000  # the nodes that a kernel solves in the time of one runpp

    def __init__(self, net: Net, variation: Variation, bounds: Bounds) -> None:
        self.net, self.variation, self.bounds = net, variation, bounds

    def solve(self, settings: Array | None, cases: Cases | None = None) -> SolvedNets:
        count = len(cases) if cases else 1
        each = [None] if settings is None else settings
        nets = [net for setting in each for net in self._to_nets(setting, cases)]
        return SolvedNets(
            nets, self.net, self.bounds, None if settings is None else settings.repeat(count, axis=0), cases
        )

    def _to_nets(self, setting: Array | None, cases: Cases | None) -> Iterator[Net]:
        """Yield a setting's net under each case. Cases that differ only in their loads share one model."""
        if not cases or len(cases) == 1:
            yield self.to_net(setting, cases)
            return
        changes = [] if setting is None else self.variation.changes(setting)
        may_recycle, last = is_recyclable(self.net, changes, cases), None
        for case in range(len(cases)):
            if last is not None and last.converged and may_recycle:
                cases.write(last := copied(last), case)
                if solve_recycled(last):
                    yield last
                    continue
            yield (last := self.to_net(setting, cases, case))

    def to_net(
        self,
        setting: Array | None,
        cases: Cases | None = None,
        case: int = 0,
        start: State | None = None,
        *,
        is_only_read: bool = False,
    ) -> Net:
        """Return a copy of the net with a setting's changes under one case, solved if it can be.

        One that ``is_only_read`` is quicker to make. It must get no new rows, not even from the setting.
        """
        net = copied(self.net, shares_empty_tables=is_only_read)
        if cases:
            cases.write(net, case)
        if setting is not None:
            own = self.variation.under(setting[None], cases.take([case]))[0] if cases else setting
            write(net, self.variation.changes(own))
        if cases:
            write(net, [each for each in cases.changes(case) if each.column != NEW_GENERATION])
        with suppress(MetaoptError):  # such as two generators of unequal set-points fused by a switch
            solve(net, start=start)
        return net


@dataclass
class SolvedNets(Solution):
    """Holds a batch of pandapower nets, one a row. A net without a solution has a NaN loss.

    Only the elements of ``found``, the net as given, are read, and not the units that a setting has added.
    """

    nets: list[Net]
    found: Net = None
    bounds: Bounds = field(default_factory=dict)
    settings: Array | None = None
    cases: Cases | None = None

    def __post_init__(self) -> None:
        self.count = len(self.nets)

    def read(self, quantity: str) -> Array:
        if quantity == "solved_nets":
            return np.fromiter(self.nets, dtype=object)
        if quantity == "is_unsupplied":
            return np.isnan(np.asarray(self.read("vm_pu")))
        if quantity == "excess":
            return sum(map(self._excess, self.bounds), np.zeros(self.count))
        values = np.array([_read(net, quantity, self.found or net) for net in self.nets])
        return by_bus(values) if quantity in ("vm_pu", "va_degree") else values

    def _excess(self, quantity: str) -> Array:
        low, high, scale = self.bounds[quantity]
        return (beyond(np.asarray(self.read(quantity)), low, high) / scale).sum(axis=1)


def _read(net: Net, quantity: str, found: Net) -> Any:
    """Return one quantity of the state from a net's result tables."""
    if quantity == "loss_mw":
        return total_loss_mw(net) if net.converged else np.nan
    if quantity == "line_closed":
        return closed_lines(net)
    if quantity == "switch_i_ka":
        return solved_switch_currents_ka(net) if net.converged else np.full(len(net.switch), np.nan)
    if quantity == "switch_closed":
        return flags(net.switch, "closed", True)
    table, column = table_and_column(quantity)
    if column == "in_service":
        return flags(net[table].loc[found[table].index], column, True)
    if not net.converged:
        return np.full(len(found[table]), np.nan)
    if quantity == "impedance_loading_percent":
        results = net.res_impedance.reindex(found.impedance.index)
        current_ka = np.column_stack([floats(results, f"i_{end}_ka", 0.0) for end in ("from", "to")])
        return 100 * (current_ka / impedance_ratings_ka(found)).max(axis=1)
    values = floats(net[f"res_{table}"].reindex(found[table].index), column)
    if table == "trafo3w" and np.isnan(values).any():
        values = np.where(np.isnan(values), _live_windings_loading(net), values)
    return values if table == "bus" else np.nan_to_num(values, posinf=0.0)


def _live_windings_loading(net: Net) -> Array:
    """Return each three-winding transformer's loading in percent, from the windings that have results.

    pandapower gives none for such a transformer if one of its buses is out of service.
    """
    results, trafo = net.res_trafo3w.reindex(net.trafo3w.index), net.trafo3w
    shares = [
        np.hypot(results[f"p_{s}_mw"], results[f"q_{s}_mvar"]) / trafo[f"sn_{s}_mva"]
        if options_of_last_run(net)["trafo_loading"] == "power"
        else np.sqrt(3) * results[f"i_{s}_ka"] * trafo[f"vn_{s}_kv"] / trafo[f"sn_{s}_mva"]
        for s in ("hv", "mv", "lv")
    ]
    return 100 * np.fmax.reduce(shares)


def total_loss_mw(net: Net) -> float:
    """Return the active loss of all branches, UPFCs and bus-bus switches of a solved net."""
    tables = [net[f"res_{table}"] for table in _LOSSY_TABLES if len(net.get(table, ()))]
    loss_mw = sum(np.nansum(floats(table, "pl_mw")) for table in tables)
    couplers = net.res_switch[(net.switch.et == "b").reindex(net.res_switch.index, fill_value=False)]
    return float(loss_mw + np.nansum(floats(couplers, "p_from_mw") + floats(couplers, "p_to_mw")))


def stock_runpp_error_pu(solved_net: Net) -> float:
    """Return how far ``pandapower.runpp`` is from the exact voltages of a net with ZIP loads, or 0."""
    if not load_shares(solved_net).any() or len(active(solved_net, "upfc")):
        return 0.0
    stock = copied(solved_net)
    if not solve(stock, pp.runpp):
        return 0.0
    error_pu = (stock.res_bus.vm_pu - solved_net.res_bus.vm_pu).abs().max()
    return float(error_pu) if error_pu > 1e-6 else 0.0
