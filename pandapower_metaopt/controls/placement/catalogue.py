"""Reads the catalogue of capacitor banks on offer: their sizes and annual prices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing

# Muthu Kumar and Thanushkodi's prices a kvar and year, for 150 to 4050 kvar in steps of 150.
_PAPERS_PRICES = (
    *(0.500, 0.350, 0.253, 0.220, 0.276, 0.183, 0.228, 0.170, 0.207, 0.201, 0.193, 0.187, 0.211, 0.176),
    *(0.197, 0.170, 0.189, 0.187, 0.183, 0.180, 0.195, 0.174, 0.188, 0.170, 0.183, 0.182, 0.179),
)
_FORM = "Give a DataFrame with one row a bank, a column q_mvar or q_kvar, and a column cost or cost_per_kvar."


def read_catalogue(catalogue: Any) -> tuple[Array, Array]:
    """Return the sizes in Mvar in rising order, and the least annual cost of each."""
    if catalogue is None:
        catalogue = pd.DataFrame({"q_kvar": range(150, 4051, 150), "cost_per_kvar": _PAPERS_PRICES})
    if not isinstance(catalogue, pd.DataFrame) or catalogue.empty:
        raise MetaoptError(f"catalogue is empty or not a DataFrame. {_FORM}")
    size_column, size = _one_column(catalogue, ("q_mvar", "q_kvar"))
    cost_column, cost = _one_column(catalogue, ("cost", "cost_per_kvar"))
    for column, is_good, demand in (
        (size_column, size > 0, "above 0"),
        (cost_column, cost >= 0, "0 or more"),
    ):
        if not is_good.all():
            raise MetaoptError(
                f"catalogue has no usable {column} in row {listing(catalogue.index[~is_good])}. "
                f"It must be a number, {demand}."
            )
    q_mvar = size / 1e3 if size_column == "q_kvar" else size
    cheapest = pd.Series(cost if cost_column == "cost" else cost * q_mvar * 1e3).groupby(q_mvar).min()
    return cheapest.index.to_numpy(), cheapest.to_numpy()


def _one_column(catalogue: pd.DataFrame, names: tuple[str, str]) -> tuple[str, Array]:
    """Return which of two columns the catalogue has, and its values, with NaN for any that is unusable."""
    present = [name for name in catalogue.columns if name in names]
    if len(present) != 1:
        raise MetaoptError(f"catalogue has the columns {listing(catalogue.columns)}. {_FORM}")
    values = pd.to_numeric(catalogue[present[0]], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return present[0], np.where(np.isfinite(values), values, np.nan)
