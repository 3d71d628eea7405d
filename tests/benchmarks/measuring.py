"""Timing, memory, and the row that each benchmark reports."""

import copy
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numba
import pandapower as pp

ROOT = Path(__file__).resolve().parents[2]


class Row(NamedTuple):
    work: str
    measured: float
    unit: str
    detail: str = ""

    def __str__(self):
        figure = f"{self.measured:,.0f}" if self.measured >= 100 else f"{self.measured:.3g}"
        return f"| {self.work} | {figure} {self.unit} | {self.detail} |"


def seconds(function, repeats=5):
    """The best of several runs, after one that warms up."""
    return min([timed(function)[0] for _ in range(repeats + 1)][1:])


def timed(function, *arguments, **options):
    started = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - started, value


@contextmanager
def one_thread():
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(threads)


def runpp_seconds(net):
    net = copy.deepcopy(net)
    return seconds(lambda: pp.runpp(net, lightsim2grid=False), repeats=15)


def in_runpp_calls(work, net, study, repeats=3):
    """The two take turns, so that a busy spell slows them alike."""
    study()
    rounds = [(timed(study)[0], runpp_seconds(net)) for _ in range(repeats)]
    study_s, runpp_s = map(min, zip(*rounds, strict=True))
    return Row(work, study_s / runpp_s, "`runpp` calls", detail=f"{study_s:.2f} s")


def peak_memory(work, code):
    return Row(f"{work}, peak memory", peak_mb(code), "MB")


def peak_mb(code):
    """Of a new process that runs ``code``, with ``metaopt`` and ``nets`` imported. Needs Linux."""
    program = f"import pandapower_metaopt as metaopt; from tests import nets; {code}\n"
    program += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return int(done.stdout.split()[-1]) / 1024
