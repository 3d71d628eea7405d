"""Works out the active power of DC lines, which pandapower solves as a generator at each end."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import flags
from ..snapshot import Snapshot
from .edit_list import EditList, Editor
from .injections import edited_column

LEAST_TRANSFER_MW = 1e-6  # at 0, pandapower takes a DC line to run backwards


def converter_nodes(snapshot: Snapshot, end: str) -> Array:
    """Return the node at one end of each DC line, or -1 if it is out of service or unsupplied."""
    dcline = snapshot.net.dcline
    return np.where(flags(dcline, "in_service", True), snapshot.nodes_of(dcline[f"{end}_bus"]), -1)


def drawn_mw(snapshot: Snapshot, p_mw: Array, places: Array) -> tuple[Array, Array]:
    """Return what the DC lines draw at their from ends and at their to ends, as runpp has it.

    The sending end draws all of ``p_mw``, and the receiving end gets that less the loss.
    """
    percent, fixed_mw = (snapshot.column("dcline", name)[places] for name in ("loss_percent", "loss_mw"))
    loss_mw = np.abs(p_mw) * percent / 100 + fixed_mw
    at_ends = {"from": p_mw + loss_mw * (p_mw <= 0), "to": loss_mw * (p_mw > 0) - p_mw}
    at_from, at_to = (
        mw * (snapshot.derived(converter_nodes, end)[places] >= 0) for end, mw in at_ends.items()
    )
    return at_from, at_to


def scheduled_mw(snapshot: Snapshot, edits: EditList) -> tuple[Array, Array]:
    """Return what all DC lines draw at their from ends and at their to ends, in each row of a batch."""
    places = np.arange(len(snapshot.net.dcline))
    return drawn_mw(snapshot, edited_column(snapshot, edits, ("dcline", "p_mw"), places), places)


def transfer_editor(snapshot: Snapshot, places: Array) -> Editor:
    """Return the editor that turns some DC lines' ``p_mw`` into demand at their ends."""
    node = np.concatenate([converter_nodes(snapshot, end)[places] for end in ("from", "to")]).clip(0)
    as_found = np.hstack(drawn_mw(snapshot, snapshot.column("dcline", "p_mw")[places], places))
    return lambda values, edits: edits.add_demand(
        node, (np.hstack(drawn_mw(snapshot, values, places)) - as_found) / snapshot.base_mva + 0j
    )
