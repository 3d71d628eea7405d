"""Checks the study and the options of a run once, and works out each net's own arguments."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from typing_extensions import is_typeddict

from ..._utils.arguments import keyword_names, known_options
from ..._utils.digests import digest, package_digest
from ..._utils.errors import MetaoptError
from ..._utils.plugins import Offers, offers_of_plugins
from ..._utils.tables import Net

NetOptions = Callable[[Net, Hashable], dict[str, Any]]
# A function given for one of these options is the value itself, and is not called with the net.
_FUNCTION_OPTIONS = ("objective", "algo", "algos", "callback")
# These options may name an objective or an algorithm of a plugin.
_PLUGIN_OPTIONS = ("objective", "objectives", "algo", "algos")


@dataclass(frozen=True)
class Call:
    """Holds what is asked of every net. It is sent to the workers."""

    study: Callable[..., Any]
    options: dict[str, Any]  # those that are the same for every net
    net_options: NetOptions | None  # makes the others, from a net and its name
    plugins: dict[str, Offers]  # the algorithms and objectives that it names, and that a worker may not know

    @classmethod
    def of(cls, study: Callable[..., Any], options: dict[str, Any], net_options: NetOptions | None) -> Call:
        named = _names_in(getattr(study, "keywords", {}) | options)
        return cls(study, options, net_options, offers_of_plugins(named))

    def digest(self) -> str:
        """Return a digest of the package, and of all that is the same for every net."""
        return digest(package_digest(), self.study, sorted(self.options.items()), self.plugins)

    @property
    def title(self) -> str:
        """Return the study's name, for a progress bar or a page."""
        name = getattr(getattr(self.study, "func", self.study), "__name__", "")
        return name if name.isidentifier() else "A study"


def checked_call(study: Callable[..., Any], options: dict[str, Any]) -> Call:
    """Return the call, and refuse one that would fail on every net for the names of its arguments."""
    if not callable(study):
        raise MetaoptError(f"study must be a call such as metaopt.reconfigure, not {study!r:.60}.")
    _check_names(study, options)
    functions = {
        name: each for name, each in options.items() if callable(each) and name not in _FUNCTION_OPTIONS
    }
    shared = {
        name: list(each) if isinstance(each, Iterator) else each  # the first net would use an iterator up
        for name, each in options.items()
        if name not in functions
    }
    return Call.of(study, shared, functools.partial(_evaluated, functions) if functions else None)


def _check_names(study: Callable[..., Any], options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(study)
    except ValueError:  # a compiled function may have none
        return
    name = getattr(study, "__name__", "The study")
    if next(iter(signature.parameters), None) == "study":
        raise MetaoptError(
            f"{name} takes a study before the net. Give it as in "
            f"run_many(functools.partial(metaopt.{name}, metaopt.reconfigure), nets, ...)."
        )
    if further := _typed_options(study):
        known_options(name, options, {*keyword_names(study, skip=1), *further})
    try:
        signature.bind(None, **options)
    except TypeError as error:
        raise MetaoptError(f"{name} cannot be called with a net and these options: {error}.") from None


def _typed_options(study: Callable[..., Any]) -> list[str]:
    """Return the names that a study's ``**options`` are annotated to take, if it has such a list."""
    with suppress(NameError, TypeError):
        listed = typing.get_args(typing.get_type_hints(study).get("options"))
        return [name for each in listed if is_typeddict(each) for name in each.__annotations__]
    return []


def _names_in(options: Mapping[str, Any]) -> list[str]:
    """Return the names of the algorithms and objectives among the options."""
    values = [options.get(name) for name in _PLUGIN_OPTIONS]
    lists: Iterable[Any] = (each if isinstance(each, list | tuple | Mapping) else [each] for each in values)
    return [name for each in lists for name in each if isinstance(name, str)]


def _evaluated(functions: Mapping[str, Callable[..., Any]], net: Net, name: Hashable) -> dict[str, Any]:
    """Call each option's function with the net, and with the net's name too if it needs two arguments."""
    return {
        option: function(net, name) if _needs_name(function) else function(net)
        for option, function in functions.items()
    }


def _needs_name(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError) as error:
        return isinstance(error, TypeError)
    return False
