"""Records how well solved candidates do, and adds up the results of several cases for each candidate.

A candidate may be solved under many cases, such as the steps of a profile. Its objective is the mean over
them, but it must keep the limits in every one, so its violation and its penalty are those of the worst case.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from ..engine.cases import MEAN, Cases


class Judgement(NamedTuple):
    """Holds the objective, violation and penalty of each row. All are infinite where there is no solution."""

    objective: Array
    violation: Array  # the summed excess over the limits, each in units of its scale
    penalty: Array  # what existing violations add to the objective

    @classmethod
    def zeros(cls, count: int) -> Judgement:
        """Return a total for ``count`` settings, to which no case has been added yet."""
        return cls(np.zeros(count), np.zeros(count), np.zeros(count))

    def part(self, rows: slice) -> Judgement:
        """Return a view of some rows, so that what is added to it is added to the whole."""
        return Judgement(self.objective[rows], self.violation[rows], self.penalty[rows])


def add_cases(total: Judgement, judged: Judgement, cases: Cases) -> None:
    """Add some cases to the total of each setting, in place. ``judged`` has a row for each setting and case.

    A case that stands for the mean of several steps counts for the objective alone. A setting whose objective
    is infinite in any case is infinite in all three figures.
    """
    objective, violation, penalty = (values.reshape(-1, len(cases)) for values in judged)
    total.objective[:] += (np.nan_to_num(objective, posinf=0.0) * cases.share).sum(axis=1)
    is_real_step = cases.number != MEAN
    for worst, values in ((total.violation, violation), (total.penalty, penalty)):
        np.maximum(worst, values.max(axis=1, where=is_real_step, initial=0.0), out=worst)
    if (is_rejected := np.isinf(objective).any(axis=1)).any():
        for values in total:
            values[is_rejected] = np.inf
