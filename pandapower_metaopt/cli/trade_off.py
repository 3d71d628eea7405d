"""Offers ``metaopt trade-off STUDY NET``, which takes the flags of that study's own command."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from .._utils.tables import Net
from ..report.results.result import Result
from ..report.results.trade_off.result import TradeOff
from ..studies.trade_off import may_return_result, trade_off

_PURPOSE = "show the choices between two to four objectives of a study"


def add_trade_off(commands: Any) -> None:
    """Add the command, with a subcommand for each study among the ``commands`` that returns a result."""
    studies = {
        name: each for name, each in commands.choices.items() if may_return_result(each.get_default("study"))
    }
    command = commands.add_parser("trade-off", help=_PURPOSE, description=_PURPOSE)
    subcommands = command.add_subparsers(required=True, metavar="STUDY")
    for name, own in studies.items():
        subcommand = subcommands.add_parser(
            name,
            parents=[own],
            add_help=False,
            help=own.description,
            description=_PURPOSE,
            epilog=own.epilog,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        add = subcommand.add_argument_group("the trade-off").add_argument
        add(
            "--objectives", type=_names, required=True, metavar="NAME,NAME,..", help="in place of --objective"
        )
        add("--points", type=int, metavar="N", help="the rows of a continuous front")
        add("--row", type=int, metavar="N", help="print this row, and use it in place of the compromise")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def front_and_choice(
    study: Callable[..., Result], net: Net, row: int | None, arguments: dict[str, Any]
) -> tuple[TradeOff, Result]:
    """Return the front, and the result of the chosen row. Of an empty front, that is the nearest state."""
    front = trade_off(study, net, **arguments)
    return front, front.nearest or front.result(row)
