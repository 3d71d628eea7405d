import matplotlib
import pytest

from pandapower_metaopt._utils import plugins

matplotlib.use("Agg")


@pytest.fixture
def fresh_plugins():
    """Forget, after the test, the plugins that it registers."""
    plugins._registry.cache_clear()
    yield
    plugins._registry.cache_clear()


def pytest_addoption(parser):
    parser.addoption("--all-seeds", action="store_true", help="run slow quality targets on all their seeds")


@pytest.fixture
def most_seeds(request):
    """Assert that ``figure(seed) <= target`` on ``wanted`` of ``seeds`` seeds.

    Without --all-seeds only the first ``quick`` seeds run. Each counts, against the same share of misses.
    """

    def check(wanted, seeds, figure, target, quick=1):
        count = seeds if request.config.getoption("--all-seeds") else quick
        misses = {seed: value for seed in range(count) if not (value := figure(seed)) <= target}
        assert len(misses) <= count * (seeds - wanted) // seeds, f"{misses} miss {target}"

    return check
