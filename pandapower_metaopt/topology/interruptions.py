"""Works out for how long each fault interrupts each zone, with ties of unlimited capacity.

A zone has supply again as soon as the switches that can have moved by then part it from the fault, and join
it to a source. Failing that, it waits for the repair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.compilation import kernel, subroutine
from .supply import flood
from .trees import Graph, across

# IEEE 1366 calls an interruption of up to five minutes momentary. The rest allows for 0.0833334 h.
MOMENTARY_H = 5 / 60 + 1e-6


class Switchgear(NamedTuple):
    """Holds what each edge between switching zones can do after a fault, and how soon."""

    trips: Array  # by edge
    open_h: Array  # by edge: when it can have opened; infinite for never
    close_h: Array  # the same for closing one that is open as given
    times_h: Array  # the distinct ones of those, rising
    cell: Array  # by edge: a label that the windings of one transformer share


class Failures(NamedTuple):
    """Holds the branches that can fail."""

    edge: Array  # each is a branch's own
    rate_per_year: Array
    repair_h: Array


class Scratch(NamedTuple):
    """Holds the kernels' working arrays. They are by zone, except for the first two."""

    is_parted: Array  # by edge: open, or able to trip
    is_out: Array  # by edge: open, or the branch at fault
    area: Array  # the zones that trip together have one label
    supplied: Array  # 0 where a zone has supply before the fault
    mark: Array
    queue: Array
    hit: Array  # the zones that the fault interrupts, in its first places
    is_hit: Array
    hours: Array


def new_scratch(graph: Graph) -> Scratch:
    labels = np.zeros((6, graph.vertices), dtype=np.int64)
    return Scratch(*np.zeros((2, len(graph.tail)), dtype=np.bool_), *labels, np.zeros(graph.vertices))  # type: ignore[call-arg]


@subroutine
def _prepare(graph: Graph, gear: Switchgear, is_open: Array, work: Scratch) -> None:
    """Label the zones that have supply in a switch state, and the areas that trip together."""
    for edge in range(len(is_open)):
        work.is_parted[edge] = is_open[edge] or gear.trips[edge]
    for zone in range(graph.vertices):
        work.area[zone] = work.supplied[zone] = -1
    flood(graph, is_open, 0, work.supplied, work.queue)
    for zone in range(graph.vertices):
        if work.area[zone] < 0:
            flood(graph, work.is_parted, zone, work.area, work.queue)


@subroutine
def _tripped_area(graph: Graph, gear: Switchgear, fault: int, work: Scratch) -> int:
    """Return the area whose breakers clear a fault, or -1 if the branch has breakers of its own."""
    return -1 if gear.trips[fault] else work.area[graph.head[fault]]


@subroutine
def _trip(graph: Graph, gear: Switchgear, is_open: Array, fault: int, work: Scratch) -> int:
    """List the zones that lose supply when protection clears a fault, and count them."""
    area = _tripped_area(graph, gear, fault, work)
    for zone in range(graph.vertices):
        work.mark[zone] = 1 if work.area[zone] == area else -1
    for edge in range(len(is_open)):
        work.is_out[edge] = is_open[edge] or gear.cell[edge] == gear.cell[fault]
    flood(graph, work.is_out, 0, work.mark, work.queue)
    count = 0
    for zone in range(graph.vertices):
        work.is_hit[zone] = work.supplied[zone] == 0 and work.mark[zone] != 0
        if work.is_hit[zone]:
            work.hit[count] = zone
            count += 1
        work.mark[zone] = 0
    return count


@subroutine
def _isolate(
    graph: Graph, gear: Switchgear, is_open: Array, fault: int, time_h: float, work: Scratch
) -> None:
    """Mark with 1 what cannot yet be parted from the fault."""
    done = reached = 0
    if gear.open_h[fault] > time_h and not gear.trips[fault]:
        work.queue[0], work.mark[graph.head[fault]], reached = graph.head[fault], 1, 1
    while done < reached:
        zone = work.queue[done]
        done += 1
        for at in range(graph.first_edge[zone], graph.first_edge[zone + 1]):
            edge = graph.edges[at]
            other = across(graph, edge, zone)
            if work.mark[other] == 0 and not work.is_parted[edge] and gear.open_h[edge] > time_h:
                work.queue[reached], work.mark[other] = other, 1
                reached += 1


