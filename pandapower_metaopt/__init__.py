"""Hand in a pandapower net, and get back a better one."""

from importlib.metadata import version

from . import controls, networks, plotting, testing
from ._utils import compilation as compilation
from ._utils.errors import MetaoptError, MetaoptWarning
from ._utils.plugins import algorithms, hookimpl, objectives, register
from .controls.placement.sensitivity import loss_sensitivity
from .elements.powerflow import runpp
from .elements.upfc import create_upfc, drop_upfc
from .elements.zip_loads import set_zip_load
from .engine.state import State
from .problem.objectives.annual_cost import AnnualCost
from .problem.objectives.fuzzy import Fuzzy
from .report.results.comparison import Comparison
from .report.results.hosting import HostingCapacity
from .report.results.outages.result import OutageCheck
from .report.results.reliability import Reliability
from .report.results.result import Result
from .report.results.schedule.result import Schedule
from .report.results.trade_off.result import TradeOff
from .search.opposition import opposite
from .search.run import Progress
from .search.scores import Scores
from .studies.compare import compare
from .studies.dispatch import dispatch_generation, dispatch_reactive
from .studies.hosting import hosting_capacity
from .studies.many.run import run_many
from .studies.optimize import optimize
from .studies.outages import check_outages
from .studies.placement import place_capacitors, place_generators
from .studies.problem import Problem
from .studies.reconfigure import reconfigure
from .studies.reinforce import reinforce
from .studies.reliability import reliability
from .studies.schedule import schedule
from .studies.trade_off import trade_off
from .transient.fault import Fault
from .transient.machines import set_machine
from .transient.simulation import Simulation, critical_clearing_time, simulate_fault

__version__ = version("pandapower-metaopt")
__all__ = [
    "AnnualCost",
    "Comparison",
    "Fault",
    "Fuzzy",
    "HostingCapacity",
    "MetaoptError",
    "MetaoptWarning",
    "OutageCheck",
    "Problem",
    "Progress",
    "Reliability",
    "Result",
    "Schedule",
    "Scores",
    "Simulation",
    "State",
    "TradeOff",
    "algorithms",
    "check_outages",
    "compare",
    "controls",
    "create_upfc",
    "critical_clearing_time",
    "dispatch_generation",
    "dispatch_reactive",
    "drop_upfc",
    "hookimpl",
    "hosting_capacity",
    "loss_sensitivity",
    "networks",
    "objectives",
    "opposite",
    "optimize",
    "place_capacitors",
    "place_generators",
    "plotting",
    "reconfigure",
    "register",
    "reinforce",
    "reliability",
    "run_many",
    "runpp",
    "schedule",
    "set_machine",
    "set_zip_load",
    "simulate_fault",
    "testing",
    "trade_off",
]
