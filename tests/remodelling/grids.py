"""Two small grids in which limits bind. Each element has a name, by which answers are compared."""

import numpy as np
import pandapower as pp

import pandapower_metaopt as metaopt

BAND = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}


def add_line(net, start, end, km, max_i_ka, nf_per_km=0.0, ohm_per_km=(0.3, 0.35), **more):
    return pp.create_line_from_parameters(
        net,
        start,
        end,
        km,
        *ohm_per_km,
        nf_per_km,
        max_i_ka,
        f"L{start}{end}",
        max_loading_percent=100,
        **more,
    )


def add_transformers(net, hv_bus, lv_bus, sn_mva):
    """Two alike, as one row."""
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -3, "tap_max": 3, "tap_pos": 0}
    taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    more = {"name": "T", "parallel": 2, "max_loading_percent": 100, **taps}
    return pp.create_transformer_from_parameters(net, hv_bus, lv_bus, sn_mva, 110, 20, 0.4, 9, 5, 0.1, **more)


def add_loads(net, p_mw_by_bus):
    for bus, p_mw in p_mw_by_bus.items():
        pp.create_load(net, bus, p_mw, 0.4 * p_mw, name=f"D{bus}", customers=round(100 * p_mw))


def add_failure_rates(net):
    net.line["failure_rate_per_year"], net.line["repair_time_h"] = 0.05 * net.line.length_km, 6.0
    net.trafo["failure_rate_per_year"], net.trafo["repair_time_h"] = 0.02, 40.0


def radial():
    """A substation with three 20 kV feeders, two ties and a spur. Some outages cannot be restored in full."""
    net = pp.create_empty_network()
    pp.create_buses(net, 9, [110] + 8 * [20], name=[f"B{bus}" for bus in range(9)], **BAND)
    pp.create_ext_grid(net, 0, 1.03, name="grid", max_p_mw=14.0)
    trafo = add_transformers(net, 0, 1, 12)
    for bus in (0, 1):
        pp.create_switch(net, bus, trafo, "t", type="CB", name=f"T at B{bus}")
    add_line(net, 1, 2, 3.0, 0.14, 250, parallel=2)
    for start, end, km, max_i_ka, nf_per_km in [
        (2, 3, 2.5, 0.2, 0),
        (3, 4, 2.0, 0.15, 250),
        (1, 5, 2.2, 0.17, 0),
        (1, 6, 3.4, 0.2, 250),
        (6, 7, 1.5, 0.15, 0),
        (7, 8, 1.2, 0.1, 0),
        (5, 4, 1.8, 0.11, 0),
        (7, 3, 2.7, 0.12, 250),
    ]:
        add_line(net, start, end, km, max_i_ka, nf_per_km)
    for index, line in net.line.iterrows():
        for bus in (line.from_bus, line.to_bus):
            name = f"{line['name']} at B{bus}"
            is_breaker = bus == 1 or line.parallel > 1
            closed = name not in ("L54 at B4", "L73 at B3")
            pp.create_switch(net, bus, index, "l", closed, "CB" if is_breaker else "LBS", name=name)
    # Each line opens at its far end alone, so that no two states have the same loss.
    far_ends = [f"{line['name']} at B{line.to_bus}" for _, line in net.line.iterrows() if line.parallel == 1]
    net.switch["controllable"] = net.switch.name.isin(far_ends)
    add_loads(net, {2: 1.6, 3: 2.4, 4: 2.9, 5: 1.4, 6: 2.0, 7: 1.1, 8: 0.9})
    pp.create_sgen(net, 7, 0.8, 0.0, name="PV", min_q_mvar=-0.3, max_q_mvar=0.3, controllable=True)
    pp.create_shunt(net, 3, -0.4, step=0, max_step=4, name="C")
    add_failure_rates(net)
    net.switch["switching_time_h"] = np.where(net.switch.type == "CB", 0.5, 1.0)
    return net


def meshed():
    """A 110 kV ring without switches. A line's rating holds the cheapest machine back."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 5 * [110] + [20], name=[f"B{bus}" for bus in range(6)], **BAND)
    limits = {"min_p_mw": -100, "max_p_mw": 150, "min_q_mvar": -80, "max_q_mvar": 80}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02, name="grid", **limits), "ext_grid", 50)
    add_line(net, 0, 1, 30, 0.3, 9, (0.15, 0.4), parallel=2)
    for start, end, km, max_i_ka, nf_per_km in [
        (1, 2, 25, 0.2, 0),
        (2, 3, 35, 0.2, 9),
        (3, 4, 20, 0.35, 0),
        (4, 0, 40, 0.35, 9),
    ]:
        add_line(net, start, end, km, max_i_ka, nf_per_km, (0.15, 0.4))
    add_transformers(net, 3, 5, 25)
    add_loads(net, {1: 45, 3: 20, 4: 30, 5: 28})
    pp.create_shunt(net, 5, -3.0, step=0, max_step=4, name="C")
    for bus, p_mw, max_p_mw, price in [(2, 45, 100, 20), (4, 20, 60, 42)]:
        limits = {"min_p_mw": 5, "max_p_mw": max_p_mw, "min_q_mvar": -15, "max_q_mvar": 22}
        gen = pp.create_gen(net, bus, p_mw, 1.01, 1.2 * max_p_mw, f"G{bus}", controllable=True, **limits)
        pp.create_poly_cost(net, gen, "gen", price, cp0_eur=30, cp2_eur_per_mw2=0.1)
    add_failure_rates(net)
    metaopt.set_machine(net, "gen", [0, 1], h_s=[3.0, 4.0], xds_pu=[0.3, 0.25], damping_pu=1.0)
    return net


def with_q_limits():
    net = meshed()
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


def with_storage():
    """The ring with a battery that fills up, and a machine whose ramp binds."""
    net = meshed()
    net.gen["max_ramp_mw_per_h"] = [8.0, 40.0]
    limits = {"min_p_mw": -8, "max_p_mw": 8, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    losses = {"charge_efficiency": 0.98, "discharge_efficiency": 0.98}
    pp.create_storage(net, 3, 1.0, 10, soc_percent=40, name="S", **limits, **losses)
    return net


def with_ratings():
    """The feeders with a rated breaker, which binds before its line does."""
    net = radial()
    net.switch.loc[net.switch.name == "L16 at B1", "in_ka"] = 0.15
    return net


def with_slack_gen():
    """The ring as an island, in which a machine takes the place of the external grid."""
    net = meshed()
    net.ext_grid, net.poly_cost = net.ext_grid.drop(0), net.poly_cost.drop(0)
    limits = {"min_p_mw": 0, "max_p_mw": 70, "min_q_mvar": -60, "max_q_mvar": 60}
    gen = pp.create_gen(net, 0, 0, 1.02, 100, "grid", slack=True, controllable=True, **limits)
    pp.create_poly_cost(net, gen, "gen", 50, cp2_eur_per_mw2=0.05)
    return net


def with_overloads():
    net = radial()
    net.line.loc[net.line.name.isin(["L34", "L78"]), "max_i_ka"] = [0.08, 0.02]
    return net
