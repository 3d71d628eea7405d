"""A digest changes with all that may change an answer, and with nothing else."""

import collections
import copy
import functools
import importlib
import pickle
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils.digests import digest
from pandapower_metaopt.studies.many.sources import source_digest

from . import nets


def defined(source, **variables):
    """The ``f`` of a notebook's cell."""
    exec(source, namespace := {"__name__": "__main__", **variables})
    return namespace["f"]


def a_module(price):
    module = types.ModuleType("tariffs")
    module.price = price
    return module


def with_attrs(table, **attrs):
    table.attrs = attrs
    return table


DECORATED = """
class F:
    def __init__(self, price): self.price = price
    @functools.cache
    def cost(self): return self.price
"""
MAKERS = {
    "a cell": lambda x: pd.DataFrame({"a": [1.0, x], "b": ["x", None]}),
    "a label": lambda x: pd.Series([1.0], [x]),
    "a column": lambda x: pd.DataFrame({x: [1.0]}),
    "a time": lambda x: pd.Series([1.0], pd.date_range(f"2026-01-0{x}", periods=1, tz="Europe/Berlin")),
    "the middle of an array": lambda x: np.r_[np.zeros(2000), x, np.zeros(2000)],
    "a set": lambda x: {"a", "b", x},
    "a fault": lambda x: metaopt.Fault(x, 0.1),
    "a control": lambda x: metaopt.controls.Column("load", "p_mw", 0, x),
    "a partial": lambda x: functools.partial(metaopt.reconfigure, max_operations=x),
    "a call": lambda x: [None, metaopt.reconfigure, metaopt.reliability][x],
    "a constant": lambda x: defined(f"f = lambda state: {x} * state.loss_mw"),
    "an attribute": lambda x: defined(f"f = lambda state: state.column{x}"),
    "a default": lambda x: defined(f"f = lambda state, price={x}: price"),
    "a closure": lambda x: lambda state: x,
    "a global": lambda x: defined("f = lambda state: [prices[i] for i in state]", prices=[x]),
    "a helper": lambda x: defined(f"def g(): return {x} + f()\ndef f(): return g()"),
    "a module": lambda x: defined("f = lambda state: tariffs.price", tariffs=a_module(x)),
    "a cached function": lambda x: functools.cache(defined(f"f = lambda: {x}")),
    "a method": lambda x: defined(f"class F:\n  def cost(self): return {x}\nf = F().cost"),
    "a property": lambda x: defined(f"class f:\n  price = property(lambda self: {x})"),
    "a dict's keys": lambda x: {x: 0}.keys(),
    "a dict's default": lambda x: collections.defaultdict(lambda: x),
    "an index's name": lambda x: pd.Series([1.0]).rename_axis(x),
    "a series' name": lambda x: pd.Series([1.0], name=x),
    "a table's attrs": lambda x: with_attrs(pd.DataFrame(), price=x),
    "a named partial": lambda x: functools.update_wrapper(functools.partial(round, ndigits=x), round),
    "a function's attribute": lambda x: defined(f"def f(): return f.price\nf.price = {x}"),
    "a decorated method": lambda x: defined(f"{DECORATED}\nf = F({x}).cost", functools=functools),
    "a wrapping object": lambda x: defined(
        f"{DECORATED}\nf = functools.wraps(len)(F({x}))", functools=functools
    ),
    "a tuple's method": lambda x: defined(f"class F(tuple):\n  def cost(self): return {x}\nf = F()"),
    "a dict's attribute": lambda x: defined(f"class F(dict): pass\nf = F()\nf.price = {x}"),
    "an index that is appended to": lambda x: defined(
        "f = lambda more: rows.append(more)", rows=pd.Index([x])
    ),
    "a module as an option": a_module,
    "beside a lock": lambda x: [threading.Lock(), x],
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_equal_values_agree_and_others_differ(make):
    assert digest(make(1)) == digest(make(1)) != digest(make(2))


def test_moved_lines_and_a_growing_log_change_nothing():
    source = "def f(net): log.append(net)"
    assert digest(defined(source, log=[])) == digest(defined("\n\n" + source, log=[1]))


def test_a_variable_that_only_shares_a_name_changes_nothing():
    source = "def f(net): return [check.table for check in net if net]"
    assert digest(defined(source, table=1, net=1)) == digest(defined(source, table=2, net=2))


def test_shared_parts_are_read_once_and_what_is_too_deep_never_counts_as_the_same():
    def nested(depth):
        return functools.reduce(lambda inner, _: [inner, inner], range(depth), [])

    assert digest(nested(100)) == digest(nested(100)) != digest(nested(99))
    assert digest(deep := nested(10_000)) != digest(deep)


def test_a_net_is_the_same_in_a_worker_until_its_controllers_data_change():
    net, data = nets.ring(), pd.DataFrame({"town": [1.0, 2.0]})
    ConstControl(net, "load", "p_mw", [0], ["town"], DFData(data))
    given = source_digest(net)
    assert source_digest(pickle.loads(pickle.dumps(net))) == source_digest(copy.deepcopy(net)) == given
    net.controller.object[0].data_source.df.loc[1, "town"] = 3.0
    assert source_digest(net) != given


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n  import tariffs\n  return tariffs.price",
        "def f():\n  from tariffs import price\n  return price",
        "def f():\n  import tariffs.night as night\n  return night.price",
        "import tariffs.night\ndef f(): return tariffs.night.price",
    ],
)
def test_a_setting_counts_however_its_module_is_imported(source, monkeypatch):
    def digest_at(price):
        package, night = a_module(price), a_module(price)
        package.night, night.__name__ = night, "tariffs.night"
        if "night" in source:
            del package.price
        for module in (package, night):
            monkeypatch.setitem(sys.modules, module.__name__, module)
        return digest(defined(source))

    assert digest_at(1) == digest_at(1) != digest_at(2)


def test_a_generator_never_counts_as_the_same():
    assert digest({"line": (row for row in [1])}) != digest({"line": (row for row in [2])})


def test_a_setting_that_a_function_does_not_read_changes_nothing():
    source = "f = lambda state: tariffs.currency"
    assert digest(defined(source, tariffs=a_module(1))) == digest(defined(source, tariffs=a_module(2)))


def test_an_installed_package_without_a_version_counts_by_its_files(tmp_path, monkeypatch):
    def digest_at(price):
        (folder := tmp_path / str(price) / "site-packages").mkdir(parents=True)
        (folder / "our_tariffs.py").write_text(f"def cost(state): return {price}")
        monkeypatch.syspath_prepend(folder)
        try:
            return digest(importlib.import_module("our_tariffs").cost)
        finally:
            del sys.modules["our_tariffs"]

    assert digest_at(1) != digest_at(2)
