"""Programs written against a release keep working, and what it stored still opens.

Each folder ``data/release_*`` was written at that release, by ``python -m tests.interface FOLDER``.
"""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli.files import read_net

from . import interface

ROOT = Path(__file__).parents[1]
RELEASES = sorted((ROOT / "tests" / "data").glob("release_*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def still_takes(now, then):
    """Every call that the old parameters allowed means the same under the new ones."""
    positional, old_positional = ([p for p in each if "POSITIONAL" in p[1]] for each in (now, then))
    added = [p for p in now if p not in then]
    return (
        all(p in now for p in then)
        and positional[: len(old_positional)] == old_positional
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, b=1, *, d: 0, False),
        (lambda x, b=1: 0, False),
    ],
)
def test_a_broken_signature_is_caught(now, is_kept):
    assert still_takes(interface.parameters(now), interface.parameters(lambda a, b=1: 0)) is is_kept


@each_release
def test_every_name_and_argument_is_kept(release):
    now, then = interface.names(), stored(release, "interface")["names"]
    assert set(then) <= set(now)
    assert [name for name, old in then.items() if old and not still_takes(now[name], old)] == []


@each_release
@pytest.mark.parametrize("kind", ["flags", "options"])
def test_every_flag_and_option_is_kept(release, kind):
    now = getattr(interface, kind)()
    for owner, names in stored(release, "interface")[kind].items():
        assert set(names) <= set(now[owner])


def changed_pages():
    """Those that still stand as they were are run by the manual's own test."""
    today = interface.examples(ROOT)
    return [
        pytest.param(blocks, id=f"{release.name}-{page}")
        for release in RELEASES
        for page, blocks in stored(release, "examples").items()
        if not set(blocks) <= set(today.get(page, ())) or page == "README.md"
    ]


@pytest.mark.usefixtures("fresh_plugins")
@pytest.mark.parametrize("blocks", changed_pages())
def test_the_manuals_examples_still_run(blocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {"__name__": "__main__"})
    plt.close("all")
    assert capsys.readouterr().out


@each_release
@pytest.mark.parametrize("name", ["upfcs.json", "upfcs.xlsx"])
@pytest.mark.slow
def test_a_saved_net_with_upfcs_opens_and_solves_as_it_did(release, name):
    saved = pp.from_json(str(release / "upfcs.json"))
    for solve in (metaopt.runpp, lambda net, **options: pp.runpp(net, run_control=True, **options)):
        net = read_net(str(release / name))
        net.res_bus, net.res_upfc = net.res_bus * np.nan, net.res_upfc.iloc[:0]
        solve(net, numba=False)
        assert net.upfc.name.tolist() == ["set-points", "sources"]
        np.testing.assert_allclose(net.res_bus.vm_pu, saved.res_bus.vm_pu, atol=1e-6)
        np.testing.assert_allclose(net.res_upfc.p_mw, saved.res_upfc.p_mw, atol=1e-4)
    assert metaopt.dispatch_reactive(net, seed=0).after.loss_mw < saved.res_line.pl_mw.sum()
