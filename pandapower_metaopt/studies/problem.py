"""Offers a study as a function on the unit box, so that any outside optimiser can search it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from .._utils.arguments import known_options
from .._utils.arrays import Array
from .._utils.errors import MetaoptError, MetaoptWarning
from .._utils.process import borrowed_settings, silenced
from .._utils.tables import Net
from .._utils.threads import in_threads
from ..controls.base import Control
from ..engine.kernels.lanes import LANES
from ..engine.state import State
from ..problem.model import Model
from ..problem.objectives.terms import Objective
from ..problem.study import Study
from ..search.scores import Scores
from .definition import define
from .options import ProblemOptions

_NODES_PER_PIECE = 400_000  # a tenth of the model's batch, so that a piece's arrays stay in the cache


class Problem:
    """Scores points of the unit box as candidate nets. It works on a copy of the net.

    Parameters
    ----------
    net
        A pandapower net.
    controls
        What may change: a list of ``metaopt.controls``.
    objective
        As in :func:`optimize`.
    **options
        ``min_vm_pu``, ``max_vm_pu``, ``max_loading_percent``, ``q_limits``, ``constraints``, ``faults``,
        ``profiles``, ``step_hours`` and ``engine``, as in :func:`optimize`. All of a profile is solved.
    """

    def __init__(
        self,
        net: Net,
        controls: Control | Iterable[Control],
        objective: Objective = "loss",
        **options: Unpack[ProblemOptions],
    ) -> None:
        known_options("Problem", options, ProblemOptions.__annotations__)
        with borrowed_settings():
            self._model = Model(define(net, controls, {**options, "objective": objective}))

    def __getstate__(self) -> Study:
        return self._model.given

    def __setstate__(self, study: Study) -> None:
        with borrowed_settings(), silenced(MetaoptWarning):  # given when it was first made
            self._model = Model(study)

    @property
    def dimension(self) -> int:
        """Return the number of columns of a point."""
        return self._model.space.dimension

    @property
    def engine(self) -> str:
        """Say what :meth:`evaluate` runs on: ``"compiled"`` or ``"pandapower"``."""
        return self._model.engine.name

    def evaluate(self, points: ArrayLike) -> Scores:
        """Score each row of ``points``.

        Returns
        -------
        Scores
            The arrays ``fitness``, ``objective`` and ``violation``. Minimise ``fitness``: it is the
            objective where the limits hold, and higher than every such value where they do not.
        """
        model = self._model
        rows = self._checked("points", points)
        if model.cases or not model.compiled:
            return model.score(model.space.decode(rows))
        # The objective may be the user's, so it runs on the calling thread.
        return Scores._joined(
            [model.scores(model.judge(state)) for state in self._solved(rows)], model.ranking
        )

    def _solved(self, points: Array) -> list[State]:
        """Decode and solve the points on several threads, in pieces that stay in the processor's cache."""
        model = self._model
        pieces = {}
        size = LANES * max(1, _NODES_PER_PIECE // (LANES * model.work))

        def solve_rows(start: int, stop: int) -> None:
            for at in range(start, stop, size):
                pieces[at] = model.solve(model.space.decode(points[at : min(at + size, stop)]))

        in_threads(solve_rows, len(points), model.work, LANES)
        return [pieces[at] for at in sorted(pieces)]

    def to_net(self, point: ArrayLike) -> Net:
        """Return the net of one point, solved by pandapower; ``converged`` is False if it has no solution."""
        points = self._checked("point", point)
        if len(points) != 1:
            raise MetaoptError(f"point must be one row of {self.dimension} values, not {len(points)} rows.")
        return self._model.pandapower.to_net(self._model.space.decode(points)[0])

    def _checked(self, name: str, points: Any) -> Array:
        """Return an argument as rows of points, and refuse a wrong shape or a value outside the unit box."""
        try:
            rows = np.atleast_2d(np.asarray(points, dtype=float))
        except (TypeError, ValueError) as error:
            raise MetaoptError(f"{name} must be an array of numbers: {error}") from error
        if rows.ndim != 2 or rows.shape[1] != self.dimension:
            raise MetaoptError(f"{name} must have {self.dimension} columns, not shape {np.shape(points)}.")
        if rows.size and not (rows.min() >= 0 and rows.max() <= 1):
            raise MetaoptError(f"{name} must lie in the unit box, from 0 to 1, and hold no NaN.")
        return rows
