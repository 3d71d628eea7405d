"""What each public call is asked. To add a call or an option, add one line to ``CALLS`` or ``OPTIONS``.

An argument that names rows or has a size is an ``OfNet``. A new kind of result needs a reader in ``answers``.
"""

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_metaopt as metaopt
from pandapower_metaopt import controls

from . import answers
from .answers import size
from .grids import meshed, radial, with_overloads, with_q_limits, with_ratings, with_slack_gen, with_storage

# Where a search sets continuous values, the optimum is flat: they differ far more than the objective does.
EXACT, SEARCHED = 1e-5, 5e-3


class OfNet:
    """An argument that depends on the model, since it names rows or has a size."""

    def __init__(self, function):
        self.of = function


class Ask:
    """A call on a grid with some arguments, and the function of ``answers`` that reads what it returns."""

    def __init__(self, call, grid, read=answers.study, tolerance=EXACT, **arguments):
        self.call, self.grid, self.read, self.tolerance = call, grid, read, tolerance
        self.arguments = arguments
        words = [value if isinstance(value, str) else name for name, value in arguments.items()]
        self.name = "-".join([call.__name__, grid.__name__, *words])

    def answer(self, net):
        given = {
            name: each.of(net) if isinstance(each, OfNet) else each for name, each in self.arguments.items()
        }
        given |= {} if "nets" in given else {"net": net}
        return self.read(net, self.call(**given))


class Search(Ask):
    """A call that takes a seed."""

    def __init__(self, *arguments, **named):
        super().__init__(*arguments, **named)
        self.arguments["seed"] = 0


def rows(net, table, *names):
    return list(net[table].index[net[table].name.isin(names)])


@OfNet
def buses(net):
    """All but the source, and the joints of split lines, which are new places to connect to."""
    return list(net.bus.index[net.bus.name.notna() & (net.bus.name != "B0")])


@OfNet
def profiles(net):
    """All consumers follow one curve, whatever their kind."""
    columns = {"load": ("p_mw", "q_mvar"), "sgen": ("p_mw", "q_mvar"), "ward": ("ps_mw", "qs_mvar")}
    return {
        (table, name): pd.DataFrame(np.outer([0.5, 0.8, 1.05], net[table][name]), columns=net[table].index)
        for table, names in (columns | {"motor": ("pn_mech_mw",)}).items()
        for name in names
        if len(net[table])
    }


@OfNet
def line_types(net):
    """A catalogue of one type, which it adds to the net's standard types."""
    root = np.sqrt(size(net))
    values = {"r_ohm_per_km": 0.25, "x_ohm_per_km": 0.35, "c_nf_per_km": 0.0, "max_i_ka": 0.2 * root}
    pp.create_std_type(net, values, "new")
    offer = {"element_type": "line", "std_type": "new", "vn_kv": 20 * root, "max_parallel": 1}
    return pd.DataFrame([offer | {"cost": 50 * size(net)}])


alone = OfNet(lambda net: {"grid": net})
line = OfNet(lambda net: rows(net, "line", "L23")[0])
lines = OfNet(lambda net: rows(net, "line", "L40"))
spur = OfNet(lambda net: rows(net, "line", "L16")[:1])
gens = OfNet(lambda net: rows(net, "gen", "G2", "G4"))
fault = OfNet(lambda net: metaopt.Fault(rows(net, "bus", "B2")[0], 0.1, line.of(net)))
upfc = OfNet(lambda net: metaopt.create_upfc(net, line.of(net)))
banks = OfNet(lambda net: size(net) * pd.DataFrame({"q_mvar": [0.6, 1.2, 1.8], "cost": [300, 500, 600]}))
annual_cost = OfNet(lambda net: metaopt.AnnualCost(fixed_cost=1000 * size(net)))
one, hundred = OfNet(size), OfNet(lambda net: 100 * size(net))
series_source = {"vm_series_pu": 0.02, "va_series_degree": 60.0, "vm_shunt_pu": 1.0, "sn_mva": hundred}
swing_limit = {"max_angle_degree": 26, "duration_s": 1.0}
switched_for_loss = {"objective": "loss", "reconfigure": True}
aims = ["loss", "operations", "saidi"]
few_trials = {"algos": ["de", "gwo"], "trials": 1, "max_evaluations": 300}


def swing_after_a_fault(net, _):
    return answers.swing(net, metaopt.simulate_fault(net, fault.of(net), duration_s=1.0))


