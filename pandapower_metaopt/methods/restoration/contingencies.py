"""The best restoration of many outages, on one snapshot. Their beams advance together and share batches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptError
from ...controls.base import ABSENT
from ...controls.operations import Operations, Resupply
from ...controls.switches import Switches
from ...engine.state import State
from ...problem.demand import load_mw_by_case
from ...problem.model import Model
from ...problem.objectives.power_flow import highest_loading_percent
from ...problem.scenarios.outage import RestorationSurcharge, has_customer, squeezed, supply_worth
from ...problem.standing import spans_of, widest
from ...problem.study import Study
from ...search.scores import Scores
from ...topology.supply import count_islands, dark_parts
from ...topology.switch_rules import self_switching_branches
from ...topology.wiring import Wiring
from ..cases.time_series import TimeSeries
from ..relief import FEW_CASES, Baseline, tolerant
from .beam import RestorationBeam, Scoring

_EFFORT = 1.2e7  # for one outage, in nodes solved by a kernel
_FEWEST_CANDIDATES = 40
_TOGETHER = 256


class Contingency:
    """One outage in one switch state. Arrays are by zone, and ``best`` are the edges that restore it."""

    def __init__(
        self, control: Operations, state: Array, element: tuple[str, int], load_mw: Array, is_customer: Array
    ) -> None:
        zones, self.control, self.element, self.state = control.zones, control, element, state
        self.failed, self.boundary = zones.fault(*element)
        self.isolation = [edge for edge in self.boundary if not zones.is_open[edge]]
        ties = np.setdiff1d(np.flatnonzero(control.may_close), self.boundary).tolist()
        was_dark, is_dark, is_stranded = (
            control.dark_zones(each) for each in ([], self.isolation, self.isolation + ties)
        )
        self.is_cut_off, self.keeps_supply = is_dark & ~was_dark, ~is_dark & (control.buses > 0)
        self.is_stranded = is_stranded & self.is_cut_off
        self.worth = supply_worth(load_mw * self.is_cut_off, is_customer & self.is_cut_off)
        self.has_ties, self.best = bool(ties), np.zeros(0, dtype=np.int64)
        self.model: Model | None = None  # with the limits and cases that its restoration is held to

    def flipped(self, flips: Array) -> Array:
        """Rows of edges, with the isolation."""
        return indices(np.hstack([np.tile(self.isolation, (len(flips), 1)), flips]))

    def dark_zones(self, flips: Array) -> Array:
        is_dark, part = dark_parts(self.control.zones.graph, self.control.zones.is_open, self.flipped(flips))
        return is_dark[:, part]

    @property
    def stays_dark(self) -> Array:
        return self.dark_zones(self.best[None])[0] & self.is_cut_off


class Contingencies:
    """``study`` has the limits. ``spare_slots`` make room for switch states other than the given one."""

    def __init__(self, study: Study, switches: Switches, spare_slots: int = 0) -> None:
        net, self.most = study.net, 12 if switches.max_operations is None else switches.max_operations
        isolating = self_switching_branches(net, Wiring(net), switches.lines)
        control = Resupply(
            switches, np.zeros(len(net.bus)), slots=self.most + spare_slots, self_switching=isolating
        )
        self.given = Model(
            replace(study, controls=[control], priority=_among_equals, surcharge=RestorationSurcharge)
        )
        if not self.given.solved_start.converged:
            raise MetaoptError(
                "The power flow of the net as given does not converge. Mend that first; "
                "pandapower.diagnostic(net) helps."
            )
        self.spans = Baseline(self.given).spans
        self.model = tolerant(self.given, self.spans) or self.given
        offer = self.model.space.offer(Operations)
        assert offer is not None
        self.control, cases = offer[0], self.model.cases
        zones = self.control.zones
        self.load_mw = load_mw_by_case(net, cases, np.ones(len(net.bus), dtype=bool))  # cases × buses
        self.mean_mw = zones.by_zone((cases.share if cases else np.ones(1)) @ self.load_mw)
        self._is_customer = zones.by_zone(has_customer(net)) > 0
        self._few = cases
        if cases and len(cases) > FEW_CASES:
            steps = {*TimeSeries.of(self.given, None).extreme_steps, int(self.load_mw.sum(axis=1).argmax())}
            self._few = cases.take(sorted(steps))

    def of(self, elements: Iterable[tuple[str, int]], state: Sequence[int] = ()) -> list[Contingency]:
        """In the net as given, or with the edges of ``state`` flipped."""
        control = self.control.after(edges := indices(state))
        return [Contingency(control, edges, each, self.mean_mw, self._is_customer) for each in elements]

    def settings(self, outage: Contingency, flips: Array) -> Array:
        edges = outage.flipped(flips)
        if len(outage.state):  # an edge that flips twice is as given
            is_twice = edges[:, :, None] == outage.state
            state = np.where(is_twice.any(axis=1), ABSENT, outage.state)
            edges = np.hstack([np.where(is_twice.any(axis=2), ABSENT, edges), state])
        settings = np.tile(self.control.found, (len(edges), 1))
        settings[:, : edges.shape[1]] = edges
        return settings

    def setting(self, outage: Contingency) -> Array:
        return self.settings(outage, outage.best[None])[0]

    def restore(
        self,
        outages: Sequence[Contingency],
        is_enough: Callable[[Contingency], bool] | None = None,
        tick: Callable[[int], object] = int,
        share: float = 1.0,
    ) -> None:
        """Fill in the ``best`` of each, with a share of the usual effort, or until it is enough."""
        for at in range(0, len(outages), _TOGETHER):
            group = outages[at : at + _TOGETHER]
            self._advance(self._in_need(group), is_enough, tick, share)
            for outage in group if self._few is not self.model.cases else ():
                self._hold_at_all_steps(outage)
            tick(len(group))

    def adopt(self, outages: Sequence[Contingency], known: Mapping[tuple[str, int], Array]) -> None:
        """Take over the restorations of the net as given, or their final states, where they serve."""
        asked = {}
        for outage in outages:
            flips, outage.model = known[outage.element], self.model
            same_end = np.setxor1d(flips, np.setdiff1d(outage.state, outage.boundary))
            rivals = [flips] * (not np.isin(flips, outage.state).any()) + [same_end] * (
                len(same_end) <= self.most
            )
            if rivals := [each for each in rivals if len(each) and _is_radial(outage, each)]:
                asked[outage] = indices([[*each, *[ABSENT] * (self.most - len(each))] for each in rivals])
        for outage, scores in self._scores(asked).items():
            if scores.violation[best := scores.fitness.argmin()] == 0:
                outage.best = asked[outage][best][asked[outage][best] != ABSENT]

    def _in_need(self, outages: Sequence[Contingency]) -> list[Contingency]:
        """Those that switching may help. What an outage itself breaks keeps nobody dark."""
        model, needy = self.model.on_cases(self._few), []
        isolated = np.array([self.setting(each) for each in outages])
        for outage, setting, violation in zip(
            outages, isolated, model.score(isolated).violation, strict=True
        ):
            outage.model = model
            if outage.has_ties and 0 < violation < np.inf:
                spans = spans_of(self.given.study.limits, [model.solve(setting[None], self._few)])
                outage.model = (tolerant(self.given, widest(self.spans, spans)) or model).on_cases(self._few)
            if (
                outage.has_ties
                and self.most
                and (violation > 0 or (outage.worth * ~outage.is_stranded).any())
            ):
                needy.append(outage)
        return needy

    def _advance(
        self,
        outages: Sequence[Contingency],
        is_enough: Callable[[Contingency], bool] | None = None,
        tick: Callable[[int], object] = int,
        share: float = 1.0,
    ) -> None:
        searches = {}
        for outage in outages:
            assert outage.model is not None
            candidates = max(_FEWEST_CANDIDATES, share * _EFFORT / outage.model.work)
            beam = RestorationBeam(
                outage.control,
                outage.worth,
                self.most,
                candidates,
                isolation=outage.isolation,
                locked=outage.boundary,
            )
            searches[outage] = beam, beam.search()
        asked = {outage: next(search) for outage, (_, search) in searches.items()}
        while asked:
            for outage, scores in self._scores(asked).items():
                beam, search = searches[outage]
                flips = _next_batch(search, scores)
                if flips is None or is_enough:
                    outage.best = beam.best[beam.best != ABSENT]
                if flips is None or (is_enough and is_enough(outage)):
                    del asked[outage]
                else:
                    asked[outage] = flips
            tick(0)

    def _scores(self, asked: dict[Contingency, Array]) -> dict[Contingency, Scores]:
        by_model, scored = defaultdict(list), {}
        for outage in asked:
            by_model[outage.model].append(outage)
        for model, outages in by_model.items():
            assert model is not None
            settings, size = (
                np.vstack([self.settings(each, asked[each]) for each in outages]),
                model.batch_size // 4 + 1,
            )
            parts = [model.score(settings[at : at + size]) for at in range(0, len(settings), size)]
            scores, start = Scores._joined(parts, model.ranking), 0
            for outage in outages:
                flips = asked[outage]
                rows, is_dark = slice(start, start := start + len(flips)), outage.dark_zones(flips)
                objective = scores.objective[rows] + is_dark @ outage.worth + (flips != ABSENT).sum(axis=1)
                rejection = np.where(is_dark @ outage.keeps_supply, np.inf, 0.0)
                scored[outage] = Scores(
                    objective + rejection, scores.violation[rows] + rejection, model.ranking
                )
        return scored

    def by_step(self, outage: Contingency, model: Model) -> tuple[Array, Array]:
        """The violation of the best restoration at each step of the profiles, and its highest loading."""
        assert self.model.cases is not None
        states = (
            model.solve(self.setting(outage)[None], each) for each in self.model.chunks(self.model.cases)
        )
        violation, loading = np.hstack(
            [[model.judge(each)[1], highest_loading_percent(each)] for each in states]
        )
        return violation, loading

    def _hold_at_all_steps(self, outage: Contingency) -> None:
        """A step at which the restoration breaks a limit joins the few that it was searched on."""
        while len(outage.best) and (model := outage.model) and model.cases and self.model.cases:
            violation = self.by_step(outage, model)[0]
            if not violation.any() or (step := int(violation.argmax())) in model.cases.number:
                return
            outage.model = model.on_cases(model.cases.guarded_by(self.model.cases.take([step])))
            self._advance([outage])


def _is_radial(outage: Contingency, flips: Array) -> bool:
    """Whether it closes no more loops than it finds."""
    zones, loops = outage.control.zones, []
    for is_open in (
        zones.is_open,
        zones.is_open ^ np.isin(np.arange(len(zones.edges)), outage.flipped(flips[None])),
    ):
        label, queue = np.full((2, zones.graph.vertices), -1)
        loops.append((~is_open).sum() + count_islands(zones.graph, is_open, label, queue))
    return loops[1] <= loops[0]


def _next_batch(search: Scoring, scores: Scores) -> Array | None:
    try:
        return search.send(scores)
    except StopIteration:
        return None


def _among_equals(state: State, objective: Array) -> Array:
    return squeezed(objective)
