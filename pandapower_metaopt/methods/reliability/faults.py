"""Works out what each fault costs the consumers, restored and judged as in the check of outages."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ...problem.customers import Consumers
from ...problem.reliability import ReliabilityData
from ...topology.outages import Element
from ..restoration.judge import Restoration
from ..restoration.restorer import Restorer
from .curtailment import Curtailment, least_curtailment
from .effects import FIGURES, effect_of
from .ladder import RestorationsByStep, restorations_by_step
from .load_relief import LoadRelief

_CURTAILED_STEPS = (
    16  # are solved, and represent the others; on a smooth peak the energy is then within about 1 %
)
_CURTAILED = (
    "After a fault of {}, the remaining branches cannot carry all load. The load that must go to relieve "
    "them is estimated, and counts as curtailed until the repair, with the same share of its customers."
)
_SAMPLED = f"For {{}}, the curtailment is worked out at {_CURTAILED_STEPS} steps that stand for all."
_NOT_BY_LOAD = (
    "After a fault of {}, a limit stays broken that curtailing load does not mend, such as an overload by "
    "generation. That counts as no loss of supply; the check of outages names the limit."
)
_BROKEN_UNTIL_SWITCHED = (
    "After a fault of {}, a limit is broken until the switching is done and generation is back. "
    "The grid is taken to bear that so long."
)


class _Sample(NamedTuple):
    """Holds the curtailment at one step, with the share of the time for which it stands."""

    step: int
    share_of_time: float
    curtailment: Curtailment


class FaultEffects:
    """Works out the effect of each of a net's failures. The faults of one zone share their restorations."""

    def __init__(self, restorer: Restorer, data: ReliabilityData, consumers: Consumers) -> None:
        self._restorer, self._data, self._consumers = restorer, data, consumers
        self._ladders: dict[Hashable, RestorationsByStep] = {}
        self._samples: dict[Hashable, list[_Sample]] = {}
        self._noted: dict[str, list[Element]] = defaultdict(list)
        self._switching_h = data.switching_times_h()

    @property
    def notes(self) -> list[str]:
        """Return what was assumed for the failures so far."""
        order = (_CURTAILED, _SAMPLED, _NOT_BY_LOAD, _BROKEN_UNTIL_SWITCHED)
        return [note.format(_named(self._noted[note])) for note in order if note in self._noted]

    def effect(self, failure: int) -> Array:
        """Return ``FIGURES`` × consumers for one fault, as the mean over the steps at which it may happen."""
        data, consumers = self._data, self._consumers
        branch, repair_h = data.branches[failure], data.failures.repair_h[failure]
        earliest_h = data.hours_by_bus(failure)[consumers.bus]  # with ties of unlimited capacity
        key, last = self._ladder(branch, repair_h)
        stages = self._stages(failure, last, earliest_h)
        choices = np.column_stack([each.choice for each in stages])
        patterns, pattern_of_step = np.unique(choices, axis=0, return_inverse=True)
        effect, hours, pattern_of_step = (
            np.zeros((len(FIGURES), len(earliest_h))),
            [],
            pattern_of_step.ravel(),
        )
        for number, pattern in enumerate(patterns):
            restorations = [stage.restorations[at] for stage, at in zip(stages, pattern, strict=True)]
            hours.append(self._hours(failure, restorations, earliest_h))
            share = consumers.share_of_time * (pattern_of_step == number)
            load_mw = share @ consumers.load_mw if len(patterns) > 1 else consumers.mean_mw
            effect += effect_of(hours[-1], share.sum(), load_mw)

        if key not in self._samples:
            self._samples[key] = self._curtailments(last)
        for step, share_of_time, curtailment in self._samples[key]:
            share = share_of_time * curtailment.share
            load_mw = share * consumers.load_mw[step]
            effect -= effect_of(hours[pattern_of_step[step]], share, load_mw)
            effect += effect_of(np.full(len(share), repair_h), share, load_mw)
        self._note(branch, last, self._samples[key])
        return effect

    def _ladder(self, branch: Element, before_h: float) -> tuple[Hashable, RestorationsByStep]:
        """Return the restorations by the switches that can move before some time, and their key."""
        restorer = self._restorer
        too_slow = {cell for cell, time_h in self._switching_h.items() if time_h >= before_h}
        if (key := (restorer.board.zone_key(branch), len(too_slow))) not in self._ladders:
            self._ladders[key] = restorations_by_step(restorer, restorer.outage([branch], too_slow))
        return key, self._ladders[key]

    def _stages(self, failure: int, last: RestorationsByStep, earliest_h: Array) -> list[RestorationsByStep]:
        """Return the restorations with ever faster switches, as long as they might resupply anyone sooner."""
        stages, before_h = [last], self._data.failures.repair_h[failure]
        may_gain = np.ones(len(earliest_h), dtype=bool)
        while True:
            restorations = stages[-1].restorations
            ready_h = max(self._ready_h(failure, each) for each in restorations)
            may_gain &= ~np.all([each.is_unsupplied[self._consumers.bus] for each in restorations], axis=0)
            if ready_h >= before_h or not (may_gain & (earliest_h < ready_h)).any():
                return stages
            stages.append(self._ladder(self._data.branches[failure], before_h := ready_h)[1])

    def _ready_h(self, failure: int, restoration: Restoration) -> float:
        """Return when the slowest switch of a restoration has moved. A breaker that trips takes no time."""
        outage, trips = restoration.outage, self._data.gear.trips
        opened = [each[:2] for each in outage.isolation]
        if not self._data.has_spare_circuit[failure] and not outage.is_isolated.any():
            opened.append(self._data.branches[failure])  # it may be its own switch
        edge_of = self._data.zones.edge_of  # an impedance that isolates itself has no edge there, and no time
        cells = [cell for cell in opened if cell in edge_of and not trips[edge_of[cell]]]
        cells += [each[:2] for each in restoration.switching]
        return max((self._switching_h.get(cell, 0.0) for cell in cells), default=0.0)

    def _hours(self, failure: int, restorations: list[Restoration], earliest_h: Array) -> Array:
        """Return each consumer's time without supply; NaN for none.

        ``restorations`` run from the slowest switches to the fastest.
        A consumer has supply from the first restoration after which none takes it away again.
        """
        bus, repair_h = self._consumers.bus, self._data.failures.repair_h[failure]
        hours = np.where(np.isnan(earliest_h) & ~restorations[0].is_unsupplied[bus], np.nan, repair_h)
        keeps_supply = np.ones(len(bus), dtype=bool)
        for restoration in restorations:
            keeps_supply &= ~restoration.is_unsupplied[bus]
            supplied_h = np.maximum(earliest_h, self._ready_h(failure, restoration))
            hours = np.where(keeps_supply, np.minimum(hours, supplied_h), hours)
        return hours

    def _curtailments(self, ladder: RestorationsByStep) -> list[_Sample]:
        """Return the curtailment at the steps where no restoration keeps the limits, or at some of them."""
        consumers, samples = self._consumers, []
        steps = np.flatnonzero((ladder.violation > 0) & (consumers.share_of_time > 0))
        shares = consumers.share_of_time[steps]
        if len(steps) > _CURTAILED_STEPS:  # one from the middle of each equal span of time, by severity
            order = np.lexsort((consumers.load_mw[steps].sum(axis=1), ladder.violation[steps]))
            moments = (np.arange(_CURTAILED_STEPS) + 0.5) / _CURTAILED_STEPS * shares.sum()
            steps, spans = np.unique(
                steps[order][shares[order].cumsum().searchsorted(moments)], return_counts=True
            )
            shares = spans / _CURTAILED_STEPS * shares.sum()
        for step, share in zip(steps.tolist(), shares.tolist(), strict=True):
            restoration = ladder.restorations[ladder.choice[step]]
            has_supply = consumers.is_supplied & ~restoration.is_unsupplied[consumers.bus]
            # Until the repair the generation that tripped is back, so that state decides.
            relief = LoadRelief(self._restorer, consumers, restoration.change_sets[0], step, has_supply)
            samples.append(_Sample(step, share, least_curtailment(relief)))
        return samples

    def _note(self, branch: Element, ladder: RestorationsByStep, samples: list[_Sample]) -> None:
        curtailments = [each.curtailment for each in samples]
        curtails = any(each.share.any() for each in curtailments)
        applies = {
            _CURTAILED: curtails,
            _SAMPLED: curtails and (ladder.violation > 0).sum() > _CURTAILED_STEPS,
            _NOT_BY_LOAD: not all(each.keeps_limits for each in curtailments),
            _BROKEN_UNTIL_SWITCHED: (ladder.violation_before > ladder.violation + 1e-6).any()
            or any(each.keeps_limits and not each.share.any() for each in curtailments),
        }
        for note in (note for note, does in applies.items() if does):
            self._noted[note].append(branch)


def _named(branches: list[Element]) -> str:
    kinds = {"line": "line", "trafo": "transformer", "trafo3w": "three-winding transformer"}
    rows = {kind: [row for table, row in branches if table == own] for own, kind in kinds.items()}
    return ", or of ".join(f"{kind} {listing(own)}" for kind, own in rows.items() if own)
