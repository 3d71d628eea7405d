"""Large grids and long profiles, and how time and memory grow with them."""

import pandapower_metaopt as metaopt

from .. import nets
from .measuring import Row, in_runpp_calls, peak_mb, peak_memory, seconds, timed

YEAR = 35_040  # quarter hours
SIMBENCH = "1-MV-rural--0-sw"


def large_grid():
    net, work = nets.load("feeder10560"), "`reconfigure`, `feeder10560`"
    yield in_runpp_calls(work, net, lambda: metaopt.reconfigure(net, seed=0))
    yield peak_memory(work, "metaopt.reconfigure(nets.load('feeder10560'))")


def large_page():
    net, rounds = nets.load("feeder10560"), []
    for _ in range(3):
        study_s, result = timed(metaopt.reconfigure, net, seed=0)
        rounds.append((study_s, *timed(result.to_html)))
    study_s, page_s, page = map(min, zip(*rounds, strict=True))
    yield Row(
        "The page of `feeder10560`", page_s / study_s, "times as long as its study", detail=f"{page_s:.2f} s"
    )
    yield Row("The page of `feeder10560`", len(page.encode()) / 1e6, "MB", detail="plotly included")


def whole_year():
    net, work = nets.load(SIMBENCH), f"`reconfigure`, `{SIMBENCH}` over its year"
    profiles = nets.simbench_year(net)
    yield in_runpp_calls(work, net, lambda: metaopt.reconfigure(net, profiles=profiles, seed=0))
    study = f"net = nets.load({SIMBENCH!r}); metaopt.reconfigure(net, profiles=nets.simbench_year(net))"
    yield peak_memory(work, study)


def growth():
    """Time as a multiple of the usual size's, which is the middle one."""
    for what, sizes, given in [
        ("buses", (100, 1000, 10_000), "net, profiles = nets.district({}), None"),
        (
            "steps",
            (YEAR // 10, YEAR, 10 * YEAR),
            "net = nets.district(100); profiles = nets.daily_profiles(net, {})",
        ),
    ]:
        study = "metaopt.reconfigure(net, profiles=profiles, seed=0)"
        times_s = [_warm_seconds(given.format(size), study) for size in sizes]
        for size, time_s in zip(sizes, times_s, strict=True):
            detail = f"{time_s:.2f} s, {peak_mb(f'{given.format(size)}; {study}'):,.0f} MB"
            yield Row(
                f"`reconfigure`, {size:,} {what}",
                time_s / times_s[1],
                f"times as long as for {sizes[1]:,} {what}",
                detail=detail,
            )


def _warm_seconds(given, study):
    """Both are code, since the memory is measured in another process."""
    names = {"metaopt": metaopt, "nets": nets}
    exec(given, names)
    return seconds(lambda: exec(study, names), repeats=1)


def time_limit():
    net, limit_s = nets.district(10_000), 2.0
    for algo in ("auto", "okh"):
        metaopt.reconfigure(net, algo=algo, max_evaluations=100)
        whole_s = seconds(
            lambda algo=algo: metaopt.reconfigure(net, algo=algo, time_limit_s=limit_s), repeats=1
        )
        work = f"`{algo}` on 10,000 buses, past a limit of {limit_s:g} s"
        yield Row(work, max(0, whole_s - limit_s), "s", detail="the final solve included")


BENCHMARKS = [large_grid, large_page, whole_year, growth, time_limit]
