"""What is compiled, to which instructions, where it is kept, and what the user is told meanwhile."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils import compilation

NOTICE = "compiling kernels"
PACKED_ARITHMETIC = re.compile(r"\bv?(?:mul|fn?m(?:add|sub)\d+)pd\b|\bfm(?:ul|l[as])\b.*\.2?d\b")  # x86, Arm
SCALAR_ARITHMETIC = re.compile(r"\bv?(?:mul|fn?m(?:add|sub)\d+)sd\b|\bfn?m(?:ul|add|sub)\s+d\d")

STUDY = """
import json, sys
import pandapower.networks as pn
import pandapower_metaopt as metaopt
from pandapower_metaopt._utils import compilation
from pandapower_metaopt.engine.kernels import meshed
from pandapower_metaopt.engine.kernels import radial
from pandapower_metaopt.transient import swing

sys.stderr.isatty = lambda: True
problem = metaopt.Problem(pn.case33bw(), [metaopt.controls.Switches()])
problem.evaluate([[0.5] * problem.dimension])
is_fresh = bool(radial.solve.stats.cache_misses)
others = [each for module in (meshed, swing) for each in vars(module).values() if hasattr(each, "signatures")]
print(json.dumps({
    "package": metaopt.__file__,
    "is_fresh": is_fresh,
    "sweep": "".join(radial._sweep.inspect_asm().values()),
    "compiled": [f"{each.__module__}.{each.__name__}" for each in others if each.signatures],
    "signatures": len(radial.solve.signatures),
}))
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def two_runs(tmp_path):
    """Of a copy of the package that no cache can be written beside, not even by root."""
    package = tmp_path / "pandapower_metaopt"
    shutil.copytree(Path(metaopt.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run():
        command = [sys.executable, "-c", STUDY]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        facts = json.loads(done.stdout)
        assert Path(facts["package"]).parent == package
        return facts | {"stderr": done.stderr}

    return run(), run()


def test_only_what_is_needed_compiles_once_with_a_notice_and_to_vector_code(two_runs):
    """One test, so that parallel workers do not each compile."""
    first, second = two_runs
    assert (first["is_fresh"], second["is_fresh"]) == (True, False), "a read-only install keeps its kernels"
    assert (first["stderr"].count(NOTICE), second["stderr"].count(NOTICE)) == (1, 0)

    assert first["signatures"] == 1
    assert not [name for name in first["compiled"] if ".meshed." in name or ".swing." in name]

    assert len(PACKED_ARITHMETIC.findall(first["sweep"])) >= 12, "three complex products or more"
    assert not SCALAR_ARITHMETIC.findall(first["sweep"])


def test_an_upgrade_of_a_file_that_a_kernel_imports_compiles_it_again(tmp_path):
    """On a package of three files, whose kernel reaches the changed one through another."""
    (package := tmp_path / "toy").mkdir()
    shutil.copy(compilation.__file__, package)
    (package / "__init__.py").touch()
    header = "from .compilation import kernel, subroutine\n"
    (package / "middle.py").write_text(
        header + "from .rate import (\n    RATE,\n)\nscaled = subroutine(lambda x: RATE * x)"
    )
    (package / "top.py").write_text(
        header + "from . import middle\n@kernel\ndef run(x): return middle.scaled(x)"
    )

    def run(rate):
        (package / "rate.py").write_text(f"RATE = {rate}")
        program = "from toy.top import run; print(run(1), len(run.stats.cache_hits))"
        command = [sys.executable, "-B", "-c", program]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.split()

    assert [run(2), run(2), run(3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