# One question for each public call that takes a net. The quick run asks these.
CALLS = [
    Search(metaopt.reconfigure, radial, answers.switching),
    Search(metaopt.place_capacitors, radial, count=2, catalogue=banks, buses=buses),
    Search(metaopt.place_generators, radial, tolerance=SEARCHED, buses=buses),
    Search(metaopt.dispatch_reactive, meshed, tolerance=SEARCHED),
    Search(metaopt.dispatch_generation, meshed, answers.prices, SEARCHED),
    Search(metaopt.optimize, radial, controls=[controls.Switches(), controls.Taps(), controls.Shunts()]),
    Search(metaopt.schedule, with_storage, answers.timetable, SEARCHED, profiles=profiles, discrete=False),
    Search(metaopt.trade_off, radial, answers.front, study=metaopt.reconfigure, objectives=aims),
    Ask(metaopt.hosting_capacity, radial, answers.capacities, SEARCHED, buses=buses),
    Ask(metaopt.check_outages, radial, answers.outages),
    Ask(metaopt.reliability, radial, answers.indices, SEARCHED),
    Ask(metaopt.simulate_fault, meshed, answers.swing, fault=fault, duration_s=1.0),
    Ask(metaopt.critical_clearing_time, meshed, answers.number, fault=fault, duration_s=1.0),
    Ask(metaopt.Problem, radial, answers.states, controls=controls.Switches()),
    Ask(metaopt.compare, radial, answers.trials, study=metaopt.reconfigure, **few_trials),
    Ask(metaopt.loss_sensitivity, radial, answers.factors, SEARCHED),
    Ask(metaopt.runpp, meshed, answers.power_flow, numba=False),
    Ask(metaopt.set_zip_load, radial, answers.solved, model="composite"),
    Ask(metaopt.set_machine, meshed, swing_after_a_fault, table="gen", index=gens, h_s=5.0, xds_pu=0.2),
    Ask(metaopt.create_upfc, meshed, answers.solved, line=line, **series_source),
    Ask(metaopt.drop_upfc, meshed, answers.solved, index=upfc),
    Search(metaopt.reinforce, with_overloads, catalogue=line_types),
    Search(metaopt.run_many, radial, answers.batch, study=metaopt.reconfigure, nets=alone),
]
# The other grid, and the options that take another path through the package.
OPTIONS = [
    Search(metaopt.reconfigure, radial, answers.restoration, outages=spur),
    Search(metaopt.reconfigure, radial, keep_secure=True),
    Search(metaopt.reconfigure, radial, profiles=profiles),
    Search(metaopt.reconfigure, radial, objective="energy_not_supplied"),
    Search(metaopt.reconfigure, radial, objective="load_balance"),
    Search(metaopt.reconfigure, radial, max_loading_percent=55, min_vm_pu=1.0),
    Search(metaopt.place_capacitors, meshed, tolerance=SEARCHED, count=2, max_q_mvar=one),
    Search(metaopt.place_generators, radial, tolerance=SEARCHED, objective="hosted_power", buses=buses),
    Search(metaopt.place_generators, radial, tolerance=SEARCHED, count=2, buses="sensitivity"),
    Search(metaopt.dispatch_reactive, radial, tolerance=SEARCHED),
    Search(metaopt.dispatch_reactive, meshed, tolerance=SEARCHED, objective="voltage_deviation"),
    Search(metaopt.dispatch_generation, meshed, tolerance=SEARCHED, secure_against=lines),
    Search(
        metaopt.dispatch_generation, meshed, answers.active_powers, 10 * SEARCHED, faults=fault, **swing_limit
    ),
    Search(metaopt.schedule, radial, answers.timetable, SEARCHED, profiles=profiles, **switched_for_loss),
    Ask(metaopt.hosting_capacity, with_ratings, answers.capacities, SEARCHED, buses=buses, kind="load"),
    Ask(metaopt.check_outages, with_ratings, answers.outages),
    Ask(metaopt.hosting_capacity, meshed, answers.capacities, SEARCHED, buses=buses, kind="load"),
    Ask(metaopt.loss_sensitivity, meshed, answers.factors, SEARCHED),
    Ask(metaopt.check_outages, meshed, answers.outages),
    Ask(metaopt.check_outages, with_q_limits, answers.outages),
    Ask(metaopt.reliability, meshed, answers.indices, SEARCHED, switching_time_h=1.0),
    Ask(metaopt.reliability, radial, answers.indices, SEARCHED, profiles=profiles),
    Ask(metaopt.hosting_capacity, meshed, answers.capacities, SEARCHED, buses=buses, secure_against=lines),
    Ask(metaopt.hosting_capacity, radial, answers.capacities, SEARCHED, buses=buses, secure_against="all"),
    Ask(metaopt.hosting_capacity, with_slack_gen, answers.capacities, SEARCHED, buses=buses, kind="load"),
    Ask(metaopt.check_outages, with_slack_gen, answers.outages),
    Search(metaopt.dispatch_generation, with_slack_gen, answers.prices, SEARCHED),
    Search(metaopt.dispatch_generation, meshed, tolerance=SEARCHED, profiles=profiles),
    Search(metaopt.reconfigure, radial, objective="voltage_stability"),
    Search(metaopt.reconfigure, radial, objective="fuzzy"),
    Search(metaopt.place_capacitors, radial, objective=annual_cost, count=2, catalogue=banks, buses=buses),
]
