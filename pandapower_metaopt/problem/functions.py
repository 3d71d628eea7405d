"""Calls a user's objective or constraint, which may be a function of a state or of a solved net.

Whatever the function raises becomes an error that names it, so that the user knows where to look.
"""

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
    """Wraps a user's function so that it takes a state and returns an array, whichever form it has."""

    def __init__(self, role: str, name: str, function: Callable[..., Any], net: Net) -> None:
        self.title = f"{role} {name!r}"
        self.function = function
        self.reads_net = _reads_net(function, net)

    def __call__(self, state: State) -> Array:
        try:
            if self.reads_net:
                return np.array([self.function(net) for net in state._read("solved_nets")], dtype=float)
            return np.array(self.function(state), dtype=float)
        except MetaoptError:
            raise
        except Exception as error:
            raise MetaoptError(f"{self.title} raised {error!r}.") from error


def _reads_net(function: Callable[..., Any], net: Net) -> bool:
    """Say whether a function takes a solved net rather than a state.

    A first parameter named ``net`` or ``state`` decides. Otherwise the function is called on a stand-in, to
    see whether it asks for a table of the net.
    """
    with suppress(ValueError, StopIteration):
        if (name := next(iter(inspect.signature(function).parameters))) in ("net", "state"):
            return name == "net"
    probe = _Probe(net, lambda quantity: np.zeros(1))
    with suppress(Exception), silenced():
        function(probe)
    return probe.was_asked_for_a_table


class _Probe(State):
    """Stands in for a state, and records whether a function asks it for a table of the net."""

    was_asked_for_a_table = False

    def __getattr__(self, name: str) -> Any:
        self.was_asked_for_a_table |= name in self.net
        raise AttributeError(name)

    __getitem__ = __getattr__
