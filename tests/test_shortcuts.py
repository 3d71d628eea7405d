"""The nets that the tests share are those that pandapower builds, and each test has its own."""

import pandapower as pp

from .checks import assert_same_tables


def test_a_shared_empty_net_is_a_new_one():
    used = pp.create_empty_network(sn_mva=7)
    pp.create_bus(used, 20.0)
    used.std_types["line"].clear()
    shared, built = pp.create_empty_network(sn_mva=7), pp.create_empty_network.__wrapped__(sn_mva=7)
    assert_same_tables(shared, built)
    assert (shared.sn_mva, shared.std_types) == (7, built.std_types)
