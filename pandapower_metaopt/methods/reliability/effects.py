"""Records what one fault does to each consumer, in the terms of the indices."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...topology.interruptions import MOMENTARY_H

FIGURES = ("saifi", "saidi_h", "ens_mwh", "maifi")  # the rows of an effect


def effect_of(hours: Array, share: Array | float, load_mw: Array) -> Array:
    """Return ``FIGURES`` × consumers for an interruption of so many hours; NaN stands for none.

    It strikes a ``share`` of each consumer's customers, who draw ``load_mw``.
    """
    is_sustained = hours > MOMENTARY_H
    sustained_h = np.where(is_sustained, hours, 0.0)
    return np.array(
        [is_sustained * share, sustained_h * share, sustained_h * load_mw, (hours <= MOMENTARY_H) * share]
    )
