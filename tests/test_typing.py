"""An editor can complete every public call, and a type checker catches a user's slip."""

import inspect
import re
from pathlib import Path

import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.options import SearchSettings
from pandapower_metaopt.studies import options

from . import interface

PROGRAM = """
import pandapower.networks as pn
import pandapower_metaopt as metaopt

net = pn.case33bw()
metaopt.reconfigure(net, algo="okh", seed=1, switches="all", outages={"line": [3]}, objective={"loss": 1})
metaopt.place_generators(net, reconfigure=True, max_operations=4, constraints={"c": lambda s: s.loss_mw})
metaopt.compare(metaopt.place_capacitors, net, count=2, min_vm_pu=0.9)
metaopt.optimize(net, [metaopt.controls.Column("load", "p_mw", 0, [1, 2], rows=[0, 1])], engine="compiled")
metaopt.reconfigure(net, sead=1)  # slip
metaopt.reconfigure(net, seed="1")  # slip
metaopt.reconfigure(net, switches=2.5)  # slip
metaopt.dispatch_reactive(net, engine="fast")  # slip
metaopt.Problem(net, [metaopt.controls.Switches])  # slip
metaopt.reconfigure(net).feasable  # slip
"""


@pytest.mark.slow
def test_mypy_finds_the_slips_and_nothing_else(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(__file__).parents[1])
    (program := tmp_path / "program.py").write_text(PROGRAM)
    lines = {int(line) for line in re.findall(r"program\.py:(\d+): error", mypy.run([str(program)])[0])}
    assert lines == {at for at, line in enumerate(PROGRAM.split("\n"), start=1) if line.endswith("# slip")}


def test_no_public_parameter_is_untyped():
    """Those that pass options on to pandapower or to a user's own algorithm aside."""
    untyped = [
        f"{name}({each.name})"
        for module in interface.MODULES.values()
        for name in module.__all__
        if inspect.isfunction(call := getattr(module, name)) or module is metaopt.controls
        for each in inspect.signature(call).parameters.values()
        if each.annotation in ("Any", each.empty)
    ]
    assert untyped == ["runpp(options)", "check_algorithm(options)"]


def test_the_typed_options_hold_all_that_the_search_takes():
    assert set(inspect.signature(SearchSettings).parameters) <= set(options.StudyOptions.__annotations__)
