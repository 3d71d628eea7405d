"""Copies the model that pandapower builds of a net into the arrays that the kernels solve.

Taking pandapower's own admittances means that no element is modelled twice. This is the only file that reads
that internal model (the ``ppc`` and its lookups), and the rest of the engine gets the options of the last
power flow from here too. A change in pandapower's internals is therefore mended here.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_dcline_gens
from pandapower.build_branch import _calc_trafo_parameter
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array, indices
from .._utils.process import silenced
from .._utils.tables import Net, flags, floats
from ..elements.zip_loads import load_shares
from .kernels.arrays import Demand, Network
from .kernels.pattern import Pattern, analyse

# A movable ideal switch is a branch of this share of its level's greatest distance from a source.
# The voltage drop over it and the rounding error that it causes then both stay near 1e-8 pu.
_IDEAL_SWITCH_SHARE = 2e-8
# Beside a source that distance is nil, and rounding in a far stiffer switch would show in the source's power.
# So a switch is never stiffer than it must be to drop that share of its voltage at a large breaker's rating.
_BREAKER_KA = 4.0


class Machines(NamedTuple):
    """Says what each machine of a table generates: ``given + share × generation`` of its held node.

    P and Q are shared apart. A held node is one whose voltage magnitude a machine holds.
    """

    held: Array  # its place among the held nodes
    given_mva: Array
    share: Array  # of P as the real part, of Q as the imaginary


class Sharing(NamedTuple):
    """Holds the sums over each held node's machines, by which pandapower shares out a busbar's power."""

    machines: Array
    slacks: Array
    slack_weight: Array
    least_q: Array
    q_range: Array


@dataclass(frozen=True)
class Snapshot:
    """Holds a net's supplied part in per unit. ``-1`` stands for a bus or branch that is not in it."""

    net: Net
    base_mva: float
    pattern: Pattern
    network: Network
    demand: Demand
    bus_node: Array  # by row of net.bus
    node_kv: Array
    branches: dict[str, Array]  # by table: rows × windings
    machines: dict[str, Machines]
    sharing: Sharing
    ideal_switches: Array  # the branches that stand in for them, sorted
    keeps_open_branches_live: bool
    _known: dict[Any, Any] = field(default_factory=dict)

    @property
    def options(self) -> Mapping[str, Any]:
        """Return the options with which pandapower built this model."""
        return options_of_last_run(self.net)

    @property
    def holds_voltages(self) -> bool:
        """Say whether a generator holds the voltage of any node that is not a source."""
        return bool(self.network.is_held[: self.pattern.free].any())

    def nodes_of(self, buses: Any) -> Array:
        """Return the node of each bus, or -1 for one that is not in the snapshot."""
        return self.bus_node[self.net.bus.index.get_indexer(buses)]

    def starting_from(self, voltage: Array) -> Snapshot:
        """Return a copy whose first guess is these node voltages, as far as no set-point fixes them.

        The grid is the same, so the two share what is ``derived`` from it.
        """
        network, free = self.network, slice(self.pattern.free)
        magnitude = np.abs(np.where(network.is_held, network.voltage, voltage))
        guess = network.voltage.copy()
        guess[free] = (magnitude * np.exp(1j * np.angle(voltage)))[free]
        return replace(self, network=network._replace(voltage=guess))

    def derived(self, derive: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``derive(snapshot, *arguments)``, which is worked out only once."""
        if (derive, arguments) not in self._known:
            self._known[derive, arguments] = derive(self, *arguments)
        return self._known[derive, arguments]

    def column(self, table: str, column: str) -> Array:
        """Return a column of the net as floats, with 0 for a missing value. It must not be written to."""
        return self.derived(_column, table, column)

    def is_live(self, table: str) -> Array:
        """Say for each row of a table whether it is in service at a supplied bus."""
        return self.derived(_is_live, table)


def options_of_last_run(net: Net) -> Mapping[str, Any]:
    """Return the options of the net's last power flow, with pandapower's defaults filled in."""
    return net._options


def _column(snapshot: Snapshot, table: str, column: str) -> Array:
    return floats(snapshot.net[table], column, 0.0)


def _is_live(snapshot: Snapshot, table: str) -> Array:
    frame = snapshot.net[table]
    buses = frame.bus if "bus" in frame else frame.from_bus
    return flags(frame, "in_service", True) & (snapshot.nodes_of(buses) >= 0)


def take_snapshot(net: Net, ideal_switches: Collection[int] = ()) -> Snapshot:
    """Return the snapshot of a net on which a power flow has been tried. This may change the net.

    ``ideal_switches`` are closed bus-bus switches that must stay branches instead of fusing their buses.
    """
    net.switch.loc[list(ideal_switches), "z_ohm"] = 1.0
    model = _build_model(net)[1]
    admittance = _admittances(net, model)
    bus, base_mva = model["bus"], float(model["baseMVA"])
    from_node, to_node = indices(model["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T)
    is_source = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
    pattern, number, entries = analyse(from_node, to_node, is_source)
    bus = bus[np.argsort(number)]
    bus_node = np.append(number, -1)[np.minimum(net._pd2ppc_lookups["bus"][net.bus.index], len(number))]
    branches = _branches_by_table(net, model)

    is_lossy = np.ones(len(admittance) + 1)
    ideal = branches["switch"][net.switch.index.get_indexer(list(ideal_switches)), 0]
    ideal = ideal[ideal >= 0]
    is_lossy[np.concatenate([ideal, branches["xward"][:, 0]])] = 0.0
    _stiffen(ideal, admittance, entries, pattern, bus[:, idx_bus.BASE_KV], _heaviest_flow(bus, model))
    matrix = np.zeros(pattern.nodes + 2 * len(pattern.low), dtype=complex)
    matrix[: pattern.nodes] = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base_mva
    np.add.at(matrix, entries, admittance)

    gen_node = number[indices(model["gen"][:, idx_gen.GEN_BUS])]
    is_held = bus[:, idx_bus.BUS_TYPE] != idx_bus.PQ
    voltage = _first_guess(net, bus, bus_node, pattern, admittance, entries)
    voltage[gen_node] *= model["gen"][:, idx_gen.VG] / np.abs(voltage[gen_node])
    power_mva = bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]
    np.subtract.at(power_mva, gen_node, model["gen"][:, idx_gen.PG])
    held_nodes = indices(np.flatnonzero(is_held))
    gen_place = np.searchsorted(held_nodes, gen_node)
    return Snapshot(
        net=net,
        base_mva=base_mva,
        pattern=pattern,
        network=Network(matrix, admittance, entries, is_lossy[:-1], voltage, is_held, held_nodes),
        demand=_split_by_voltage_dependence(net, power_mva, bus_node, base_mva),
        bus_node=indices(bus_node),
        node_kv=bus[:, idx_bus.BASE_KV],
        branches=branches,
        machines=_machines(net, model, gen_place),
        sharing=_sharing(model, gen_place),
        ideal_switches=np.sort(ideal),
        keeps_open_branches_live=not net._options["neglect_open_switch_branches"],
    )


def admittances_of(net: Net) -> Array:
    """Return the admittances of a net that differs from a snapshot's only in the data of its branches."""
    return _admittances(net, _build_model(net)[1])


def admittances_with_taps(snapshot: Snapshot, taps: pd.DataFrame, positions: Array) -> Array:
    """Return all branches' admittances at some tap positions, as samples × branches × 4.

    ``taps`` has a ``table``, ``row`` and ``column`` for each tap changer, and ``positions`` is samples ×
    taps.
    """
    net, samples, groups = copy.copy(snapshot.net), [], taps.groupby(["table", "column"]).indices
    for table, column in groups:
        net[table] = net[table].astype({column: float})
    whole, model = _build_model(net)
    for sample in positions:
        for (table, column), at in groups.items():
            net[table].loc[taps.row.to_numpy()[at], column] = sample[at]
        if "trafo3w" in set(taps.table):
            model = _build_model(net)[1]
        else:  # rebuilding only the transformers takes a third of the time
            with silenced():
                _calc_trafo_parameter(net, whole)
            model["branch"] = whole["branch"][model["internal"]["branch_is"]]
        samples.append(_admittances(net, model))
    return np.array(samples)


def _build_model(net: Net) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return pandapower's models of the whole net and of its supplied part (``ppc`` and ``ppci``)."""
    net._options.update(voltage_depend_loads=False, init_vm_pu="flat", init_va_degree="flat", numba=False)
    gens = net.gen
    try:
        with silenced():
            if len(net.dcline):
                net.gen = gens.copy()
                _add_dcline_gens(net)
            return _pd2ppc(net)
    finally:
        net.gen = gens


def _admittances(net: Net, model: dict[str, Any]) -> Array:
    """Return each branch's admittances ff, ft, tf and tt.

    An iron loss at a star point moves from its bus into the high-voltage winding, so that it counts as a
    loss.
    """
    if not len(branch := model["branch"]):
        return np.zeros((0, 4), dtype=complex)
    tt, ff, ft, tf = branch_vectors(branch, len(branch))
    if net._options["trafo3w_losses"] == "star":
        high = _branches_by_table(net, model)["trafo3w"][:, 0]
        shunt = np.ix_(indices(branch[high[high >= 0], idx_brch.T_BUS].real), [idx_bus.GS, idx_bus.BS])
        tt[high[high >= 0]] += model["bus"][shunt] @ [1, 1j] / model["baseMVA"]
        model["bus"][shunt] = 0.0
    return np.column_stack([ff, ft, tf, tt])


def _branches_by_table(net: Net, model: dict[str, Any]) -> dict[str, Array]:
    """Return, for each table, the model's branch of each row and winding, or -1."""
    is_kept = model["internal"]["branch_is"]
    kept_number = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    branches = {}
    for table in ("line", "trafo", "trafo3w", "impedance", "xward", "switch"):
        windings = 3 if table == "trafo3w" else 1
        branches[table] = np.full((len(net[table]), windings), -1)
        if span := net._pd2ppc_lookups["branch"].get(table):
            rows = np.asarray(net._impedance_bb_switches, dtype=bool) if table == "switch" else slice(None)
            branches[table][rows] = kept_number[slice(*span)].reshape(windings, -1).T
    return branches


def _machines(net: Net, model: dict[str, Any], held: Array) -> dict[str, Machines]:
    """Return the machines by table. pandapower shares a bus's Q by ranges, and surplus P by slack weights."""
    gen = model["gen"]

    def at_bus(values: Array) -> Array:
        return np.bincount(held, values)[held]

    def shares(weights: Array, otherwise: Array) -> Array:
        weights = np.where(at_bus(weights) > 0, weights, otherwise)
        return weights / np.where(at_bus(weights) > 0, at_bus(weights), 1.0)

    is_slack = np.isin(np.arange(len(gen)), model["internal"]["ref_gens"]) * 1.0
    p_share = shares(is_slack * np.nan_to_num(gen[:, idx_gen.SL_FAC]), is_slack)
    least, span = gen[:, idx_gen.QMIN], gen[:, idx_gen.QMAX] - gen[:, idx_gen.QMIN]
    q_share = shares(span, np.ones(len(gen)))
    given = gen[:, idx_gen.PG] + 1j * np.where(at_bus(span) > 0, least - q_share * at_bus(least), 0.0)
    rows = {table: np.full(len(net._is_elements[table]), -1) for table in ("ext_grid", "gen")}
    for table, row in rows.items():
        row[net._is_elements[table]] = np.arange(*net._gen_order.get(table, (0, 0)))
    rows["gen"], converters = np.split(rows["gen"], [len(net.gen)])
    rows |= {"dcline_to": converters[::2], "dcline_from": converters[1::2]}
    columns = [np.append(each, 0) for each in (held, given, p_share + 1j * q_share)]
    return {table: Machines(*(each[row] for each in columns)) for table, row in rows.items()}


def _sharing(model: dict[str, Any], held: Array) -> Sharing:
    gen = model["gen"]
    is_slack = np.isin(np.arange(len(gen)), model["internal"]["ref_gens"])
    least, most = gen[:, [idx_gen.QMIN, idx_gen.QMAX]].T / model["baseMVA"]
    weight = is_slack * np.nan_to_num(gen[:, idx_gen.SL_FAC])
    by_machine = (np.ones(len(gen)), is_slack, weight, least, most - least)
    return Sharing(*(np.bincount(held, each) for each in by_machine))


def _heaviest_flow(bus: Array, model: dict[str, Any]) -> Array:
    """Return, by node in per unit, the larger of a big breaker's rating and the largest load or machine."""
    largest_mw = np.abs(np.concatenate([bus[:, idx_bus.PD], model["gen"][:, idx_gen.PG]])).max()
    return np.fmax(np.sqrt(3) * bus[:, idx_bus.BASE_KV] * _BREAKER_KA, largest_mw) / model["baseMVA"]


def _stiffen(
    ideal: Array, admittance: Array, entries: Array, pattern: Pattern, node_kv: Array, heaviest_flow: Array
) -> None:
    """Give the ideal switches an impedance that is negligible in their part of the grid."""
    if not len(ideal):
        return
    impedance = 1 / np.abs(admittance[:, 1])
    impedance[ideal] = 1e-30
    graph = coo_matrix((impedance, (entries[:, 0], entries[:, 3])), shape=(pattern.nodes,) * 2)
    distance = csgraph.dijkstra(graph, False, np.arange(pattern.free, pattern.nodes), min_only=True)
    reach = {kv: distance[node_kv == kv].max() for kv in np.unique(node_kv)}
    least = 1e-3 * distance.max() if distance.max() > 1e-20 else 1.0
    for branch in ideal:
        node = entries[branch, 0]
        series = min(1 / max(reach[node_kv[node]], least), heaviest_flow[node]) / _IDEAL_SWITCH_SHARE
        # Powers of two add up without rounding.
        admittance[branch] = (
            2.0 ** np.round(np.log2(series / np.sqrt(2))) * (1 - 1j) * np.array([1, -1, -1, 1])
        )


def _first_guess(
    net: Net, bus: Array, bus_node: Array, pattern: Pattern, admittance: Array, entries: Array
) -> Array:
    """Return pandapower's solved voltages, or where it has none, a neighbour's through an idle branch."""
    voltage = np.full(pattern.nodes + 1, np.nan, dtype=complex)
    if net.converged:
        solved = net.res_bus.loc[net.bus.index]
        voltage[bus_node] = solved.vm_pu.to_numpy() * np.exp(1j * np.radians(solved.va_degree.to_numpy()))
    voltage = voltage[:-1]
    voltage[pattern.free :] = np.exp(1j * np.radians(bus[pattern.free :, idx_bus.VA]))
    return _propagated(voltage, admittance, entries)


def idle_voltages(snapshot: Snapshot) -> Array:
    """Return each node's voltage without load: that of a source, turned by the transformers on the way."""
    voltage = snapshot.network.voltage.copy()
    voltage[: snapshot.pattern.free] = np.nan
    return _propagated(voltage, snapshot.network.admittance, snapshot.network.entries)


def _propagated(voltage: Array, y: Array, entries: Array) -> Array:
    """Fill in each NaN voltage from a neighbour's, turned by the phase shift of the branch between them."""
    ends = entries[:, [0, 3]]
    with np.errstate(all="ignore"):
        turn = np.exp(1j * np.nan_to_num(np.angle(y[:, 2] / y[:, 3] * -1)))
    # Each round reaches a new node, whatever its voltage comes to, so the loop ends.
    is_reached = ~np.isnan(voltage)
    while len(frontier := np.flatnonzero(is_reached[ends].sum(axis=1) == 1)):
        is_forwards = is_reached[ends[frontier, 0]]
        forwards, backwards = frontier[is_forwards], frontier[~is_forwards]
        voltage[ends[forwards, 1]] = voltage[ends[forwards, 0]] * turn[forwards]
        voltage[ends[backwards, 0]] = voltage[ends[backwards, 1]] / turn[backwards]
        is_reached[ends[frontier]] = True
    return voltage


def _split_by_voltage_dependence(net: Net, power_mva: Array, bus_node: Array, base_mva: float) -> Demand:
    """Take each load's own current and impedance shares out of its node's constant power."""
    shares = load_shares(net) * floats(net.load, "scaling", 1.0)[:, None]
    p_mw, q_mvar = floats(net.load, "p_mw")[:, None], floats(net.load, "q_mvar")[:, None]
    parts = np.zeros((len(power_mva) + 1, 2), dtype=complex)
    nodes = bus_node[net.bus.index.get_indexer(net.load.bus)]
    np.add.at(parts, nodes, shares[:, :2] * p_mw + 1j * shares[:, 2:] * q_mvar)
    current, impedance = np.ascontiguousarray(parts[:-1].T[:, None]) / base_mva
    return Demand(
        power_mva[None] / base_mva - current - impedance, current, impedance, bool(load_shares(net).any())
    )
