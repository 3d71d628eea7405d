"""Records what a method with exact derivatives has learnt of a candidate, beyond its score."""

from __future__ import annotations

from typing import NamedTuple

from .._utils.arrays import Array
from ..search.scores import Candidate


class Optimum(NamedTuple):
    """Holds a locally optimal candidate, with the marginal price at each bus and the bounds that bind."""

    candidate: Candidate
    # 2 × ``net.bus``: what one more MW, and one more Mvar, of load adds to the objective. A search for the
    # least violation has none.
    prices: Array | None
    obstacles: list[tuple[str, int, str]]  # the table, row and quantity of the bounds that hold it back
    fixed_voltages: list[tuple[str, int]]  # the machines whose fixed ``vm_pu`` holds it back
    fixed_powers: list[tuple[str, int]]  # the generators whose fixed ``p_mw`` does
