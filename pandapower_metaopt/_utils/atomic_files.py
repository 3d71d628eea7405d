"""Writes a file through a draft, so that a failure never leaves it half written."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .errors import MetaoptError

FileName: TypeAlias = str | os.PathLike[str]
DRAFT_PREFIX = ".metaopt-"


@contextmanager
def atomically(path: FileName) -> Iterator[Path]:
    """Yield a draft beside ``path``, which replaces it once it is written."""
    if not isinstance(path, str | os.PathLike):
        raise MetaoptError(f"path must be the name of a file, not {path!r}.")
    target = Path(path).resolve()
    draft = target.with_name(f"{DRAFT_PREFIX}{secrets.token_hex(4)}{target.suffix.lower()}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise MetaoptError(f"{path} cannot be written ({error.strerror}). Name another place.") from error
    except UnicodeEncodeError as error:
        raise MetaoptError(
            f"{path} cannot be written, since a name holds {error.object[error.start]!a}, which is no "
            "character. Correct the name."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: FileName, text: str) -> None:
    """Write a text file whole. What is no character, as in a badly encoded file name, is escaped."""
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
