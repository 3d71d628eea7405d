"""Runs each study on real grids, as a new user would: python -m tests.sweep [NET ...] [--share COMMIT]

Each must give a result that pandapower confirms, or a MetaoptError that says what to do. Without names it
takes every net in pandapower.networks up to 3,000 buses, and a sample of SimBench. With --share it
takes that commit's share of them, as CI does.
"""

import argparse
import copy
import inspect
import sys
import time
import traceback
import warnings
from collections import Counter

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.topology import unsupplied_buses

import pandapower_metaopt as metaopt

from . import checks, nets, shares, shortcuts

MOST_BUSES = 3000
# One in so many nets is tried for a commit, which takes about a minute.
SHARE_PARTS = 15
TIME_LIMIT_S = 2
FAR_OVER_S = 3 * TIME_LIMIT_S
SIMBENCH = [
    "1-LV-rural1--0-sw",
    "1-LV-urban6--2-sw",
    "1-MV-rural--0-sw",
    "1-MV-urban--1-sw",
    "1-MV-comm--2-no_sw",
    "1-MVLV-semiurb-3.202-1-sw",
    "1-HVMV-mixed-1.105-0-sw",
]
STUDIES = [metaopt.reconfigure, metaopt.place_capacitors, metaopt.place_generators, metaopt.dispatch_reactive]
REMEDIES = ("Add", "Check", "Correct", "Fill", "Give", "Mend", "Name", "Pass", "Set", "Use")


def built_in_names():
    """The functions that make a net without being told anything."""
    return [
        name
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind == parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    ]


def studies_for(net):
    if len(net.poly_cost) or len(net.pwl_cost):
        return [*STUDIES, metaopt.dispatch_generation]
    return STUDIES


def assert_confirmed(net, result):
    """Applying the result and running pandapower gives its figures, and the same buses have supply.

    pandapower begins from its usual start, unless a note of the result tells the user to give it another.
    """
    changed = copy.deepcopy(net)
    result.apply(changed)
    start = {}
    if any("init_vm_pu=result.net.res_bus.vm_pu" in note for note in result.notes):
        start = {"init_vm_pu": result.net.res_bus.vm_pu, "init_va_degree": result.net.res_bus.va_degree}
    pp.runpp(changed, run_control=True, max_iteration=30, numba=False, lightsim2grid=False, **start)
    assert unsupplied_buses(changed) == unsupplied_buses(net), "other buses have supply"
    np.testing.assert_allclose(result.net.res_bus.vm_pu, changed.res_bus.vm_pu, atol=1e-6)
    loadings = np.hstack([changed[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")])
    figures = {
        "loss_mw": checks.loss_mw(changed),
        "min_vm_pu": changed.res_bus.vm_pu.min(),
        "max_vm_pu": changed.res_bus.vm_pu.max(),
        "max_loading_percent": loadings[np.isfinite(loadings)].max(initial=0),
    }
    for name, value in figures.items():
        ours = result.after[name]
        assert ours == pytest.approx(value, rel=1e-5, abs=1e-6), f"{name} is {ours}, pandapower's {value}"


def assert_says_what_to_do(error):
    assert any(f". {verb} " in str(error) for verb in REMEDIES), f"no remedy in: {error}"


def try_study(study, net):
    """The verdict, what to say of it, and the study's seconds. Raises if the study fails its user."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = study(net, seed=0, time_limit_s=TIME_LIMIT_S)
    except metaopt.MetaoptError as error:
        assert_says_what_to_do(error)
        return "refused", str(error), time.perf_counter() - started
    time_s = time.perf_counter() - started
    assert_confirmed(net, result)
    words = [
        f"{result.before.objective:.6g} to {result.after.objective:.6g}",
        f"{len(result.changes)} changes",
        "feasible" if result.feasible else f"{len(result.violations)} violations",
        *dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught),
    ]
    return "confirmed", ", ".join(words), time_s


def main(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NET")
    parser.add_argument("--share", metavar="COMMIT")
    given = parser.parse_args(arguments)
    names = given.names or built_in_names() + SIMBENCH
    if given.share:
        names = shares.share(names, SHARE_PARTS, given.share)
        print(f"The share of commit {given.share}: {', '.join(names)}", flush=True)
    warnings.simplefilter("ignore")
    shortcuts.install()
    for study in STUDIES:  # so that compiling counts against no net
        study(nets.random_net(0), max_evaluations=2000)
    counts = Counter()
    for name in names:
        nets._cached.cache_clear()  # the large ones would fill the memory
        try:
            net = nets.load(name)
        except pytest.skip.Exception as reason:
            print(f"{name}: skipped: {reason}")
            continue
        if not given.names and len(net.bus) > MOST_BUSES:
            print(f"{name}: left out for its {len(net.bus)} buses")
            continue
        counts["nets"] += 1
        for study in studies_for(net):
            try:
                verdict, words, time_s = try_study(study, net)
            except Exception:
                verdict, words, time_s = "FAILED", traceback.format_exc(), np.nan
            verdicts = [verdict, "OVERRAN"] if time_s > FAR_OVER_S else [verdict]
            counts.update(verdicts)
            print(f"{name} {study.__name__}: {', '.join(verdicts)} in {time_s:.1f} s: {words}", flush=True)
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
    return 1 if counts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