@subroutine
def _resupply(
    graph: Graph, gear: Switchgear, is_open: Array, fault: int, time_h: float, count: int, work: Scratch
) -> int:
    """Mark with 2 all that can have supply by then. Add what else it marks to ``hit``, and count that."""
    area, reached = _tripped_area(graph, gear, fault, work), 0
    for place in range(count):
        if work.mark[work.hit[place]] == 0:
            work.queue[reached], work.mark[work.hit[place]] = work.hit[place], 3
            reached += 1
    # First outwards, through what has no supply as given, to the zones beside a supplied one; then back in.
    for is_inwards in (False, True):
        done = 0
        while done < reached:
            zone = work.queue[done]
            done += 1
            for at in range(graph.first_edge[zone], graph.first_edge[zone + 1]):
                edge = graph.edges[at]
                other = across(graph, edge, zone)
                has_tripped = gear.trips[edge] and (work.area[zone] == area or work.area[other] == area)
                wait_h = gear.close_h[edge] if is_open[edge] else gear.open_h[edge] if has_tripped else 0.0
                if gear.cell[edge] == gear.cell[fault] or wait_h > time_h:
                    continue
                if not is_inwards and work.supplied[other] == 0 and not work.is_hit[other]:
                    work.mark[zone] = 2
                elif work.mark[other] == (3 if is_inwards else 0):
                    work.queue[reached], work.mark[other] = other, 2 if is_inwards else 3
                    reached += 1
        if not is_inwards:
            reached, seen = 0, reached
            for place in range(seen):
                zone = work.queue[place]
                if work.mark[zone] == 2:
                    work.queue[reached] = zone
                    reached += 1
                if not work.is_hit[zone]:
                    work.hit[count] = zone
                    count += 1
    return count


@subroutine
def _durations(
    graph: Graph, gear: Switchgear, is_open: Array, fault: int, repair_h: float, count: int, work: Scratch
) -> None:
    """Write to ``work.hours`` when each of the interrupted zones has supply again."""
    for place in range(count):
        work.hours[work.hit[place]] = repair_h
    for time_h in gear.times_h:
        if time_h < repair_h:
            _isolate(graph, gear, is_open, fault, time_h, work)
            for place in range(_resupply(graph, gear, is_open, fault, time_h, count, work)):
                zone = work.hit[place]
                if work.mark[zone] == 2:
                    work.hours[zone] = min(work.hours[zone], time_h)
                work.mark[zone] = 0


@subroutine
def _is_live(graph: Graph, is_open: Array, fault: int, work: Scratch) -> bool:
    """Say whether a branch is under voltage, so that it can have a fault."""
    return not is_open[fault] and work.supplied[graph.head[fault]] == 0


@kernel
def interrupt(
    graph: Graph, gear: Switchgear, is_open: Array, fault: int, repair_h: float, work: Scratch
) -> int:
    """Count the zones that a fault interrupts. They are in ``work.hit``, with times in ``work.hours``."""
    _prepare(graph, gear, is_open, work)
    if not _is_live(graph, is_open, fault, work):
        return 0
    count = _trip(graph, gear, is_open, fault, work)
    _durations(graph, gear, is_open, fault, repair_h, count, work)
    return count


@kernel
def sum_hours(
    graph: Graph,
    gear: Switchgear,
    failures: Failures,
    states: Array,
    weight: Array,
    work: Scratch,
    out: Array,
) -> None:
    """Sum each switch state's yearly hours of sustained interruptions, by the zones' weights."""
    for row in range(len(states)):
        is_open, out[row] = states[row], 0.0
        _prepare(graph, gear, is_open, work)
        for area in range(graph.vertices):
            count = -1
            for at in range(len(failures.edge) if work.area[area] == area else 0):
                fault = failures.edge[at]
                if work.area[graph.head[fault]] == area and _is_live(graph, is_open, fault, work):
                    if count < 0 or gear.trips[fault]:
                        count = _trip(graph, gear, is_open, fault, work)
                    _durations(graph, gear, is_open, fault, failures.repair_h[at], count, work)
                    for place in range(count):
                        zone = work.hit[place]
                        if work.hours[zone] > MOMENTARY_H:
                            out[row] += failures.rate_per_year[at] * work.hours[zone] * weight[zone]
                    if gear.trips[fault]:  # the other faults of an area share what they interrupt
                        count = -1
