"""Runs the benchmarks, or those named, and prints a Markdown table: python -m tests.benchmarks [NAME ...]"""

import os
import platform
import sys
import warnings
from importlib.metadata import version

import llvmlite.binding
import pytest

from . import (
    algorithms,
    command,
    fronts,
    many,
    peers,
    reinforcement,
    scale,
    schedules,
    secure_dispatch,
    studies,
    threads,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for module in (
        peers,
        threads,
        studies,
        reinforcement,
        secure_dispatch,
        schedules,
        fronts,
        scale,
        command,
        many,
        algorithms,
    )
    for benchmark in module.BENCHMARKS
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore")
    packages = ", ".join(f"{name} {version(name)}" for name in ("pandapower", "numba", "numpy"))
    processor = f"{platform.machine()} ({llvmlite.binding.get_host_cpu_name()})"
    print(f"{os.cpu_count()} cores of {processor}; Python {platform.python_version()}, {packages}\n")
    print("| Work | Measured | Detail |\n|---|---|---|")
    for name in names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name]():
                print(row, flush=True)
        except pytest.skip.Exception as reason:
            print(f"| {name} | skipped | {reason} |")


main(sys.argv[1:])
