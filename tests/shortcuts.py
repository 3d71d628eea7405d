"""Spares the tests the time that pandapower takes to build the same nets again and again.

Only the building of nets is touched. The power flows that the tests compare with are pandapower's own.
"""

import copy
import functools
import sys

import pandapower as pp
from pandapower.networks import power_system_test_cases


def install():
    """Replace pandapower's slow builders in each of its modules that has imported them."""
    # An empty net takes 0.2 s to build and a tenth of that to copy. Reading a JSON file builds three.
    for builder in (pp.create_empty_network, power_system_test_cases.sorted_from_json):
        _replace(builder, _copying(builder), within="pandapower")
    # Some built-in nets are solved as they are built, for which numba would compile for seconds.
    _replace(pp.runpp, functools.partial(pp.runpp, numba=False), within="pandapower.networks.")


def _copying(builder):
    built = functools.lru_cache(maxsize=32, typed=True)(builder)

    @functools.wraps(builder)
    def build(*arguments, **options):
        try:
            hash((arguments, *options.values()))
        except TypeError:
            return builder(*arguments, **options)
        return copy.deepcopy(built(*arguments, **options))

    return build


def _replace(function, replacement, within):
    for name, module in list(sys.modules.items()):
        if name.startswith(within) and vars(module).get(function.__name__) is function:
            setattr(module, function.__name__, replacement)
