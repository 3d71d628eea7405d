"""Checks the arguments that users pass. Each check takes the argument's name, for its error message."""

from __future__ import annotations

import inspect
import math
import pickle
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .errors import MetaoptError, listing

Indices: TypeAlias = int | Iterable[int]  # of a table's rows


def whole_number(name: str, value: Any, *, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise MetaoptError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(
    name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf, most: float = math.inf
) -> float:
    """Return the value as a float, and raise unless it is a finite number within the bounds."""
    usable = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not usable or not (least <= value <= most and value > above):
        bounds = {"at least": least, "above": above, "at most": most}
        demands = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
        wanted = f"a finite number, {demands}" if demands else "a finite number"
        raise MetaoptError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise MetaoptError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: Any, known: Iterable[str]) -> str:
    """Return the value, and raise unless it is one of the known names."""
    names = sorted(known)
    if not isinstance(value, str) or value not in names:
        raise MetaoptError(f"Unknown {name} {value!r}. Choose from: {', '.join(names)}.")
    return value


def ordered(low_name: str, low: float, high_name: str, high: float) -> None:
    """Raise if a lower bound is above its upper bound."""
    if low > high:
        raise MetaoptError(f"{low_name} ({low:g}) is above {high_name} ({high:g}). Swap or widen them.")


def rows(name: str, value: Any, net: Any, table: str) -> list[int]:
    """Return the distinct indices of ``net[table]`` that an argument names, in the order given."""
    values = list(value) if pd.api.types.is_list_like(value) else [value]
    if any(isinstance(item, bool | np.bool_) or not isinstance(item, Real) for item in values):
        raise MetaoptError(f"{name} must hold indices of net.{table}, not {listing(map(repr, values))}.")
    if unknown := [item for item in values if item not in net[table].index]:
        raise MetaoptError(
            f"{name} names {table} {listing(unknown)}, which net.{table} does not have. Use its index values."
        )
    return list(dict.fromkeys(int(item) for item in values))


def one_a_row(name: str, given: Any, count: int) -> list[Any]:
    """Return one value for each of ``count`` rows, repeating a single value for all of them."""
    values = list(given) if pd.api.types.is_list_like(given) else [given] * count
    if len(values) != count:
        raise MetaoptError(f"{name} has {len(values)} values for {count} rows. Give one, or one a row.")
    return values


def known_options(owner: str, options: Mapping[str, Any], known: Iterable[str], hint: str = "") -> None:
    """Raise if an option is not among those that ``owner`` takes."""
    names = sorted(known)
    if unknown := [name for name in options if name not in names]:
        takes = ", ".join(names) or "none"
        raise MetaoptError(f"{owner} has no option {listing(map(repr, unknown))}. It takes: {takes}.{hint}")


def keyword_names(function: Callable[..., Any], skip: int = 0) -> list[str]:
    """Return the parameters of a function that can be given by name, leaving out its first ``skip``."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    return [p.name for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)]


def can_pickle(value: object) -> bool:
    """Say whether a value can be pickled, which a user's lambda, for example, cannot."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        return bool(pickle.dumps(value))
    return False
