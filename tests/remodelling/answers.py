"""Reads what a call returned as a flat dict, which names the elements and is in the first model's size."""

import numpy as np
import pandas as pd

import pandapower_metaopt as metaopt

GROWS_WITH_THE_GRID = (
    r"_(?:mw|mvar|mwh)(?:_before)?$|loss$|cost(?!_membership)|investment|saving"
    r"|hosted_power|energy_not_supplied"
)


def size(net):
    return net.get("size", 1.0)


def in_first_size(net, table):
    growing = table.columns[table.columns.str.contains(GROWS_WITH_THE_GRID)]
    return table.assign(**{column: table[column] / size(net) for column in growing})


def cells(table, label=""):
    return {f"{column} of {name}{label}": row[column] for name, row in table.iterrows() for column in table}


def by_name(names, table):
    """The parts of one element must agree, so each column gives its least and its greatest."""
    groups = table.groupby(np.asarray(names))
    return cells(groups.min(), ", least") | cells(groups.max(), ", greatest")


def sums_by_name(names, table):
    return cells(table.groupby(np.asarray(names)).sum())


def power_flow(net, _=None):
    """The voltages, loadings and outputs of a solved net. Outputs are shares of a transformer's rating."""
    answer = by_name(net.bus.name, net.res_bus[["vm_pu"]])
    for table in ("line", "trafo"):
        answer |= by_name(net[table].name, net[f"res_{table}"][["loading_percent"]].fillna(0) / 100)
    for table in ("ext_grid", "gen", "sgen"):
        names = net[table].name.where(net[table].name.isin(["grid", "G2", "G4", "PV"]))
        answer |= sums_by_name(names, net[f"res_{table}"][["p_mw", "q_mvar"]] / net.trafo.sn_mva.max())
    return answer


def solved(net, _):
    """For the calls that change the net."""
    metaopt.runpp(net, numba=False)
    return power_flow(net)


def study(net, result):
    """The verdict, the figures, the settings and the new units."""
    found, violations = result.net, result.violations
    figures = pd.DataFrame({"before": result.before, "after": result.after}).T.astype(float)
    answer = {"feasible": result.feasible, "engine": result.engine, **power_flow(found)}
    answer["objective"] = result.after.objective / (result.before.objective or size(net))
    answer |= cells(in_first_size(net, figures.drop(columns="objective")))
    answer |= cells(
        in_first_size(net, figures.objective[["before"]].to_frame(f"objective {result.objective}"))
    )
    answer["open"] = str(sorted(set(found.switch.name[~found.switch.closed].dropna())))
    answer["violations"] = str(
        sorted(set((violations.name + " " + violations.quantity)[violations.name > ""]))
    )
    answer |= by_name(net.trafo.name, found.trafo[["tap_pos"]])
    answer |= by_name(net.shunt.name, found.shunt.loc[net.shunt.index, ["step"]])
    for table in ("shunt", "sgen"):
        new = found[table].drop(net[table].index)
        answer |= sums_by_name(found.bus.name[new.bus], in_first_size(net, new[["p_mw", "q_mvar"]]))
    return answer


def active_powers(net, result):
    """For a dispatch that is searched. Its cost hardly depends on voltages and taps, so they are left out."""
    answer = study(net, result)
    kept = ("feasible", "violations", "objective", "p_mw of")
    return {key: value for key, value in answer.items() if key.startswith(kept) or key.endswith("before")}


def switching(net, result):
    plan = result.switching_plan()[["action", "name", "feasible"]]
    return study(net, result) | {"plan": str(plan.to_numpy().tolist())}


def restoration(net, result):
    """With the consumers that the report lists as left without supply."""
    sections = result._document(is_hurried=True).sections
    (listed,) = [content.rows for title, _, content in sections if "without supply" in title.lower()]
    return switching(net, result) | {"listed as unsupplied": listed.p_mw.sum() / size(net)}


def prices(net, result):
    return study(net, result) | by_name(net.bus.name, result.net.res_bus[["lam_p"]])


def capacities(net, table):
    return by_name(net.bus.name[table.index], in_first_size(net, pd.DataFrame(table[["p_mw", "quantity"]])))


def outages(net, check):
    table = check.table.assign(max_loading=check.table.max_loading_percent / 100)
    figures = ["interrupted_mw", "stranded_mw", "blocked_mw", "unsupplied_mw", "min_vm_pu", "max_loading"]
    table = in_first_size(net, table[["verdict", "operations", *figures]])
    return {"secure": check.secure} | by_name(check.table.name, table)


def indices(net, result):
    consumers = pd.concat([table for table in (result.loads, result.other_loads) if len(table)])
    return (
        {"saifi": result.saifi, "saidi_h": result.saidi_h, "ens_mwh": result.ens_mwh / size(net)}
        | by_name(consumers.name, consumers[["saifi", "saidi_h"]])
        | sums_by_name(result.branches.name, in_first_size(net, result.branches[["saifi", "ens_mwh"]]))
    )


def swing(net, simulation):
    return {"stable": simulation.stable, "max_angle_degree": simulation.max_angle_degree}


def number(net, value):
    return {"value": value}


def states(net, problem):
    """The order of a point's columns follows the model, so the answer is the set of all states."""
    points = np.random.default_rng(0).random((1000, problem.dimension))
    scores = problem.evaluate(points)
    table = pd.DataFrame({"loss": scores.objective / size(net), "feasible": 1.0 * (scores.violation == 0)})
    table = table.sort_values("loss")[lambda table: ~(table.loss.diff() < 1e-6)]
    return cells(table.reset_index(drop=True)) | power_flow(problem.to_net(points[scores.fitness.argmin()]))


def trials(net, comparison):
    table = comparison.trials.set_index("algo")
    return cells(pd.DataFrame({"loss": table.objective / size(net), "feasible": 1.0 * table.feasible}))


def front(net, trade_off):
    table = trade_off.table.astype(float)
    return cells(in_first_size(net, table)) | study(net, trade_off.result())


def timetable(net, schedule):
    """The figures of each step, and its power flow and charge as ``net_at`` gives them."""
    steps = schedule.steps.astype(float)
    steps = steps.assign(
        objective=steps.objective / size(net), max_loading=steps.pop("max_loading_percent") / 100
    )
    answer = {"feasible": schedule.feasible, "objective": schedule.objective / size(net)}
    answer |= cells(in_first_size(net, steps))
    for step in steps.index:
        answer |= {f"{key} at {step}": value for key, value in power_flow(schedule.net_at(step)).items()}
    return answer | cells(schedule.soc_percent.T.groupby(net.storage.name).mean() / 100)


def batch(net, table):
    figures = table[["feasible", "loss_mw", "loss_mw_before", "min_vm_pu"]].astype(float)
    assert figures.notna().all(axis=None), table.error.tolist()
    return cells(in_first_size(net, figures))


def factors(net, table):
    """Those of lines in series add up, and those of lines in parallel are alike.

    The ties are left out: once a tie is split, one part of it is a closed line, and so has a row.
    """
    lines = net.line.loc[table.index].assign(p_factor=table.p_factor, q_factor=table.q_factor)
    lines = lines[~lines.name.isin(["L54", "L73"])].drop_duplicates(["name", "length_km"])
    return sums_by_name(lines.name, lines[["p_factor", "q_factor"]])
