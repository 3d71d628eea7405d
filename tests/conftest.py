import gc
import signal
from collections import Counter

import matplotlib
import pytest

from pandapower_metaopt._utils import plugins

from . import shares, shortcuts

matplotlib.use("Agg")
shortcuts.install()

# One in so many of the seeded tests runs for a commit, which takes about a minute.
SHARE_PARTS = 5


@pytest.fixture
def fresh_plugins():
    """Forget, after the test, the plugins that it registers."""
    plugins._registry.cache_clear()
    yield
    plugins._registry.cache_clear()


@pytest.fixture
def interruptible():
    """Let SIGINT interrupt the test, also in a background job, which a shell starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pytest_addoption(parser):
    parser.addoption("--all-seeds", action="store_true", help="run the seeded tests on all their seeds")
    parser.addoption("--share", metavar="COMMIT", help="run only this commit's share of --all-seeds")


@pytest.hookimpl(tryfirst=True)  # before -m reads the marks
def pytest_collection_modifyitems(config, items):
    mark_later_cases_slow(items)
    seeded = [item for item in items if {"most_seeds", "sample"} & set(item.fixturenames)]
    for item in seeded:
        item.add_marker("seeded")
    if commit := config.getoption("--share"):
        chosen = shares.share(seeded, SHARE_PARTS, commit)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = chosen


def mark_later_cases_slow(items):
    """Mark as slow the cases of a test that come after as many as its mark ``slow_after`` says."""
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > mark.args[0]:
                item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # or each full collection spends 0.2 s on the imported modules


def pytest_terminal_summary(terminalreporter, config):
    if commit := config.getoption("--share"):
        terminalreporter.section(f"The share of commit {commit}")
        for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
            chosen = "; ".join(f"{name} {value}" for name, value in report.user_properties)
            terminalreporter.line(f"{report.nodeid}: {chosen}")


@pytest.fixture
def most_seeds(request):
    """Assert that ``figure(seed) <= target`` on ``wanted`` of ``seeds`` seeds.

    A plain run takes the first ``quick`` seeds, and allows the same proportion of misses among them.
    With --share it takes one of the others, and with --all-seeds all.
    """

    def check(wanted, seeds, figure, target, quick=1):
        allowed = seeds - wanted
        if request.config.getoption("--all-seeds"):
            misses = shares.misses_of(figure, target, range(seeds))
        elif commit := request.config.getoption("--share"):
            others = range(quick, seeds) or range(seeds)
            chosen = shares.share(others, len(others), commit + request.node.name)
            request.node.user_properties.append(("seeds", chosen))
            misses = shares.misses_beyond_a_share(figure, target, chosen, seeds)
        else:
            misses, allowed = shares.misses_of(figure, target, range(quick)), allowed * quick // seeds
        assert len(misses) <= allowed, f"{misses} miss {target}"

    return check


@pytest.fixture
def sample(request):
    """Return one in ``parts`` of a table's rows: evenly spaced, or the commit's with --share.

    With --all-seeds it returns them all.
    """

    def rows(index, parts):
        if request.config.getoption("--all-seeds"):
            return list(index)
        if commit := request.config.getoption("--share"):
            chosen = shares.share(index, parts, commit + request.node.name)
            request.node.user_properties.append(("rows", chosen))
            return chosen
        return list(index[::parts])

    return rows
