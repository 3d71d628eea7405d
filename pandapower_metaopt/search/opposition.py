"""Offers opposition-based learning to any algorithm: the mirror image of a poor point may be a good one."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .population import Generations, Population


def opposite(points: Array, *, shrinking: bool = False) -> Array:
    """Mirror points: ``low + high − x`` in each dimension.

    Parameters
    ----------
    points
        Rows in the unit box.
    shrinking
        Take ``low`` and ``high`` from the points themselves, an interval that shrinks as a population
        converges, instead of 0 and 1.

    Returns
    -------
    numpy.ndarray
        The opposite of each row.
    """
    points = np.asarray(points, dtype=float)
    ends = points.min(axis=0) + points.max(axis=0) if shrinking else 1.0
    return (ends - points).clip(0.0, 1.0)


def with_opposites(population: Population, *, shrinking: bool) -> Generations:
    """Score a population's opposites, and return the fitter half of both."""
    opposites = yield opposite(population.points, shrinking=shrinking)
    return (population + opposites).fittest(len(population))
