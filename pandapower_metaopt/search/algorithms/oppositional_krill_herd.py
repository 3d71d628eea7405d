"""Implements the oppositional krill herd, ``algo="okh"``, which also tries the herd's mirror image."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._utils.arguments import flag, number
from ..opposition import with_opposites
from ..population import Generations
from .krill_herd import KrillHerd


class OppositionalKrillHerd(KrillHerd):
    """Runs krill herd with opposition at the start and by generation jumping, after Sultana and Roy (2016).

    It takes the options of :class:`KrillHerd`, and shares its departures. Beyond them:

    - A jump mirrors within the herd's shrinking interval, as in Mukherjee, Roy and Mukherjee (2016).
      ``shrinking=False`` gives the fixed interval of the other two papers.
    - A jump reorders the herd, so every krill comes to rest and forgets its own best place.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        jumping_rate: float = 0.3,
        shrinking: bool = True,
        **krill_options: Any,
    ) -> None:
        super().__init__(dimension, max_evaluations, rng, **krill_options)
        self.jumping_rate = number("jumping_rate", jumping_rate, least=0, most=1)
        self.shrinking = flag("shrinking", shrinking)

    def evolve(self) -> Generations:
        herd = yield from with_opposites((yield self.random_points()), shrinking=False)
        self.settle(herd)
        while True:
            herd = yield from self.generation(herd)
            if self.rng.random() < self.jumping_rate:
                herd = yield from with_opposites(herd, shrinking=self.shrinking)
                self.settle(herd)
