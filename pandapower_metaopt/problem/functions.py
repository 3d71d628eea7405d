"""A user's function of a state or of a solved net, whose faults become errors that name it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .._utils.process import silenced
from .._utils.tables import Net
from ..engine.state import State

StateFunction: TypeAlias = Callable[[State], ArrayLike]
NetFunction: TypeAlias = Callable[[Net], ArrayLike]


class CheckedFunction:
    def __init__(self, role: str, name: str, function: Callable[..., Any], net: Net) -> None:
        self.title, self.function = f"{role} {name!r}", function
        self.reads_net = _reads_net(function, net)

    def __call__(self, state: State) -> Array:
        try:
            given = map(self.function, state._read("solved_nets")) if self.reads_net else None
            return np.array(self.function(state) if given is None else list(given), dtype=float)
        except MetaoptError:
            raise
        except Exception as error:
            raise MetaoptError(f"{self.title} raised {error!r}.") from error


def _reads_net(function: Callable[..., Any], net: Net) -> bool:
    """By its parameter's name if that is ``net`` or ``state``; else by what it first asks of its argument."""
    with suppress(ValueError, StopIteration):
        if (name := next(iter(inspect.signature(function).parameters))) in ("net", "state"):
            return name == "net"
    probe = _Probe(net, lambda quantity: np.zeros(1))
    with suppress(Exception), silenced():
        function(probe)
    return probe.was_asked_for_a_table


class _Probe(State):
    was_asked_for_a_table = False

    def __getattr__(self, name: str) -> Any:
        self.was_asked_for_a_table |= name in self.net
        raise AttributeError(name)

    __getitem__ = __getattr__
