"""The command as a whole process, against a script that loads the same net and calls runpp once."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .measuring import ROOT, Row, timed

ROUNDS = 3
COMMAND = ["-m", "pandapower_metaopt", "reconfigure", "mv_oberrhein"]
SCRIPT = [
    "-c",
    "import pandapower as pp, pandapower.networks as pn; pp.runpp(pn.mv_oberrhein(), lightsim2grid=False)",
]


def process_seconds(arguments, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *arguments]
    return timed(subprocess.run, command, cwd=ROOT, env=environment, capture_output=True, check=True)[0]


def whole_command():
    """The three take turns, so that a busy spell slows them alike; the best of each counts."""
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            first_s = process_seconds(COMMAND, cache)
            assert any(Path(cache).rglob("*.nbc")), "the first run must compile into the empty cache"
            rounds.append((first_s, process_seconds(COMMAND, cache), process_seconds(SCRIPT, cache)))
    first_s, filled_s, script_s = map(min, zip(*rounds, strict=True))
    for when, command_s in [("cache filled", filled_s), ("first run ever", first_s)]:
        yield Row(
            f"`metaopt reconfigure mv_oberrhein`, {when}",
            command_s / script_s,
            "times as long as a `runpp` script",
            detail=f"{command_s:.1f} s against {script_s:.1f} s",
        )


BENCHMARKS = [whole_command]
