"""Does a worker's share of a run: reads one net, studies it and writes its files."""

from __future__ import annotations

import signal
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..._utils.digests import digest
from ..._utils.errors import MetaoptError
from ..._utils.plugins import adopt
from ..._utils.unattended import unattended
from ...report.results.many.key_figures import key_figures
from .call import Call
from .output import NetFolder, Outcome
from .sources import Source, own_copy, source_digest


@dataclass(frozen=True)
class Job:
    """Studies one net when it is called."""

    call: Call
    name: Hashable
    source: Source
    folder: NetFolder | None

    def __call__(self) -> Outcome:
        """Return the net's outcome, which holds the error if anything fails."""
        try:
            with unattended() as warnings:
                return self._run(warnings)
        except MetaoptError as error:
            return self.failed(str(error))
        except (Exception, SystemExit) as error:
            return self.failed(f"{type(error).__name__}: {error}")

    def failed(self, error: str) -> Outcome:
        if self.folder:
            self.folder.clear()
        return Outcome({}, error)

    def _run(self, warnings: list[str]) -> Outcome:
        call, folder = self.call, self.folder
        adopt(call.plugins)
        net, own = None, {}
        if call.net_options:  # they may read files or add to the net, so only their values show a change
            net = own_copy(self.source)
            own = call.net_options(net, self.name)
        if folder:
            studied = self.source if net is None else net
            inputs = digest(folder.call_digest, source_digest(studied), sorted(own.items()))
            if outcome := folder.finished(inputs):
                return outcome
            folder.clear()
        net = own_copy(self.source) if net is None else net
        with _not_cut_short():
            result = call.study(net, **call.options, **own)
            if getattr(result, "_was_interrupted", False):
                raise KeyboardInterrupt
            result = net if result is None else result  # as runpp does, it has worked in place
            outcome = Outcome(key_figures(result), warnings=" ".join(dict.fromkeys(warnings)) or None)
            if folder:
                outcome = folder.write(self.name, result, outcome)
        if folder:
            folder.record(inputs, outcome)
        return outcome


@contextmanager
def _not_cut_short() -> Iterator[None]:
    """Raise after a Ctrl-C that a study has caught, since its best so far must not count as done."""
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT)
    if not is_main or not callable(handler):
        yield
        return
    received = []

    def note_signal(*arguments: Any) -> None:
        received.append(arguments[0])
        handler(*arguments)

    signal.signal(signal.SIGINT, note_signal)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            raise KeyboardInterrupt
