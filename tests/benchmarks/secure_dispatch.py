"""A dispatch that is secure against all outages, against a loop that only checks them once with runpp."""

import copy
import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandapower as pp

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.security.set_points import CUT_SHORT

from .. import pglib
from .measuring import ROOT, Row

SAMPLE = 200  # of more outages than this, the loop solves evenly spaced ones, and its time is scaled up
LOADING_PERCENT = {"case118_ieee": 150.0, "case1354_pegase": 200.0}


def rated(name, has_q_limits):
    """A PGLib case with ratings raised so far that some outages bind, and few are hopeless."""
    net = pglib.load(name)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = LOADING_PERCENT.get(name, 100.0)
    for table in () if has_q_limits else ("gen", "ext_grid"):
        net[table]["min_q_mvar"], net[table]["max_q_mvar"] = -1e4, 1e4
    return net


def loop_seconds(net):
    net = copy.deepcopy(net)
    outages = [(table, row) for table in ("line", "trafo") for row in net[table].index]
    sample = outages[:: 1 + len(outages) // SAMPLE]
    pp.runpp(net, lightsim2grid=False)
    started = time.process_time()
    for table, row in sample:
        net[table].loc[row, "in_service"] = False
        with suppress(pp.LoadflowNotConverged):
            pp.runpp(net, lightsim2grid=False)
        net[table].loc[row, "in_service"] = True
    return (time.process_time() - started) * len(outages) / len(sample)


def measured(name, has_q_limits):
    """The figures of one study, in processor time. The memory is that of the whole process."""
    metaopt.dispatch_generation(rated("case14_ieee", True), secure_against=[3], seed=0)
    net, started = rated(name, has_q_limits), time.process_time()
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    study_s = time.process_time() - started
    peak_mb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    insecure = len(result.violations[["outage_type", "outage_index"]].dropna().drop_duplicates())
    outages = f"{len(result.binding_outages)} bind, {insecure} stay insecure"
    ending = ", cut short" if CUT_SHORT in result.notes else ""
    return (
        study_s,
        loop_seconds(result.net),
        peak_mb,
        f"{outages}; costs {result.after.objective:,.0f}{ending}",
    )


def rows(name):
    for has_q_limits in (False, True):
        code = f"import json, {__name__} as b; print(json.dumps(b.measured({name!r}, {has_q_limits})))"
        done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
        study_s, loop_s, peak_mb, outcome = json.loads(done.stdout.splitlines()[-1])
        yield Row(
            f"`{name}`, {'with' if has_q_limits else 'without'} Q limits",
            study_s / loop_s,
            "times the loop",
            f"{study_s:.1f} s against {loop_s:.1f} s, {peak_mb:.0f} MB; {outcome}",
        )


def secure_dispatch():
    return rows("case118_ieee")


def large_secure_dispatch():
    return rows("case1354_pegase")


BENCHMARKS = [secure_dispatch, large_secure_dispatch]
