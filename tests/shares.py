"""Chooses the share of the long checks that CI runs for a commit, and judges a share of the seeds."""

import random


def share(items, parts, key):
    """Return one in ``parts`` of the items, in their order. The same key always gives the same ones."""
    items = list(items)
    count = -(-len(items) // parts)
    return [items[at] for at in sorted(random.Random(key).sample(range(len(items)), count))]


def misses_of(figure, target, seeds):
    """Return the figure of each seed that is above the target, or is not a number."""
    return {seed: value for seed in seeds if not (value := figure(seed)) <= target}


def misses_beyond_a_share(figure, target, chosen, seeds):
    """Return the misses among all ``seeds`` seeds if a chosen one misses, and otherwise none.

    A miss may be one that the test allows. Only the other seeds can tell, so they then run too.
    """
    misses = misses_of(figure, target, chosen)
    if misses:
        misses |= misses_of(figure, target, [seed for seed in range(seeds) if seed not in chosen])
    return misses
