"""Asks a question of a grid and of another model of it, and finds where the answers differ."""

import copy
import functools
import zlib

import numpy as np

# The objective of a search, as a share of that of the net as given, is sharper than its set-points.
OBJECTIVE_TOLERANCE = 2e-4


@functools.cache
def built(grid):
    return grid()


@functools.cache
def first_answer(question):
    return question.answer(copy.deepcopy(built(question.grid)))


def remodelled(grid, remodel, seed=0, **options):
    net = copy.deepcopy(built(grid))
    remodel(net, np.random.default_rng(seed), **options)
    return net


def are_alike(first, second, tolerance):
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return np.isclose(float(second), float(first), tolerance, tolerance, equal_nan=True)


def differences(question, remodel, **options):
    """Return both values of each part of the answer that a remodelling changes. The question is its seed."""
    net = remodelled(question.grid, remodel, zlib.crc32(question.name.encode()), **options)
    first, second = first_answer(question), question.answer(net)
    found = {}
    for key in first | second:
        tolerance = min(question.tolerance, OBJECTIVE_TOLERANCE) if key == "objective" else question.tolerance
        pair = first.get(key, "missing"), second.get(key, "missing")
        if not are_alike(*pair, tolerance):
            found[key] = pair
    return found
