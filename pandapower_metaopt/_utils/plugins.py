"""Registers algorithms and objectives through pluggy hooks, the built-in ones as well as plugins."""

from __future__ import annotations

import functools
import importlib
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from .errors import MetaoptError, warn

PROJECT = "pandapower_metaopt"
hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)
# These were added after the first release, so a plugin that already uses such a name keeps it.
_REPLACEABLE = {("objective", name) for name in ("energy_not_supplied", "saidi", "hosted_power")}
_REPLACEABLE |= {("objective", "operations"), ("algorithm", "nsga2")}
_BUILT_IN = ("search.algorithms", "problem.objectives", "methods.auto")
_lock = threading.RLock()

Offers = dict[str, Callable[..., Any]]


class _Hooks:
    @_hookspec
    def metaopt_algorithms(self) -> None:
        """Return a dict from name to ``factory(dimension, max_evaluations, rng, **options)``."""

    @_hookspec
    def metaopt_objectives(self) -> None:
        """Return a dict from name to ``objective(state)``, which gives one value a candidate."""


class _Registry:
    """Holds the algorithms and objectives on offer, which plugin owns each, and the names that clash."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager(PROJECT)
        self.manager.add_hookspecs(_Hooks)
        self.offers: dict[str, Offers] = {"algorithm": {}, "objective": {}}
        self.owners: dict[tuple[str, str], str] = {}
        self.clashes: dict[tuple[str, str], str] = {}
        self.waiting = list(entry_points(group=PROJECT))

    def load(self, entry_point: EntryPoint) -> list[str]:
        """Add an installed plugin, and return what is wrong with it."""
        try:
            plugin = entry_point.load()
        except Exception as error:
            return [f"Plugin {entry_point.name} cannot be imported: {error!r}. Mend or remove it."]
        known = set(self.clashes.values())
        try:
            self.add(plugin, entry_point.name, refuse_clashes=False)
        except MetaoptError as error:
            return [str(error)]
        return [clash for clash in self.clashes.values() if clash not in known]

    def add(self, plugin: object, name: str, *, refuse_clashes: bool) -> None:
        """Register all that a plugin offers, or nothing."""
        try:
            self.manager.register(plugin, f"{name} at {id(plugin):#x}")
            self.manager.check_pending()
            offers = {kind: self._offers_of(plugin, kind) for kind in self.offers}
            if not self.manager.get_hookcallers(plugin):
                raise TypeError("it has no function marked with @metaopt.hookimpl")
        except Exception as error:
            self._forget(plugin)
            raise MetaoptError(f"Plugin {name} is broken: {error!r}. Mend or remove it.") from error
        keys = [(kind, offer) for kind in offers for offer in offers[kind]]
        for kind, offer in _REPLACEABLE.intersection(keys):
            if self.owners.get((kind, offer)) == PROJECT:
                del self.owners[kind, offer], self.offers[kind][offer]
        clashes = {
            key: f"Both {self.owners[key]} and {name} offer the {key[0]} {key[1]!r}. Rename or remove one."
            for key in keys
            if key in self.owners
        }
        if clashes and refuse_clashes:
            self._forget(plugin)
            raise MetaoptError(" ".join(clashes.values()))
        self.clashes |= clashes
        self.owners = dict.fromkeys(keys, name) | self.owners
        self.offers = {kind: offers[kind] | self.offers[kind] for kind in offers}

    def _forget(self, plugin: object) -> None:
        if self.manager.is_registered(plugin):
            self.manager.unregister(plugin)

    def _offers_of(self, plugin: object, kind: str) -> Offers:
        """Return the algorithms or the objectives that one plugin offers, by name."""
        others = [other for other in self.manager.get_plugins() if other is not plugin]
        offers: Offers = {}
        for offered in self.manager.subset_hook_caller(f"metaopt_{kind}s", others)():
            if not isinstance(offered, Mapping) or not all(
                isinstance(name, str) and callable(offer) for name, offer in offered.items()
            ):
                raise TypeError(f"metaopt_{kind}s must return a dict from names to callables")
            offers.update(offered)
        return offers


@functools.cache
def _registry() -> _Registry:
    registry = _Registry()
    for module in _BUILT_IN:
        registry.add(importlib.import_module(f"{PROJECT}.{module}"), PROJECT, refuse_clashes=True)
    return registry


def _loaded_registry() -> _Registry:
    """Return the registry, with the installed plugins loaded.

    A plugin that calls this while it is itself being imported is loaded by a later call.
    """
    with _lock:
        registry = _registry()
        for entry_point in list(registry.waiting):
            spec = getattr(sys.modules.get(entry_point.module), "__spec__", None)
            if entry_point in registry.waiting and not getattr(spec, "_initializing", False):
                registry.waiting.remove(entry_point)
                for problem in registry.load(entry_point):
                    warn(problem)
        return registry


def register(plugin: object) -> None:
    """Add a plugin that is not installed as a package. Registering it again does nothing.

    Parameters
    ----------
    plugin
        A module, object or function that has, or is, a hook marked with ``@metaopt.hookimpl``.

    Raises
    ------
    MetaoptError
        If the plugin is broken, or offers a name that is taken. Nothing of it is then registered.
    """
    name = getattr(plugin, "__name__", type(plugin).__name__)
    if hasattr(plugin, f"{PROJECT}_impl"):
        plugin = _as_plugin(plugin)
    if not _loaded_registry().manager.is_registered(plugin):
        _loaded_registry().add(plugin, name, refuse_clashes=True)


@functools.cache
def _as_plugin(hook: Any) -> object:
    """Wrap a single hook function in a class, which pluggy can register."""
    return type(hook.__name__, (), {hook.__name__: staticmethod(hook)})


def algorithms() -> Offers:
    """Return the factory of every algorithm that ``algo`` can name, by name."""
    return dict(sorted(_loaded_registry().offers["algorithm"].items()))


def objectives() -> Offers:
    """Return the function of every objective that ``objective`` can name, by name."""
    return dict(sorted(_loaded_registry().offers["objective"].items()))


def offers_of_plugins(names: Iterable[str]) -> dict[str, Offers]:
    """Return, by kind, those algorithms and objectives of these names that are not built in."""
    registry, wanted = _loaded_registry(), sorted(names)
    return {
        kind: {name: offers[name] for name in wanted if registry.owners.get((kind, name), PROJECT) != PROJECT}
        for kind, offers in registry.offers.items()
    }


def adopt(offers: Mapping[str, Offers]) -> None:
    """Offer in a worker process what its parent has registered."""
    with _lock:
        for kind, by_name in offers.items():
            _loaded_registry().offers[kind].update(by_name)


def look_up(kind: str, name: str) -> Callable[..., Any]:
    """Return the algorithm or objective of this name, and raise if it is unknown or offered twice."""
    registry = _loaded_registry()
    if name not in registry.offers[kind]:
        raise MetaoptError(
            f"Unknown {kind} {name!r}. Choose from: {', '.join(sorted(registry.offers[kind]))}."
        )
    if (kind, name) in registry.clashes:
        raise MetaoptError(registry.clashes[kind, name])
    return registry.offers[kind][name]
