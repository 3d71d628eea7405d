"""Tells a study that it is one of many, which nobody watches.

It then shows no progress bar, keeps its warnings for the table, and takes a fixed seed if it is given none.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

kept_warnings: ContextVar[list[str] | None] = ContextVar("kept_warnings", default=None)


def is_unattended() -> bool:
    return kept_warnings.get() is not None


@contextmanager
def unattended() -> Iterator[list[str]]:
    """Make this thread's studies unattended, and yield the list that collects their warnings."""
    messages: list[str] = []
    token = kept_warnings.set(messages)
    try:
        yield messages
    finally:
        kept_warnings.reset(token)
