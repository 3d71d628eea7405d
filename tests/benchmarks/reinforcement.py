"""Reinforcement, against a script of rules over runpp, in processor time on one thread."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_metaopt as metaopt

from .. import reinforcements as grids
from .measuring import Row, one_thread, peak_mb
from .reinforcement_rules import Script


def processor_seconds(function, *arguments, **options):
    started = time.process_time()
    value = function(*arguments, **options)
    return time.process_time() - started, value


def plan(case, **options):
    """Return the seconds that a plan takes, and its cost."""
    with one_thread():
        taken_s, result = processor_seconds(
            metaopt.reinforce, case.net, case.catalogue, case.profiles, seed=0, **case.limits, **options
        )
    assert result.feasible
    return taken_s, result.after.investment


def reinforcements():
    plan(grids.small_grid(1, lines=6, ties=2), reconfigure=True)  # loads the kernels
    for name in ("street", "mv_rural", "oberrhein", "schutterwald"):
        case, work = getattr(grids, name)(), f"`reinforce`, `{name}`"
        script = Script(case)
        script.next_rule()  # compiles pandapower's own kernels
        script_s, script_cost = processor_seconds(script.run)
        assert grids.holds(script.net, case)
        runpp_s = min(processor_seconds(pp.runpp, script.net)[0] for _ in range(8))
        taken_s, cost = min(plan(case) for _ in range(2))
        detail = f"{taken_s:.2f} s, {script_s / taken_s:.1f} times as fast as the script; "
        yield Row(
            work, taken_s / runpp_s, "`runpp` calls", f"{detail}costs {cost:,.2f} against {script_cost:,.2f}"
        )
        if name in ("mv_rural", "oberrhein"):
            taken_s, cost = plan(case, reconfigure=True)
            yield Row(
                f"{work}, with switches",
                taken_s / runpp_s,
                "`runpp` calls",
                f"{taken_s:.2f} s; costs {cost:,.2f}",
            )


def towns(count):
    """Copies of ``schutterwald`` in one net, each with its chargers at other houses."""
    case = grids.schutterwald()
    net, rng, shift = case.net, np.random.default_rng(0), 10_000
    is_charger = net.load.name == "charger"
    ends = {"bus", "from_bus", "to_bus", "hv_bus", "lv_bus", "element"}
    for table in ("bus", "line", "trafo", "switch", "ext_grid", "load"):
        own, copies = net[table].astype(dict.fromkeys(ends & set(net[table]), int)), []
        for number in range(count):
            if table == "load" and number:
                own.loc[is_charger, "bus"] = rng.choice(own.bus[~is_charger], is_charger.sum(), replace=False)
            moved = {name: own[name] + number * shift for name in ends & set(own)}
            copies.append(own.assign(**moved).set_axis(own.index + number * shift))
        net[table] = pd.concat(copies)
    pp.reset_results(net)
    return case._replace(profiles=grids.scaling(net, "load", evening=1.0))


def write_seconds(count, path):
    plan(grids.street())
    Path(path).write_text(str(plan(towns(count))[0]))


def reinforcement_growth():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "seconds"
        for count in (1, 10):
            mb = peak_mb(f"from {__name__} import write_seconds; write_seconds({count}, {str(path)!r})")
            figures.append((float(path.read_text()), mb))
    (small_s, small_mb), (large_s, large_mb) = figures
    work = "`reinforce`, ten times `schutterwald`"
    yield Row(work, large_s / small_s, "times as long", f"{large_s:.1f} s against {small_s:.1f} s")
    yield Row(f"{work}, peak memory", large_mb, "MB", f"against {small_mb:,.0f} MB")


BENCHMARKS = [reinforcements, reinforcement_growth]
