"""Lists the nets of a run by name, and reads each only when its turn comes."""

from __future__ import annotations

import copy
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandapower as pp

from ..._utils.atomic_files import FileName
from ..._utils.digests import digest
from ..._utils.errors import MetaoptError, listing, warn
from ..._utils.tables import Net
from ...elements.files.reading import WORKBOOK_SUFFIXES, read_file

Nets: TypeAlias = FileName | Iterable[FileName] | Mapping[Any, Net]
Source: TypeAlias = Net  # or the path of its file
_FORMS = "Give a folder of net files, a list of paths, or a dict of nets by name."
_UNREAD = (".xls", ".xlsb", ".ods", ".p", ".pkl", ".pickle", ".sqlite", ".mat")  # and may well hold a net
_HIDDEN = (".", "~$")  # Excel keeps a file of the second kind beside each open workbook


def named_sources(nets: Nets) -> dict[Hashable, Source]:
    """Return each net, or the absolute path of its file, by its key or its file's stem."""
    if isinstance(nets, str | os.PathLike):
        return _by_stem(_files_in(Path(nets)))
    if isinstance(nets, pp.pandapowerNet) or not isinstance(nets, Iterable):
        raise MetaoptError(f"nets cannot be a {type(nets).__name__}. {_FORMS}")
    if isinstance(nets, Mapping):
        sources = {name: Path(net).absolute() if _is_path(net) else net for name, net in nets.items()}
    elif all(map(_is_path, paths := list(nets))):
        sources = _by_stem([Path(each) for each in paths])
    else:
        raise MetaoptError(f"A list of nets may hold only paths. {_FORMS}")
    if not sources:
        raise MetaoptError(f"nets is empty. {_FORMS}")
    return sources


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _files_in(folder: Path) -> list[Path]:
    try:
        visible = sorted(
            each for each in folder.iterdir() if not (each.name.startswith(_HIDDEN) or each.is_dir())
        )
    except OSError as error:
        raise MetaoptError(f"{folder} cannot be read as a folder ({error.strerror}). {_FORMS}") from error
    files = [each for each in visible if each.suffix.lower() in (".json", *WORKBOOK_SUFFIXES)]
    stems = {each.stem for each in files}
    if unread := [each.name for each in visible if each.suffix.lower() in _UNREAD and each.stem not in stems]:
        warn(f"In {folder}, these files are left out: {listing(unread)}. Save any net as .json or .xlsx.")
    if not files:
        raise MetaoptError(f"{folder} holds no .json or .xlsx file. Save nets there with pandapower.to_json.")
    return files


def _by_stem(paths: list[Path]) -> dict[Hashable, Source]:
    if repeated := [stem for stem, count in Counter(each.stem for each in paths).items() if count > 1]:
        raise MetaoptError(
            f"Several files have the stem {listing(repeated)}, which names a row. Rename them, or give a "
            "dict from names to paths."
        )
    return {each.stem: each.absolute() for each in paths}


def own_copy(source: Source) -> Net:
    """Return a net that the study and the functions among its options may change."""
    if isinstance(source, Path):
        return read_file(source)
    if not isinstance(source, pp.pandapowerNet):
        raise MetaoptError(f"This is of the type {type(source).__name__}. Give a pandapower net or its path.")
    return copy.deepcopy(source)


def source_digest(source: Source) -> str:
    """Return a digest of a file's bytes, or of a net without the model that pandapower keeps in it."""
    if isinstance(source, pp.pandapowerNet):
        return digest({name: source[name] for name in sorted(source) if not name.startswith("_")})
    try:
        return digest(source.read_bytes() if isinstance(source, Path) else None)
    except OSError as error:
        raise MetaoptError(f"{source} cannot be read ({error.strerror}). Check its path.") from error
