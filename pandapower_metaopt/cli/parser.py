"""Defines the command's flags. Most map to the study's argument of the same name, and take its default."""

from __future__ import annotations

import argparse
import csv
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..problem.scenarios.outage_names import OUTAGE_TABLES
from ..search.constraints import HANDLERS
from ..studies.dispatch import dispatch_generation, dispatch_reactive
from ..studies.hosting import hosting_capacity
from ..studies.outages import check_outages
from ..studies.placement import place_capacitors, place_generators
from ..studies.reconfigure import reconfigure
from ..studies.reinforce import reinforce
from ..studies.reliability import reliability
from ..studies.schedule import schedule
from .trade_off import add_trade_off

ANALYSES = (check_outages, reliability, hosting_capacity)  # the commands that make no better net
_ELEMENTS = (
    "An element is given by its index or its name. Put a name that holds a comma in double quotes, "
    "and write one that is a number as name:12."
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="metaopt",
        description="Optimise a pandapower net.",
        epilog="Exit status: 0 for a feasible or secure result, 1 for another, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=version("pandapower-metaopt"))
    commands = parser.add_subparsers(required=True, metavar="STUDY")

    add = _optimisation(commands, reconfigure, "find the best radial switch state")
    _add_reconfiguration_flags(add)
    add(
        "--outages",
        type=elements,
        action="extend",
        metavar="LINE,NAME,trafo:I,..",
        help="restore after these fail",
    )
    add("--keep-secure", action="store_true", help="let no outage fare worse than today")

    add = _placement(commands, place_capacitors, "choose the places and sizes of capacitor banks")
    add(
        "--catalogue",
        type=Path,
        metavar="FILE",
        help="a CSV file or workbook of q_mvar or q_kvar, and cost or cost_per_kvar",
    )
    add("--min-q-mvar", type=float, metavar="MVAR")
    add(
        "--max-q-mvar", type=float, metavar="MVAR", help="a continuous range of sizes, instead of a catalogue"
    )
    add("--cost-per-kvar", type=float, metavar="PRICE")

    add = _placement(commands, place_generators, "choose the places and sizes of generators")
    add("--min-p-mw", type=float, metavar="MW")
    add("--max-p-mw", type=float, metavar="MW")
    add("--max-total-p-mw", type=float, metavar="MW")
    add("--power-factor", type=number_or_range, metavar="PF|LOW:HIGH")

    add = _optimisation(commands, reinforce, "find the cheapest lines and transformers to build")
    add(
        "--catalogue",
        type=Path,
        metavar="FILE",
        help="a CSV file or workbook of element_type, std_type, vn_kv, cost and max_parallel",
    )
    add(
        "--candidates",
        type=priced_elements,
        action="extend",
        metavar="LINE=PRICE,trafo:I=PRICE,..",
        help="branches that are drawn out of service, and may be built",
    )
    add("--reconfigure", action="store_true", help="also move the open points, where that saves money")
    _add_reconfiguration_flags(add)

    add = _optimisation(commands, dispatch_reactive, "set generator voltages, taps, shunts and UPFCs")
    add("--continuous", dest="discrete", action="store_false", help="let taps and shunts stop between steps")
    add("--no-q-limits", dest="q_limits", action="store_false", help="ignore the machines' reactive limits")
    add("--tap-setpoints", action="store_true", help="also tune the set-points of tap controllers")
    add("--upfc", type=int, metavar="N", help="how many UPFCs to place")

    add = _optimisation(commands, dispatch_generation, "find the cheapest dispatch that survives faults")
    add(
        "--fault", dest="faults", type=fault, action="append", metavar="BUS:SECONDS[:LINE]", help="may repeat"
    )
    add("--max-angle-degree", type=float, metavar="DEGREES")
    add("--continuous", dest="discrete", action="store_false", help="let taps and shunts stop between steps")

    _add_schedule(commands)

    add = _analysis(commands, check_outages, "let each element fail, and restore what can be")
    add("--outages", type=elements, action="extend", metavar="LINE,NAME,trafo:I,..", help="check only these")
    add("--max-unsupplied-mw", type=float, metavar="MW", help="an outage that loses more load is insecure")
    add("--time-limit-s", type=float, metavar="SECONDS", help="the outages that are left are not checked")
    _add_switch_flags(add)

    add = _analysis(commands, reliability, "compute SAIFI, SAIDI and the energy not supplied")
    add("--no-check-limits", dest="check_limits", action="store_false", help="let ties carry any load")
    add("--failure-rate-per-km-year", type=float, metavar="RATE", help="for lines without their own")
    add("--switching-time-h", type=float, metavar="HOURS", help="for switches without their own")
    _add_switch_flags(add)

    add = _subcommand(commands, hosting_capacity, "find how much power each bus can take").add_argument
    add("--buses", type=_elements_or(), metavar="I,NAME,..")
    add("--kind", choices=["generation", "load"])
    add("--power-factor", type=float, metavar="PF")
    add("--max-voltage-change-percent", type=float, metavar="PERCENT")
    _add_security_flag(add)

    add_trade_off(commands)
    return parser


def _add_schedule(commands: Any) -> None:
    """Add the command ``schedule``, which has no algorithm to choose."""
    purpose = "set storage, generation, taps and switches for each step of the profiles"
    add = _subcommand(commands, schedule, purpose).add_argument_group("this study").add_argument
    add("--objective", choices=["fuel_cost", "loss", "curtailment"], help="what to minimise")
    add("--reconfigure", action="store_true", help="also choose a switch state for each step")
    _add_switch_flags(add)
    add("--max-tap-changes", type=int, metavar="N", help="the most positions by which taps move in all")
    add("--continuous", dest="discrete", action="store_false", help="let taps and shunts stop between steps")
    _add_security_flag(add)
    add("--seed", type=int, metavar="N")
    add("--time-limit-s", type=float, metavar="SECONDS")


def _placement(commands: Any, study: Callable[..., Any], purpose: str) -> Callable[..., Any]:
    """Add a placement study with its shared flags, and return the function that adds its own."""
    add = _optimisation(commands, study, purpose)
    add("--count", type=int, metavar="N", help="the most units to add")
    add("--buses", type=_elements_or("sensitivity"), metavar="I,NAME,..|sensitivity")
    add("--reconfigure", action="store_true", help="search the switches at the same time")
    _add_reconfiguration_flags(add)
    return add


def _add_security_flag(add: Callable[..., Any]) -> None:
    add(
        "--secure-against",
        type=some_elements,
        action="extend",
        metavar="all|LINE,NAME,trafo:I,..",
        help="keep the limits after each of these outages; all is every line and transformer",
    )


def _add_switch_flags(add: Callable[..., Any]) -> None:
    add("--switches", type=_elements_or("all"), metavar="I,NAME,..|all", help="the switches that may move")
    add("--lines", type=_elements_or("all"), metavar="I,NAME,..|all", help="lines that may go in or out")
    add("--max-operations", type=int, metavar="N", help="the most switches to close or open")


def _add_reconfiguration_flags(add: Callable[..., Any]) -> None:
    _add_switch_flags(add)
    add("--operation-cost", type=float, metavar="COST", help="of each operation, in the objective's unit")
    add("--plan", action="store_true", help="also print the switching plan")
    add("--gain-by-operations", action="store_true", help="also print the best gain for each number of them")


def _subcommand(commands: Any, study: Callable[..., Any], purpose: str) -> Any:
    """Add and return a subcommand with the flags that all share: the net, limits, profiles and reports."""
    name = study.__name__.replace("_", "-")
    command = commands.add_parser(
        name,
        help=purpose,
        description=purpose,
        epilog=_ELEMENTS,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    command.set_defaults(study=study)
    written = (
        "the schedule as a folder of profiles" if study is schedule else "the better net, as .json or .xlsx"
    )
    command.add_argument(
        "net", metavar="NET", help="a JSON or Excel file, a folder of them, or a name in pandapower.networks"
    )
    command.add_argument(
        "--output",
        type=Path,
        metavar="PATH",
        help=f"write {written}; with a folder of nets, the folder for all results",
    )
    command.add_argument(
        "--jobs", type=int, metavar="N", help="worker processes for a folder of nets; -1 uses all cores"
    )
    add = command.add_argument_group("limits").add_argument
    add("--min-vm-pu", type=limit_by_level, metavar="PU|KV:PU,..")
    add("--max-vm-pu", type=limit_by_level, metavar="PU|KV:PU,..")
    add("--max-loading-percent", type=limit_by_level, metavar="PERCENT|KV:PERCENT,..")
    add = command.add_argument_group("profiles").add_argument
    add("--profiles", metavar="FOLDER|controllers", help="a folder of files such as load.p_mw.csv")
    add("--step-hours", type=float, metavar="HOURS", help="where the files have no times; by default 0.25")
    add = command.add_argument_group("reports").add_argument
    add("--html", type=Path, metavar="FILE", help="write the report as one page, with its map and plots")
    add("--excel", type=Path, metavar="FILE", help="write the report's tables as one workbook")
    add("--json", action="store_true", help="print the result as JSON, for scripts")
    command.add_argument("--engine", choices=["auto", "compiled", "pandapower"])
    return command


def _analysis(commands: Any, study: Callable[..., Any], purpose: str) -> Callable[..., Any]:
    """Add an analysis, which changes nothing, and return the function that adds its own flags."""
    command = _subcommand(commands, study, purpose)
    command.add_argument("--table", action="store_true", help="also print every row")
    return command.add_argument_group("this analysis").add_argument


def _optimisation(commands: Any, study: Callable[..., Any], purpose: str) -> Callable[..., Any]:
    """Add an optimising study with the search flags, and return the function that adds its own."""
    command = _subcommand(commands, study, purpose)
    add = command.add_argument
    add("--alternatives", action="store_true", help="also print the states that are real alternatives")
    _add_security_flag(add)
    add = command.add_argument_group("search").add_argument
    add("--objective", metavar="NAME", help="what to minimise")
    add("--algo", metavar="NAME", help="auto (the default), okh, exhaustive, or any other known algorithm")
    add("--seed", type=int, metavar="N")
    add("--max-evaluations", type=int, metavar="N")
    add("--time-limit-s", type=float, metavar="SECONDS")
    add("--no-polish", dest="polish", action="store_false", help="leave a named algorithm pure")
    add("--constraint-handling", choices=list(HANDLERS))
    return command.add_argument_group("this study").add_argument


def _elements_or(*words: str) -> Callable[[str], Any]:
    """Return a parser for a list of indices and names, or for one of ``words``, such as "all"."""

    def indices_or_names(text: str) -> Any:
        return text if text in words else list(map(_index_or_name, _parts(text, ",")))

    return indices_or_names


def _parts(text: str, delimiter: str) -> list[str]:
    """Split a text at the delimiter, except within double quotes."""
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return list(filter(None, map(str.strip, cells)))


def _index_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[-+]?\d+", text) else text.removeprefix("name:")


def elements(text: str) -> list[Any]:
    """Parse a list of outages such as ``3,Main Street,trafo:1``."""
    return list(map(_element, _parts(text, ",")))


def _element(text: str) -> Any:
    """Parse an index or a name, which becomes a pair if a table stands before it."""
    table, _, rest = text.partition(":")
    is_table = table in OUTAGE_TABLES or (table.isidentifier() and rest.isdecimal())
    if rest and is_table and table != "name":
        return table, _index_or_name(rest.strip())
    return _index_or_name(text)


def priced_elements(text: str) -> list[tuple[Any, float]]:
    """Parse a list of elements with their prices, such as ``181=95,New feeder=80.5,trafo:3=12``."""
    found = []
    for part in _parts(text, ",") or [text]:
        element, _, price = (each.strip() for each in part.rpartition("="))
        if not (element and re.fullmatch(r"\d+(\.\d*)?", price)):
            raise argparse.ArgumentTypeError(
                f"{part!r} is no element with its price. Write 181=95.5, with a decimal point"
            )
        found.append((_element(element), float(price)))
    return found


def some_elements(text: str) -> list[Any]:
    """Parse a list of outages that may not be empty, as an unset variable of a script would make it."""
    if not (found := elements(text)):
        raise argparse.ArgumentTypeError("name some outages, or write all")
    return found


def limit_by_level(text: str) -> float | dict[float, float]:
    """Parse one limit, or a limit for each voltage level such as ``0.4:0.9,20:0.95``."""
    if ":" not in text:
        return float(text)
    return {float(level): float(limit) for level, limit in (part.split(":") for part in text.split(","))}


def number_or_range(text: str) -> Any:
    return tuple(map(float, text.split(":"))) if ":" in text else float(text)


def fault(text: str) -> tuple[int | str, float, int | str | None]:
    """Parse ``BUS:SECONDS[:LINE]`` into the faulted bus, the clearing time and the line that trips."""
    bus, clearing_time_s, *line = _parts(text, ":")
    if len(line) > 1:
        raise ValueError(text)
    return _index_or_name(bus), float(clearing_time_s), _index_or_name(line[0]) if line else None
