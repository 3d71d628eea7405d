"""Integrates the swing equations of eight candidates at once, by the classic Runge-Kutta method.

``dδ/dt = ω₀ ω`` and ``2H dω/dt = P_m − P_e(δ) − D ω``, with ``P_e,i = Re Σ_k E_i conj(Y_ik E_k)``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.compilation import kernel, subroutine
from ..engine.kernels.arrays import Block, Demand, Edits, Network
from ..engine.kernels.blocks import lay_out
from ..engine.kernels.lanes import (
    LANES,
    Lanes,
    abs2,
    any_below,
    conj,
    if_below,
    lane_array,
    larger,
    load,
    real,
    spread,
    sqrt,
    store,
    times_j,
)
from ..engine.kernels.pattern import Pattern
from .reduction import Disturbance, loads_to_impedances, reduce

_ROUNDER = 1.5 * 2.0**52  # adding and subtracting this rounds to a whole number


class Rotors(NamedTuple):
    """Holds the machines' data, by source of the pattern. An infinite bus is a rotor of infinite inertia."""

    per_inertia: Array
    damping: Array
    weight: Array  # in the centre of inertia
    shift: Array  # the transformers' vector groups, which are no part of a rotor's angle
    base_speed: float


class Event(NamedTuple):
    """Holds a fault and its clearing, with the instants to solve."""

    during: Disturbance
    after: Disturbance
    times: Array
    faulted_steps: int
    lost_angle: float  # a candidate stops once a rotor is this far from the centre


class Swings(NamedTuple):
    """Holds the outcome of a simulation, with one row a candidate."""

    angle: Array  # at the start, as input
    peaks: Array  # windows of time × rotors: the furthest from the centre; 0 once lost
    lost_at: Array  # the time, or infinity
    trace: Array  # the first candidate's angles and speeds at each instant, if it has rows


class Motion(NamedTuple):
    """Holds one thread's working memory, as lane arrays."""

    intact: Array  # the admittance matrix before the fault, with the loads in it
    during: Array  # the reduced matrix during the fault ...
    after: Array  # ... and after it
    phasor: Array  # exp(-j angle) of each rotor
    inner: Array  # each machine's |E|
    mechanical: Array  # each machine's P_m
    state: Array  # angles, then speeds
    trial: Array  # the state at a stage of the Runge-Kutta step ...
    slope: Array  # ... its derivative there ...
    total: Array  # ... and the sum that becomes the next state
    peaks: Array
    lost_at: Array


def new_motion(entries: int, rotors: int, windows: int) -> Motion:
    """Allocate one thread's working memory."""
    complex_rows = (entries, rotors**2, rotors**2, rotors)
    real_rows = (rotors, rotors, *[2 * rotors] * 4, windows * rotors, 1)
    return Motion(*map(lane_array, complex_rows), *(lane_array(rows, is_complex=False) for rows in real_rows))


@kernel
def simulate(
    pattern: Pattern,
    network: Network,
    demand: Demand,
    edits: Edits,
    rotors: Rotors,
    event: Event,
    start: int,
    stop: int,
    block: Block,
    motion: Motion,
    out: Swings,
) -> None:
    """Simulate the event for the rows from ``start`` to ``stop``, and write their results to ``out``.

    ``edits.first_guess`` holds each candidate's solved voltages, those of the inner nodes included.
    """
    for first in range(start, stop, LANES):
        lay_out(network, demand, edits, first, stop, block)
        _start_at_rest(pattern, block, motion, out.angle, first, stop)
        reduce(pattern, block, motion.intact, event.during, motion.inner, motion.during)
        reduce(pattern, block, motion.intact, event.after, motion.inner, motion.after)
        _integrate(rotors, event, motion, out.trace)
        for lane in range(min(LANES, stop - first)):
            out.lost_at[first + lane] = motion.lost_at[0, lane]
            for at in range(len(motion.peaks)):
                out.peaks[first + lane, at] = motion.peaks[at, lane]


@subroutine
def _start_at_rest(
    pattern: Pattern, block: Block, motion: Motion, angle: Array, first: int, stop: int
) -> None:
    """Set the state before the fault, in which each machine's mechanical power equals its electrical."""
    loads_to_impedances(pattern, block)
    for entry in range(len(motion.intact)):
        store(motion.intact, entry, load(block.matrix, entry))
    count = len(motion.inner)
    for rotor in range(count):
        inner = load(block.voltage, pattern.free + rotor)
        store(motion.inner, rotor, sqrt(abs2(inner)))
        store(motion.mechanical, rotor, real(inner * conj(load(block.flow, pattern.free + rotor))))
        store(motion.state, count + rotor, 0.0)
        for lane in range(LANES):
            motion.state[rotor, lane] = angle[min(first + lane, stop - 1), rotor]


