"""Defines the package's error and warning, and helps to word their messages."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType

from .unattended import kept_warnings

_PACKAGE = __name__.partition(".")[0]


class MetaoptError(Exception):
    """Reports input that cannot be used. The message names the table, row or argument, and the way out."""


class MetaoptWarning(UserWarning):
    """Reports something that a study worked around, and that its user should know."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MetaoptError(
            f"This needs {module.partition('.')[0]}. "
            f'Install it with: pip install "pandapower-metaopt[{extra}]"'
        ) from error


def warn(message: str) -> None:
    """Give a ``MetaoptWarning`` that points at the user's own call, or keep it in an unattended study."""
    if (kept := kept_warnings.get()) is not None:
        return kept.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MetaoptWarning, stacklevel=level)
