"""Registering and discovering plugins."""

import os
import subprocess
import sys
import types
from pathlib import Path

import pytest

import pandapower_metaopt as metaopt

from . import nets
from .search.test_algorithms import RandomSearch

pytestmark = pytest.mark.usefixtures("fresh_plugins")


def plugin(name, **hooks):
    module = types.ModuleType(name)
    module.__dict__.update({hook: metaopt.hookimpl(function) for hook, function in hooks.items()})
    return module


def test_a_registered_plugin_is_used_by_name():
    mine = plugin("mine", metaopt_algorithms=lambda: {"random": RandomSearch})
    metaopt.register(mine)
    metaopt.register(mine)
    result = metaopt.reconfigure(nets.ring(), algo="random", algo_options={"population": 7}, polish=False)
    assert (result.algo, len(result.changes)) == ("random", 2)


def test_a_bare_hook_can_be_registered():
    @metaopt.hookimpl
    def metaopt_objectives():
        return {"peak": lambda state: state.vm_pu.max(axis=1)}

    metaopt.register(metaopt_objectives)
    assert "peak" in metaopt.objectives()


def test_a_clash_names_both_and_registers_nothing():
    metaopt.register(plugin("first", metaopt_algorithms=lambda: {"random": RandomSearch}))
    second = plugin("second", metaopt_algorithms=lambda: {"random": RandomSearch, "other": RandomSearch})
    with pytest.raises(metaopt.MetaoptError, match="Both first and second offer the algorithm 'random'"):
        metaopt.register(second)
    assert "other" not in metaopt.algorithms()


@pytest.mark.parametrize(
    "hooks",
    [
        {"metaopt_algorithms": lambda: 1 / 0},
        {"metaopt_algorithms": lambda: ["random"]},
        {"metaopt_objectives": lambda: {"one": 1}},
        {"metaopt_algorithms": lambda net: {}},
        {"metaopt_algorithm": lambda: {}},
        {},
    ],
)
def test_a_broken_plugin_is_named_and_leaves_the_rest(hooks):
    with pytest.raises(metaopt.MetaoptError, match="Plugin faulty is broken"):
        metaopt.register(plugin("faulty", **hooks))
    metaopt.register(plugin("sound", metaopt_algorithms=lambda: {"random": RandomSearch}))
    assert {"okh", "random"} <= set(metaopt.algorithms())


def test_broken_and_clashing_entry_points(tmp_path, monkeypatch):
    (tmp_path / "bad-1.dist-info").mkdir()
    (tmp_path / "bad-1.dist-info/METADATA").write_text("Name: bad\nVersion: 1\n")
    entry_points = "[pandapower_metaopt]\nmissing = no_such_module\nrival = rival_plugin\n"
    (tmp_path / "bad-1.dist-info/entry_points.txt").write_text(entry_points)
    source = "from pandapower_metaopt import hookimpl\nmetaopt_algorithms = hookimpl(lambda: {'de': dict})"
    (tmp_path / "rival_plugin.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(metaopt.MetaoptWarning, match="Plugin missing cannot be imported|Both") as warned:
        assert metaopt.reconfigure(nets.ring()).feasible
    assert sum(each.category is metaopt.MetaoptWarning for each in warned) == 2
    with pytest.raises(metaopt.MetaoptError, match="Both pandapower_metaopt and rival"):
        metaopt.reconfigure(nets.ring(), algo="de")


@pytest.mark.slow
def test_the_example_plugin_installs_and_is_found(tmp_path):
    source = Path(__file__).parents[1] / "tutorials" / "example_plugin"
    install = [
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        tmp_path,
        source,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    program = (
        "import pandapower.networks as pn, pandapower_metaopt as metaopt\n"
        "metaopt.testing.check_algorithm('cross_entropy')\n"
        "print(metaopt.reconfigure(pn.case33bw(), algo='cross_entropy', objective='worst_sag', seed=0))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert "The worst sag falls" in done.stdout, done.stderr


def test_a_plugin_keeps_a_name_that_a_later_release_built_in():
    metaopt.register(plugin("mine", metaopt_objectives=lambda: {"saidi": len}))
    assert metaopt.objectives()["saidi"] is len
