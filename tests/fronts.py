"""Pareto fronts by their definition, without the product."""

import functools

import numpy as np

from .enumeration import case33bw_states


def unbeaten(values, decimals=9):
    """The distinct rows that no other beats, by rising first column."""
    rows, kept = np.unique(np.round(np.asarray(values, dtype=float), decimals), axis=0), []
    while len(rows):
        kept.append(rows[0])
        rows = rows[(rows < rows[0]).any(axis=1)]
    return np.array(kept)


@functools.cache
def case33bw_front(*objectives):
    """Over all radial states that keep 0.9 pu."""
    table, is_open = case33bw_states()
    table = table.assign(loss=table.loss_mw, operations=2 * is_open[:, :32].sum(axis=1))
    return unbeaten(table.loc[table.min_vm_pu >= 0.9, list(objectives)])


def values_of(front):
    return front.table[front.objectives].to_numpy(dtype=float)


def share_found(front, true):
    is_same = np.isclose(values_of(front)[:, None], true, rtol=1e-6).all(axis=2)
    return is_same.any(axis=0).mean()


def assert_no_row_beats_another(front):
    assert len(unbeaten(values_of(front), decimals=12)) == len(front.table)
