"""Finds the cheapest dispatch where costs are not convex, by branch and bound.

Over a range of power, the chord of a concave cost lies below it. A solve with chords for the costs thus says
how cheap a dispatch within those ranges can be, and a range that promises a gain is split in two.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Concave, Expression
from .program import Answer, Program

_NO_GAIN = 1e-5  # a share of the cost; it is about how exactly IPOPT finds one


class _Part(NamedTuple):
    """One concave cost, with the numbers of its variables."""

    curve: Concave
    power: int  # in units of the curve's width
    form: Array  # three that are held: the weight of the curve itself, and the slope and offset of a chord


class ConcaveCosts:
    """The concave costs of a program, each of which can be swapped for a chord."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.parts: list[_Part] = []
        self.is_exhausted = False  # whether the last search ran out of solves while a range promised a gain

    def add(self, power: Expression, curve: Concave) -> Expression:
        """Return the cost of a power, and remember it if that power can vary."""
        program, width = self.program, curve.high - curve.low
        if width <= 0 or not program.varies(power):
            return curve.at(power, casadi.fabs)
        scaled, (number,) = program.variables(program.value(power) / width)
        program.constrain(scaled - power / width)
        as_curve = np.array([1.0, 0.0, 0.0])
        form, numbers = program.variables(as_curve, as_curve, as_curve)
        self.parts.append(_Part(curve, number, numbers))
        return form[0] * curve.at(scaled * width, casadi.fabs) + form[1] * scaled * width + form[2]

    def cheaper(self, known: Answer, solve: Callable[[], Answer], most_solves: int) -> Answer | None:
        """Return the cheapest point found, if it beats a known answer. Its multipliers are the chords'."""
        best, least = None, known.objective
        order = itertools.count()
        queue = [(-np.inf, next(order), np.array([(part.curve.low, part.curve.high) for part in self.parts]))]
        for solves in itertools.count():
            is_promising = bool(queue) and queue[0][0] < least - _NO_GAIN * abs(least)
            self.is_exhausted = is_promising and solves == most_solves
            if not is_promising or self.is_exhausted:
                break
            ranges = heapq.heappop(queue)[2]
            with self._as_chords(ranges):
                answer = solve()
            if not answer.is_optimal:
                continue
            point = answer.point.copy()
            for part in self.parts:
                point[part.form] = self.program.start[part.form]
            cost = float(self.program.value(self.program.objective, point)[0])
            if cost < least - _NO_GAIN * abs(least):
                best, least = answer._replace(point=point, objective=cost), cost
            for half in self._halves(ranges, point):
                heapq.heappush(queue, (answer.objective, next(order), half))
        return best

    @contextmanager
    def _as_chords(self, ranges: Array) -> Iterator[None]:
        """Keep each power within its range, and price it by the chord over that range."""
        program = self.program
        given = program.low, program.high
        program.low, program.high = low, high = program.low.copy(), program.high.copy()
        for (curve, power, form), (start, end) in zip(self.parts, ranges, strict=True):
            low[form] = high[form] = 0.0, *curve.chord(start, end)
            # The ends of the whole range are the unit's own limits, which the program has already.
            low[power] = start / (curve.high - curve.low) if start > curve.low else -np.inf
            high[power] = end / (curve.high - curve.low) if end < curve.high else np.inf
        try:
            yield
        finally:
            program.low, program.high = given

    def _halves(self, ranges: Array, point: Array) -> Iterator[Array]:
        """Split the range whose chord is furthest below its cost: at a knee, or else at the power found."""
        gaps, cuts = [], []
        for (curve, number, _), (start, end) in zip(self.parts, ranges, strict=True):
            power = point[number] * (curve.high - curve.low)
            slope, offset = curve.chord(start, end)
            gaps.append(curve.at(power) - slope * power - offset if start < power < end else 0.0)
            knees = curve.knees[(start < curve.knees) & (curve.knees < end)]
            cuts.append(knees[np.abs(knees - power).argmin()] if len(knees) else power)
        if gaps[worst := int(np.argmax(gaps))] > 0:
            for side in (0, 1):
                half = ranges.copy()
                half[worst, side] = cuts[worst]
                yield half
