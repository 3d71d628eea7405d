"""A cache of kernels that is damaged or cannot be written, and a user's own compiled code."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils import compilation

from .builders import substation


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Doubles 21 in a new process, with a kernel cached below tmp_path, and returns its last line."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "compilation.py").write_bytes(Path(compilation.__file__).read_bytes())
    (tmp_path / "toy.py").write_text("from compilation import kernel\n@kernel\ndef twice(x): return 2 * x\n")

    def run(first="pass"):
        command = [sys.executable, "-B", "-c", f"from toy import twice; {first}; print(twice(21))"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        return (done.stderr + done.stdout).splitlines()[-1]

    return run


def test_an_objective_may_compile_a_jitclass():
    """numba makes a jitclass's methods with exec, so their __module__ is None."""

    @jitclass([("price", numba.float64)])
    class Tariff:
        def __init__(self, price):
            self.price = price

        def cost(self, loss_mw):
            return self.price * loss_mw

    tariff = Tariff(80.0)
    result = metaopt.optimize(substation(), [], objective=lambda state: tariff.cost(np.array(state.loss_mw)))
    assert result.after.objective == pytest.approx(80 * result.after.loss_mw)


def test_a_kernel_is_a_plain_function_with_numba_switched_off(monkeypatch):
    def twice(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert compilation.kernel(twice) is twice


def test_a_kernel_runs_although_its_cache_cannot_be_written(run_kernel):
    """numba raises at the first call, not at the decorator, where a folder takes no more bytes."""
    pytest.importorskip("resource")
    assert run_kernel("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == "42"


@pytest.mark.slow
def test_a_cache_that_is_cut_short_is_written_again(run_kernel, tmp_path):
    """Its index and its machine code are separate files."""
    is_cached = "twice(1); twice = lambda _, hits=twice.stats.cache_hits: bool(hits)"
    assert run_kernel() == "42"
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        assert [run_kernel(), run_kernel(is_cached)] == ["42", "True"]


@pytest.mark.slow
def test_processes_that_start_together_compile_a_kernel_once(run_kernel):
    """The one that compiles takes two seconds more, in which the other would begin to compile too."""
    first = (
        "import time, numba.core.dispatcher as d; plain = d._FunctionCompiler.compile; "
        "d._FunctionCompiler.compile = lambda *a: (time.sleep(2), plain(*a))[1]; "
        "twice(1); print(len(twice.stats.cache_misses), end=' ')"
    )
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(run_kernel, [first, first])) == ["0 42", "1 42"]
