"""Solves a problem's settings on the compiled engine, once that has agreed with pandapower."""

from __future__ import annotations

import copy
import functools

import numpy as np

from ..arrays import Array
from ..controls.base import Combined, Unrepresentable
from ..engine import reference
from ..engine.batch import Batch
from ..engine.case_demand import step_editor
from ..engine.cases import Steps
from ..engine.compiled import CompiledEngine, obstacle
from ..engine.edits import EditList
from ..engine.snapshot import take_snapshot
from ..engine.state import MACHINE_TABLES, RATED_TABLES, Reader
from ..tables import Net
from .limits import Limit

# Each quantity's absolute and relative tolerance. pandapower's own is about a tenth of these.
_AGREEMENT = {
    "vm_pu": (1e-6, 0.0),
    "loss_mw": (1e-6, 1e-5),
    **{f"{table}_loading_percent": (1e-2, 1e-4) for table in RATED_TABLES},
    **{f"{table}_{column}": (1e-3, 1e-5) for table in MACHINE_TABLES for column in ("p_mw", "q_mvar")},
}
_KEPT_CHUNKS = 12  # of a profile, since working out their demand takes longer than solving them


class Scout:
    def __init__(self, solved_net: Net, space: Combined, limits: list[Limit]) -> None:
        if cause := obstacle(solved_net):
            raise Unrepresentable(cause)
        net = copy.deepcopy(solved_net)
        self.snapshot = take_snapshot(net, space.prepare(net))
        self._editors = [(part, span, part.editor(self.snapshot)) for part, span in space.spans]
        self._step_editor = functools.lru_cache(_KEPT_CHUNKS)(functools.partial(step_editor, self.snapshot))
        bounds = {limit.table: limit.tolerant() for limit in limits}
        self.engine = CompiledEngine(self.snapshot, *bounds["bus"], {t: bounds[t][1] for t in RATED_TABLES})
        self.work = self.snapshot.pattern.nodes * (3 if self.snapshot.holds_voltages else 1)

    def batch(self, settings: Array | None, steps: Steps | None = None) -> Batch:
        return Batch(self.engine, self.edits(settings, steps))

    def edits(self, settings: Array | None, steps: Steps | None) -> EditList:
        """One row for each setting and step. ``None`` stands for the net as found, and for its own loads."""
        repeats = len(steps) if steps else 1
        edits = EditList(repeats * (1 if settings is None else len(settings)))
        if steps:
            self._step_editor(steps)(edits)
        for part, span, editor in self._editors:
            if settings is None:
                part.edit_as_found(editor, edits)
            else:
                editor(settings[:, span].repeat(repeats, axis=0) if steps else settings[:, span], edits)
        return edits

    def disagreement(self, read: Reader, solved_nets: list[Net]) -> str | None:
        """The first quantity in which solved candidates differ from pandapower's solutions of them."""
        expected, wanted = reference.reader(solved_nets), set(self.engine.wanted)
        try:
            for quantity, (absolute, relative) in _AGREEMENT.items():
                ours, theirs = np.asarray(read(quantity)), np.asarray(expected(quantity))
                if not np.allclose(ours, theirs, rtol=relative, atol=absolute, equal_nan=True):
                    return quantity
            return None
        finally:
            self.engine.wanted = wanted
