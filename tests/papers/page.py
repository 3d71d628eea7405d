"""Runs cases, and sets them out as Markdown."""

import math
from importlib.metadata import version

import pytest

from .cases import JUMPING_RATE, SEEDS

INTRODUCTION = f"""\
# The papers' cases beside ours

`python -m tests.papers` runs every case and writes this page, in about five minutes on one core. Lower is
better throughout. Buses and branches are numbered from 1, as in the literature.

| Column | What it holds |
|---|---|
| Printed | The paper's figure for its own algorithm, usually the best of several runs. |
| Replayed | The printed settings, solved by pandapower, and the difference from the printed figure. |
| The algorithm's name | Our version with its default options and no polish, at the paper's population and \
iterations: the median of seeds {SEEDS[0]} to {SEEDS[-1]}, where an infeasible run ranks last. |
| `auto` | The default method with its own budget, often a larger one, at seed {SEEDS[0]}. |

Our algorithms count evaluations, not iterations. An iteration costs one population; opposition adds one at
the start and one in {100 * JUMPING_RATE:.0f} % of the iterations. Each algorithm's docstring lists where it
departs from its paper.

A replay that differs from the printed figure shows only that we cannot reach that figure from what is
printed. The authors' network data, models or conventions may differ from ours in ways that a paper has no
room for. A case whose network may not be redistributed is skipped where its file is absent.

Sultana and Roy screen the tie switches before each power flow: a tie goes on if the voltage across it is
the largest, and is discarded otherwise. They do not say which switch then opens. We discard no tie, in `okh`
or elsewhere. Each has a variable that chooses where its loop opens, so every radial state stays within reach
(see [Architecture](architecture.md)). Our nearest counterpart is the annealing on frozen load currents in
`auto`. Its estimate of an exchange's gain holds the resistive voltage drop round the loop, which is akin to
their voltage across the tie, but it also counts the current moved and the loop's resistance. It only proposes
states, and power flows judge them."""

LIMITS = {
    "vm_pu": "voltage limits",
    "q_mvar": "Q limits",
    "p_mw": "P limits",
    "loading_percent": "loading limits",
}
ELEMENTS = {"vm_pu": ("bus", "buses"), "loading_percent": ("branch", "branches")}


def lines(papers):
    yield INTRODUCTION
    packages = (f"{name} {version(name)}" for name in ("pandapower", "numba", "numpy", "scipy"))
    yield f"\nThese figures come from {', '.join(packages)}."
    for paper in papers:
        yield f"\n## {paper.heading}\n\n{paper.citation}\n"
        yield (
            f"`{paper.algo}` runs a population of {paper.population} for {paper.iterations} iterations, "
            f"which is {paper.evaluations:,} evaluations.\n"
        )
        yield f"| Case | Unit | Printed | Replayed | `{paper.algo}` | `auto` |\n|---|---|---|---|---|---|"
        for case in paper.cases:
            yield row(paper, case)
        yield f"\n{paper.notes}"


def row(paper, case):
    try:
        ours = [replayed(case), median(case, paper.runs(case)), auto(case)]
    except pytest.skip.Exception:
        ours = ["skipped"] * 3
    return f"| {' | '.join([case.label, case.unit.name, written(case, case.printed), *ours])} |"


def replayed(case):
    if case.settings is None:
        return "not replayed"
    result = case.replay()
    difference = round(100 * (case.figure(result) / case.printed - 1), 2) + 0.0  # never −0.00
    return f"{written(case, case.figure(result))} ({difference:+.2f} %){verdict(result)}"


def median(case, results):
    ranked = sorted(results, key=lambda result: (not result.feasible, result.after.objective))
    return searched(case, ranked[len(ranked) // 2])


def auto(case):
    return searched(case, case.search(seed=SEEDS[0], max_evaluations=case.auto_evaluations))


def searched(case, result):
    best = result.history[["objective", "violation"]]
    stuck = " (no gain on the start)" * best.iloc[-1].equals(best.iloc[0])
    return f"{written(case, case.figure(result))}{stuck}{verdict(result)}"


def written(case, figure):
    return f"{figure:,.{case.unit.decimals}f}"


def verdict(result):
    broken = [breach(quantity, rows) for quantity, rows in result.violations.groupby("quantity")]
    return f", **infeasible**: {'; '.join(broken)}" if broken else ""


def breach(quantity, rows):
    worst = rows.value[(rows.value - rows.limit).abs().idxmax()]
    if quantity == "max_angle_degree":
        return "loses synchronism" if math.isinf(worst) else f"a rotor swings to {worst:.1f}°"
    elements = ELEMENTS.get(quantity, ("generator", "generators"))[len(rows) > 1]
    return f"{LIMITS[quantity]} at {len(rows)} {elements}" + f" ({worst:.4f} pu)" * (quantity == "vm_pu")
