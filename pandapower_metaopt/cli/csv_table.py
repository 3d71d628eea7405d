"""The text of a CSV file, in whichever encoding a spreadsheet saved it."""

from __future__ import annotations

import json
from pathlib import Path

from ..errors import MetaoptError


def read_text(path: Path) -> str:
    """Only names can hold more than ASCII, and one that is misread matches no element."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise MetaoptError(f"{path} cannot be read ({error.strerror}). Name a CSV file.") from error
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
