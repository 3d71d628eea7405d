"""Collects how a batch of candidates differs from the snapshot.

Each control and case adds its own part, and the parts are then joined into the arrays that a kernel reads.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils.arrays import Array
from ..cases import Cases, Key
from ..kernels.arrays import Demand, Edits, Upfcs
from ..snapshot import Snapshot
from .rebuilt import OpenEnds, Rebuilt, with_rebuilt


class Unrepresentable(Exception):
    """Says why the kernels cannot stand in for pandapower.

    ``chose`` means that the cause is the user's own choice in the study, so no warning is due.
    """

    def __init__(self, cause: str, *, chose: bool = False) -> None:
        super().__init__(cause)
        self.chose = chose


class EditList:
    """Collects the edits of a batch of ``count`` rows.

    Each method takes arrays of rows × elements, in per unit. A single row of elements serves all rows.
    """

    def __init__(self, count: int, cases: Cases | None = None, engines_guess: Array | None = None) -> None:
        self.count, self.cases = count, cases  # the rows run through all cases, once for each setting
        self.engines_guess = engines_guess  # the node voltages at which the solving engine starts
        self.upfcs: Upfcs | None = None
        self.cells: list[tuple[Key, Array, Array]] = []  # those that controls set: their places and values
        self.settled: list[tuple[Key, Array, Array]] = []  # the same for those that controllers have moved
        self.demand: Demand | None = None  # of the cases, in place of the snapshot's
        self.is_out: dict[str, Array] = {}  # by table: which of its units each row's case takes out
        self._circuits: tuple[Array, Array, Array] | None = None
        self._rebuilt: tuple[Rebuilt, Snapshot] | None = None
        self._open_ends: list[OpenEnds] = []
        self._parts: dict[str, list[Array]] = {name: [] for name in Edits._fields[1:]}

    def replace_branches(self, branch: Array, admittance: Array) -> None:
        """Give branches other admittances. Branch -1 stands for none."""
        self._add(admittance.shape[1], branch=branch, admittance=admittance)

    def open_branches(self, branch: Array, admittance: Array, ends: Callable[[], Array]) -> None:
        """Open branches. ``ends`` gives their open ends as bits, and is called only if some are rebuilt."""
        self.replace_branches(branch, admittance)
        self._open_ends.append((branch, ends))

    def rebuild_branches(self, rebuilt: Rebuilt, snapshot: Snapshot) -> None:
        """Give branches other types or numbers of circuits. Taps and switches then act on those."""
        self._rebuilt = rebuilt, snapshot

    def scale_circuits(self, branch: Array, share: Array, admittance: Array) -> None:
        """Leave each branch a share of the snapshot's circuits, however many a rebuilt one has.

        ``admittance`` is the snapshot's, of all branches.
        """
        if self._rebuilt:
            share = share / self._rebuilt[0].circuits_share_of(branch)
        self._add(branch.shape[1], rerated=branch, rating_share=share)
        self._circuits = branch, share, admittance[branch]

    def release_voltages(self, is_released: Array) -> None:
        """Let some of the held nodes' voltages go."""
        self._add(is_released.shape[1], is_released=is_released)

    def add_demand(self, node: Array, power: Any = 0j, current: Any = 0j, shunt: Any = 0j) -> None:
        """Add constant power, constant current and admittance to earth at some nodes."""
        self._add(node.shape[-1], node=node, power=power, current=current, shunt=shunt)

    def hold_voltages(self, node: Array, vm_pu: Array) -> None:
        """Give held nodes other voltage set-points."""
        self._add(node.shape[-1], held_node=node, held_vm_pu=vm_pu)

    def start_from(self, voltage: Array) -> None:
        """Give each row a first guess of every node's voltage. A source keeps the angle that it is given."""
        self._add(voltage.shape[1], first_guess=voltage)

    def mark_unsupplied(self, is_unsupplied: Array) -> None:
        """Say which nodes are unsupplied in each row, beside any that are marked already."""
        if self._parts["is_unsupplied"]:
            is_unsupplied = is_unsupplied | self._parts["is_unsupplied"].pop()
        self._add(is_unsupplied.shape[1], is_unsupplied=is_unsupplied)

    def _add(self, width: int, **columns: Array | complex) -> None:
        for name, values in columns.items():
            shape = (self.count, width, *_TRAILING.get(name, ()))
            if not (isinstance(values, np.ndarray) and values.shape == shape):
                values = np.broadcast_to(values, shape)
            self._parts[name].append(values)

    def arrays(self) -> Edits:
        """Return all the edits, joined into the arrays that the kernels read."""
        step = np.arange(self.count, dtype=np.int64) % (len(self.demand.power) if self.demand else 1)
        edits = Edits(step, *map(self._joined, self._parts))
        if len(self._parts["branch"]) > 1:
            # A transformer that a switch opens ignores its tap.
            is_open = edits.admittance[:, :, 1] == 0
            opened = np.where(is_open, edits.branch, -1)[:, is_open.any(axis=0)]
            edits.branch[~is_open & (edits.branch[:, :, None] == opened[:, None]).any(axis=2)] = -1
        if self._rebuilt:
            edits = with_rebuilt(edits, *self._rebuilt, self._open_ends)
        return _with_circuits(edits, *self._circuits) if self._circuits else edits

    def _joined(self, name: str) -> Array:
        """Return the parts of one field side by side, without a copy if a kernel can take the only part as it
        is.
        """
        parts = self._parts[name]
        if (
            len(parts) == 1
            and parts[0].flags.owndata
            and parts[0].flags.carray
            and parts[0].dtype == _DTYPES[name]
        ):
            return parts[0]
        shape = (self.count, sum(part.shape[1] for part in parts), *_TRAILING.get(name, ()))
        joined = np.empty(shape, dtype=_DTYPES[name])
        return np.concatenate(parts, axis=1, out=joined) if parts else joined


Editor = Callable[[Array, EditList], None]  # adds the edits of some settings to a batch

_TRAILING = {"admittance": (4,)}
_DTYPES = {
    **dict.fromkeys(("branch", "rerated", "node", "held_node"), np.int64),
    **dict.fromkeys(("admittance", "power", "current", "shunt"), np.complex128),
    **dict.fromkeys(("held_vm_pu", "rating_share"), np.float64),
    "first_guess": np.complex128,
    **dict.fromkeys(("is_released", "is_unsupplied"), np.bool_),
}


def _with_circuits(edits: Edits, branch: Array, share: Array, admittance: Array) -> Edits:
    """Scale the admittances of some branches, on top of what a tap or an open end has made of them."""
    is_same = edits.branch[:, :, None] == branch[:, None]
    scaled = edits.admittance * np.where(is_same, share[:, None], 1.0).prod(axis=2)[..., None]
    return extended(
        edits._replace(admittance=scaled),
        branch=np.where(is_same.any(axis=1), -1, branch),
        admittance=admittance * share[..., None],
    )


def extended(edits: Edits, **more: Array) -> Edits:
    """Return the edits with further columns in some of their fields."""
    return edits._replace(
        **{name: np.ascontiguousarray(np.hstack([getattr(edits, name), each])) for name, each in more.items()}
    )


def with_demand(edits: Edits, node: Array, power: Any = 0j, current: Any = 0j, shunt: Any = 0j) -> Edits:
    """Return the edits with more demand at some nodes."""
    parts = {"node": node, "power": power, "current": current, "shunt": shunt}
    return extended(
        edits, **{k: np.broadcast_to(v, (len(edits.step), node.shape[-1])) for k, v in parts.items()}
    )