@subroutine
def _integrate(rotors: Rotors, event: Event, motion: Motion, trace: Array) -> None:
    """Step through the run, and note when each lane falls out of step.

    Unless a trace is wanted, it stops once all have.
    """
    for at in range(len(motion.peaks)):
        store(motion.peaks, at, 0.0)
    windows, steps = len(motion.peaks) // len(motion.inner), len(event.times) - 1
    lost_at, furthest = spread(np.inf), spread(0.0)
    for step in range(steps + 1):
        span = event.times[step] - event.times[max(0, step - 1)]
        if step:
            _advance(rotors, motion, motion.during if step <= event.faulted_steps else motion.after, span)
        before, furthest = furthest, _note_peaks(rotors, motion, step * windows // (steps + 1), lost_at)
        crossed_at = event.times[step] - span * (furthest - event.lost_angle) / (furthest - before)
        lost_at = if_below(lost_at, np.inf, lost_at, if_below(event.lost_angle, furthest, crossed_at, np.inf))
        for at in range(trace.shape[1] if len(trace) else 0):
            trace[step, at] = motion.state[at, 0]
        if not len(trace) and not any_below(event.times[steps], lost_at):
            break
    store(motion.lost_at, 0, lost_at)


@subroutine
def _note_peaks(rotors: Rotors, motion: Motion, window: int, lost_at: Lanes) -> Lanes:
    """Update each rotor's peak, and return how far the furthest is from the centre of inertia."""
    count, centre, furthest = len(motion.inner), spread(0.0), spread(0.0)
    for rotor in range(count):
        centre += (load(motion.state, rotor) - rotors.shift[rotor]) * rotors.weight[rotor]
    for rotor in range(count):
        offset = load(motion.state, rotor) - rotors.shift[rotor] - centre
        distance, peak = larger(offset, 0.0 - offset), load(motion.peaks, window * count + rotor)
        store(motion.peaks, window * count + rotor, if_below(lost_at, np.inf, peak, larger(peak, distance)))
        furthest = larger(furthest, distance)
    return furthest


@subroutine
def _advance(rotors: Rotors, motion: Motion, coupling: Array, span: float) -> None:
    """Move the state on by one Runge-Kutta step of ``span`` seconds."""
    for at in range(len(motion.state)):
        store(motion.trial, at, load(motion.state, at))
        store(motion.total, at, load(motion.state, at))
    for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        _slopes(rotors, motion, coupling)
        for at in range(len(motion.state)):
            slope = load(motion.slope, at)
            store(motion.total, at, load(motion.total, at) + slope * (weight * span))
            store(motion.trial, at, load(motion.state, at) + slope * (ahead * span))
    for at in range(len(motion.state)):
        store(motion.state, at, load(motion.total, at))


@subroutine
def _slopes(rotors: Rotors, motion: Motion, coupling: Array) -> None:
    """Write the derivatives of the angles and speeds at the trial state to ``motion.slope``."""
    count = len(motion.inner)
    for rotor in range(count):
        store(motion.phasor, rotor, conj(_unit_phasor(load(motion.trial, rotor))))
    for rotor in range(count):
        total = load(coupling, rotor * count) * load(motion.phasor, 0)
        for other in range(1, count):
            total += load(coupling, rotor * count + other) * load(motion.phasor, other)
        electrical, speed = real(total * conj(load(motion.phasor, rotor))), load(motion.trial, count + rotor)
        surplus = load(motion.mechanical, rotor) - electrical - speed * rotors.damping[rotor]
        store(motion.slope, rotor, speed * rotors.base_speed)
        store(motion.slope, count + rotor, surplus * rotors.per_inertia[rotor])


@subroutine
def _unit_phasor(angle: Lanes) -> Lanes:
    """Return ``exp(j angle)`` to 1e-11, by the series for a quarter of the wrapped angle, squared twice."""
    turns = angle * (0.5 / np.pi)
    x = (turns - ((turns + _ROUNDER) - _ROUNDER)) * (0.5 * np.pi)
    xx = x * x
    cos = 1.0 + xx * (
        -1 / 2
        + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320 + xx * (-1 / 3628800 + xx * (1 / 479001600)))))
    )
    sin = x * (
        1.0 + xx * (-1 / 6 + xx * (1 / 120 + xx * (-1 / 5040 + xx * (1 / 362880 + xx * (-1 / 39916800)))))
    )
    quarter = cos + times_j(sin)
    half = quarter * quarter
    return half * half
