"""Reduces a long profile to a few steps that stand for it, so that a search solves only those."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.sparse import coo_matrix

from ..._utils.arrays import Array
from ..._utils.process import silenced
from ..._utils.tables import Net, flags
from ...elements.consumers import unscaled_power
from ...engine.cases import MEAN, Cases
from ...engine.edits.injections import POWER_COLUMNS

# 1 where a table's power is drawn from the bus, and -1 where it is fed in.
_DRAWN = {
    **{"load": 1, "storage": 1, "sgen": -1, "gen": -1, "asymmetric_sgen": -1},
    **dict.fromkeys(("asymmetric_load", "motor", "ward", "xward"), 1),
}
_COMPONENTS = 16  # numbers that describe a step; more keep the distances better, but slow the clustering
_CHUNK = 4096  # steps whose powers are held at once, which bounds the memory


def representative(net: Net, profiles: Cases, count: int) -> Cases:
    """Return the means of up to ``count`` clusters of similar steps, each with its share of the time."""
    features = np.vstack([_features(net, chunk) for chunk in profiles.chunks(_CHUNK)])
    by_size = np.argsort(features[:, 0], kind="stable")
    seeds = features[by_size[np.linspace(0, len(by_size) - 1, count).astype(int)]]
    with silenced(UserWarning):  # an empty cluster, which is dropped below
        cluster = kmeans2(features, seeds, iter=15, minit="matrix")[1]
    members = coo_matrix((profiles.share, (cluster, np.arange(len(cluster))))).tocsr()
    share = np.bincount(cluster, profiles.share)
    members, share = members[share > 0], share[share > 0]
    values = {key: members @ each / share[:, None] for key, each in profiles.values.items()}
    return replace(profiles, values=values, share=share, number=np.full(len(share), MEAN))


def thinned(profiles: Cases, count: int) -> Cases:
    """Return one step drawn from each of ``count`` equal spans of time. Unlike means, they keep peaks."""
    moments = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    drawn = np.cumsum(profiles.share).searchsorted(moments).clip(max=len(profiles) - 1)
    steps, times = np.unique(drawn, return_counts=True)
    return replace(profiles.take(steps), share=times / count)


def _features(net: Net, steps: Cases) -> Array:
    """Return for each step the net demand, and fixed random projections of all its powers.

    The projections roughly keep the distances between steps, in far fewer columns than there are loads.
    """
    rng = np.random.default_rng(0)
    features = np.zeros((len(steps), _COMPONENTS))
    for table, sign in _DRAWN.items():
        for unit, power in _changing_powers(net, steps, table).items():
            weights = rng.normal(size=(len(net[table]), _COMPONENTS))[net[table].index.argsort().argsort()]
            weights[:, 0] = sign * (unit == "mw")
            features += power @ weights
    return features


def _changing_powers(net: Net, steps: Cases, table: str) -> dict[str, Array]:
    """Return P and Q of a table by their units, as steps × rows, as far as the steps change them."""
    driven = [column for own, column in steps.values if own == table and column != "vm_pu"]
    if not driven:
        return {}
    columns = {name: steps.column(net, table, name) for name in POWER_COLUMNS[table]}
    factor = columns.get("scaling", 1.0) * flags(net[table], "in_service", True)
    p_mw, q_mvar = unscaled_power(table, net[table], columns)
    powers = {}
    if not all(column.endswith("_mvar") for column in driven):
        powers["mw"] = p_mw * factor
    if table != "gen" and not all(column.endswith("_mw") for column in driven):
        powers["mvar"] = q_mvar * factor
    return powers
