"""The package's public interface as plain data. Run at a release, this writes what later ones must keep."""

import dataclasses
import inspect
import json
import re
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli.parser import build_parser

MODULES = {"": metaopt} | {
    f"{name}.": getattr(metaopt, name) for name in ("controls", "networks", "plotting", "testing")
}
MADE_BY_STUDIES = (
    "Result",
    "Comparison",
    "Simulation",
    "State",
    "OutageCheck",
    "Reliability",
    "HostingCapacity",
    "Schedule",
    "TradeOff",
)


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def names():
    """By dotted name: its parameters, or None if it is not called."""
    found = {}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            value = getattr(module, name)
            is_class = inspect.isclass(value)
            is_called = inspect.isfunction(value) or (
                is_class and name not in MADE_BY_STUDIES and not issubclass(value, Exception)
            )
            found[prefix + name] = parameters(value) if is_called else None
            if is_class and not issubclass(value, Exception):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                for member in sorted({*dir(value), *(field.name for field in fields)}):
                    is_pandas = issubclass(value, pd.DataFrame) and member not in vars(value)
                    if not member.startswith("_") and not is_pandas:
                        method = getattr(value, member, None)
                        found[f"{prefix}{name}.{member}"] = (
                            parameters(method) if inspect.isfunction(method) else None
                        )
    for name, factory in metaopt.algorithms().items():
        found[f"algo={name}"] = parameters(factory) if inspect.isclass(factory) else None
    return found | {f"objective={name}": None for name in metaopt.objectives()}


def flags():
    (commands,) = (each.choices for each in build_parser()._actions if isinstance(each.choices, dict))
    return {name: sorted(command._option_string_actions) for name, command in commands.items()}


def options():
    """Those that hide behind ``**options``, as the refusal of an unknown one lists them."""
    found = {}
    for call in (metaopt.optimize, metaopt.Problem):
        try:
            call(pp.create_empty_network(), [], unknown=None)
        except metaopt.MetaoptError as error:
            found[call.__name__] = re.search(r"It takes: ([^.]*)", str(error))[1].split(", ")
    return found


def examples(root):
    pages = [root / "README.md", *sorted(root.glob("docs/*.md"))]
    found = {page.name: re.findall(r"(?ms)^```python\n(.*?)^```$", page.read_text("utf-8")) for page in pages}
    return {name: blocks for name, blocks in found.items() if blocks}


def net_with_upfcs():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [40.0, 60.0], 10.0)
    for ends in ((0, 1), (1, 2), (0, 2)):
        pp.create_line(net, *ends, 30.0, "243-AL1/39-ST1A 110.0")
    metaopt.set_zip_load(net, "composite")
    metaopt.create_upfc(net, 0, p_mw=55, q_mvar=8, name="set-points")
    metaopt.create_upfc(net, 2, 2, vm_series_pu=0.05, va_series_degree=-80, vm_shunt_pu=1.0, name="sources")
    metaopt.runpp(net, numba=False)
    return net


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    interface = {"names": names(), "flags": flags(), "options": options()}
    (folder / "interface.json").write_text(json.dumps(interface) + "\n")
    (folder / "examples.json").write_text(json.dumps(examples(Path.cwd()), indent=0) + "\n")
    pp.to_json(net_with_upfcs(), str(folder / "upfcs.json"), indent=None)
    pp.to_excel(net_with_upfcs(), str(folder / "upfcs.xlsx"))
