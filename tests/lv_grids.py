"""Seeded low-voltage grids, as a utility has them by the thousand, and a catalogue to reinforce them."""

import numpy as np
import pandapower as pp
import pandas as pd

CABLES = ("NAYY 4x50 SE", "NAYY 4x120 SE", "NAYY 4x150 SE")
LIMITS = {"min_vm_pu": 0.92, "max_vm_pu": 1.08, "max_loading_percent": 100}


def lv_grid(seed, houses=None):
    """A transformer with three branching feeders and 20 to 80 houses. Some of these grids break a limit."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(f"Village {seed}")
    houses = houses or int(rng.integers(20, 81))
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    busbar, *buses = pp.create_buses(net, houses + 1, 0.4)
    pp.create_transformer(net, 0, busbar, rng.choice(["0.25 MVA 20/0.4 kV", "0.4 MVA 20/0.4 kV"]).item())
    steps_back = 3 * rng.choice([1, 2], houses, p=[0.8, 0.2])
    feeding = np.maximum(np.array(buses) - steps_back, busbar)
    pp.create_lines(net, feeding, buses, rng.uniform(0.015, 0.045, houses), rng.choice(CABLES).item())
    p_mw = rng.uniform(0.001, 0.007, houses)
    pp.create_loads(net, buses, p_mw, 0.3 * p_mw)
    pp.create_sgens(net, buses[::5], rng.uniform(0.0, 0.004, len(buses[::5])))
    return net


def catalogue(net):
    """Made-up prices in thousands, for the net's own voltage levels."""
    low_kv, high_kv = net.bus.vn_kv.min(), net.bus.vn_kv.max()
    rows = [
        ("line", "NAYY 4x120 SE", low_kv, 55, 2),
        ("line", "NAYY 4x150 SE", low_kv, 60, 3),
        ("trafo", "0.4 MVA 20/0.4 kV", high_kv, 8, 2),
        ("trafo", "0.63 MVA 20/0.4 kV", high_kv, 10, 2),
    ]
    return pd.DataFrame(rows, columns=["element_type", "std_type", "vn_kv", "cost", "max_parallel"])
