"""Writes each net's files into a folder of its own, and tells a later run which nets are done."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pandapower as pp
import pandas as pd

from ..._utils.atomic_files import DRAFT_PREFIX, FileName, atomically, write_text
from ..._utils.digests import digest
from ..._utils.errors import MetaoptError
from ..._utils.process import silenced
from ...report.as_json import as_json
from ...report.export.page import as_page, as_plain_page, page_script
from ...report.results.many.ranking import index_document
from .sources import Source

INDEX, _SCRIPT = "index.html", "reports.js"
_REPORT, _RESULT, _NET, _RECORD = "report.html", "result.json", "net.json", "done.json"
_LONGEST_NAME = 60  # characters; at four bytes each, a folder's name stays within the usual 255
# The names that Windows keeps for devices, and those of our own files.
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|index\.html|reports\.js", re.I)


class Outcome(NamedTuple):
    """Holds what the parent process keeps of one net."""

    figures: dict[str, Any]
    error: str | None = None
    warnings: str | None = None
    verdict: str = ""  # of its report
    files: tuple[str, ...] = ()


@dataclass(frozen=True)
class NetFolder:
    """Keeps one net's files. A record, written last and deleted first, shows that they are whole."""

    path: Path
    call_digest: str

    def finished(self, inputs: str) -> Outcome | None:
        """Return the outcome of an earlier run with this digest of inputs, if all its files are there."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # none, or a damaged one
            record = json.loads((self.path / _RECORD).read_bytes())
            is_whole = all(
                (self.path / name).stat().st_size == size for name, size in record["sizes"].items()
            )
            if is_whole and record["inputs"] == inputs:
                return Outcome(**record["outcome"])
        return None

    def clear(self) -> None:
        """Delete what an earlier run has left, so that no outdated report stands beside an error."""
        ours = [self.path / name for name in (_RECORD, _REPORT, _RESULT, _NET)]
        for file in (*ours, *self.path.glob(f"{DRAFT_PREFIX}*")):
            with suppress(OSError):
                file.unlink()

    def write(self, name: Hashable, result: Any, outcome: Outcome) -> Outcome:
        """Write a result's files, and return the outcome with their names and the report's verdict."""
        _make_folder(self.path)
        is_net = isinstance(result, pp.pandapowerNet)
        write_text(self.path / _RESULT, as_json(outcome.figures if is_net else result, {}))
        files, verdict = [_RESULT], ""
        net = result if is_net else getattr(result, "net", None)
        if isinstance(net, pp.pandapowerNet):
            with atomically(self.path / _NET) as draft, silenced():
                pp.to_json(net, str(draft))
            files.append(_NET)
        if hasattr(result, "_document"):
            document = result._document(is_hurried=True)
            titled = document._replace(title=f"{name}: {document.title}")
            write_text(self.path / _REPORT, as_page(titled, script=f"../{_SCRIPT}"))
            files, verdict = [*files, _REPORT], document.verdict
        return outcome._replace(verdict=verdict, files=tuple(files))

    def record(self, inputs: str, outcome: Outcome) -> None:
        """Mark the net as done for this digest of inputs."""
        sizes = {name: (self.path / name).stat().st_size for name in outcome.files}
        write_text(
            self.path / _RECORD, json.dumps({"inputs": inputs, "sizes": sizes, "outcome": outcome._asdict()})
        )


class Output:
    """Keeps the folder of a whole run."""

    def __init__(self, path: FileName, sources: Mapping[Hashable, Source], call_digest: str) -> None:
        try:
            self.path = Path(path).resolve()
        except TypeError:
            raise MetaoptError(f"output must be the name of a folder, not {path!r}.") from None
        self._names, self._call_digest = _folder_names(sources), call_digest
        folders = set(self._names.values())
        for source in sources.values():
            folder = source.resolve().parent if isinstance(source, Path) else None
            if folder and folder.parent == self.path and folder.name in folders:
                raise MetaoptError(
                    f"The results would be written over the folder of {source}. Name another output."
                )

    def open(self) -> None:
        """Make the folder with the script that its reports share, and delete an earlier run's index."""
        _make_folder(self.path, parents=True)
        write_text(self.path / _SCRIPT, page_script())
        with suppress(OSError):
            (self.path / INDEX).unlink()

    def folder_of(self, name: Hashable) -> NetFolder:
        return NetFolder(self.path / self._names[name], self._call_digest)

    def write_index(self, study: str, table: pd.DataFrame, outcomes: Mapping[Hashable, Outcome]) -> None:
        links = {
            name: f"{quote(self._names[name])}/{_REPORT if _REPORT in each.files else _RESULT}"
            for name, each in outcomes.items()
            if each.files
        }
        verdicts = {name: each.verdict for name, each in outcomes.items()}
        write_text(self.path / INDEX, as_plain_page(index_document(study, table, verdicts, links)))


def _folder_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return each net's folder: its name or, if a file system might refuse or confuse that, a safe form."""
    plain = {name: re.sub(r"[^\w .-]", "_", str(name))[:_LONGEST_NAME].strip(" .") for name in names}
    uses = Counter(each.casefold() for each in plain.values())
    return {
        name: text
        if text and text == str(name) and uses[text.casefold()] == 1 and not _RESERVED.fullmatch(text)
        else f"{text.replace('.', '_')}-{digest(name)[:12]}"
        for name, text in plain.items()
    }


def _make_folder(path: Path, parents: bool = False) -> None:
    try:
        path.mkdir(parents=parents, exist_ok=True)
    except OSError as error:
        raise MetaoptError(
            f"The folder {path} cannot be made ({error.strerror}). Name an output that all workers reach."
        ) from error
