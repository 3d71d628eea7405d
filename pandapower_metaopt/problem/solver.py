"""Solves a problem's settings, on the kernels where they agree with pandapower, else on pandapower."""

from __future__ import annotations

import copy
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..controls.base import Combined, Unrepresentable
from ..controls.switches import SwitchVariables
from ..elements.changes import write
from ..engine import reference
from ..engine.batch import Batch
from ..engine.cases import Steps
from ..engine.state import Reader, State
from ..errors import MetaoptError
from ..tables import Net, floats
from .limits import Limit
from .scenarios.faults import Stability
from .scout import Scout

PANDAPOWER_WORK = 2_000_000  # the nodes that a kernel solves in the time of one runpp
_PROBES = 128


class Solver:
    """A setting of ``None`` is the net as found. With ``steps``, each setting has one row for each step."""

    def __init__(self, net: Net, space: Combined, limits: list[Limit], stability: Stability | None) -> None:
        self.net, self.space, self.limits, self.stability = net, space, limits, stability
        self.scout: Scout | None = None
        sgen_p_mw = np.prod(
            [floats(net.sgen, column) for column in ("p_mw", "scaling", "in_service")], axis=0
        )
        self._given = {"equipment_cost": np.zeros(1), "operations": np.zeros(1), "sgen_p_mw": sgen_p_mw[None]}

    @property
    def work(self) -> int:
        """What one row costs, in nodes solved by a kernel."""
        if self.scout is None:
            return PANDAPOWER_WORK
        return self.scout.work + (self.stability.work if self.stability else 0)

    def compile(self, solved_start: Net, profiles: Steps | None) -> None:
        """Go over to the kernels, or raise ``Unrepresentable``."""
        scout = Scout(solved_start, self.space, self.limits)
        if self.stability:
            if any(isinstance(part, SwitchVariables) for part, _ in self.space.spans):
                raise Unrepresentable("faults are simulated while switches move")
            self.stability.compile_on(scout.snapshot)
        step = profiles.take([len(profiles) // 2]) if profiles else None
        net = self.to_net(None, step) if step else solved_start
        settings = None
        if not net.converged or not all(part.can_solve_as_found for part in self.space.parts):
            # With nothing to compare on at the start, use the best of a fixed sample of candidates.
            probes = self.space.decode(np.random.default_rng(0).random((_PROBES, self.space.dimension)))
            probes = np.vstack([self.space.start, probes])
            settings = probes[[np.nan_to_num(scout.batch(probes, step).read("loss_mw"), nan=np.inf).argmin()]]
            net = self.to_net(settings[0], step)
        if net.converged and (quantity := scout.disagreement(scout.batch(settings, step).read, [net])):
            raise Unrepresentable(f"the kernel and pandapower disagree on {quantity} in the base case")
        self.scout = scout

    def to_net(self, setting: Array | None, steps: Steps | None = None, step: int = 0) -> Net:
        """A copy of the net with a setting's changes, solved by pandapower if it can be."""
        net = copy.deepcopy(self.net)
        if steps:
            steps.write(net, step)
        if setting is not None:
            write(net, self.space.changes(setting))
        with suppress(MetaoptError):  # such as two generators of unequal set-points fused by a switch
            reference.solve(net)
        return net

    def to_nets(self, settings: Array | None, steps: Steps | None) -> list[Net]:
        each_step = range(len(steps) if steps else 1)
        return [
            self.to_net(each, steps, at)
            for each in ([None] if settings is None else settings)
            for at in each_step
        ]

    def solve(self, settings: Array | None, steps: Steps | None = None) -> tuple[Reader, Array]:
        """The solutions, and each one's summed excess over the limits."""
        if self.scout is None:
            return self.read_nets(self.to_nets(settings, steps), settings, steps)
        batch = self.scout.batch(settings, steps)
        state = State(self.net, self._completed(batch.read, settings, steps, batch))
        further = sum(limit.violation(state) for limit in self.limits if not limit.is_summed_by_kernels)
        return state._read, batch.solutions.violation + further

    def read_nets(
        self, nets: list[Net], settings: Array | None, steps: Steps | None = None
    ) -> tuple[Reader, Array]:
        """The same as ``solve``, from pandapower's solutions."""
        state = State(self.net, self._completed(reference.reader(nets), settings, steps))
        return state._read, np.sum([limit.violation(state) for limit in self.limits], axis=0)

    def _completed(
        self, read: Reader, settings: Array | None, steps: Steps | None, batch: Batch | None = None
    ) -> Reader:
        """Add to an engine's reader the quantities that no power flow gives, and read each only once."""
        known: dict[str, Array] = {}

        def compute(quantity: str) -> Array:
            if quantity == "swings" and self.stability:
                return self.stability.of_batch(batch) if batch else self.stability.of_nets(read)
            return self._unsolved(quantity, settings, steps) if quantity in self._given else read(quantity)

        return lambda quantity: (
            known[quantity] if quantity in known else known.setdefault(quantity, compute(quantity))
        )

    def _unsolved(self, quantity: str, settings: Array | None, steps: Steps | None) -> Array:
        by_step = self._given[quantity].repeat(len(steps) if steps else 1, axis=0)
        if steps and quantity == "sgen_p_mw":
            by_step = steps.output(self.net, "sgen", "p_mw")
        if settings is None:
            return by_step
        given = by_step[np.arange(len(settings) * len(by_step)) % len(by_step)]
        return given + self.space.adds(quantity, settings.repeat(len(by_step), axis=0))
