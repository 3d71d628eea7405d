"""Offers the built-in ask-and-tell algorithms under the names that ``algo`` takes. Each has its own file."""

from __future__ import annotations

from ..._utils.plugins import Offers, hookimpl
from .biogeography import Biogeography
from .differential_evolution import DifferentialEvolution
from .gravitational_search import GravitationalSearch
from .grey_wolf import GreyWolf
from .krill_herd import KrillHerd
from .lshade import LShade
from .modified_grey_wolf import ModifiedGreyWolf
from .nsga2 import Nsga2
from .oppositional_differential_evolution import OppositionalDifferentialEvolution
from .oppositional_krill_herd import OppositionalKrillHerd


@hookimpl
def metaopt_algorithms() -> Offers:
    return {
        "kh": KrillHerd,
        "okh": OppositionalKrillHerd,
        "de": DifferentialEvolution,
        "ode": OppositionalDifferentialEvolution,
        "gwo": GreyWolf,
        "mgwo": ModifiedGreyWolf,
        "bbo": Biogeography,
        "gsa": GravitationalSearch,
        "lshade": LShade,
        "nsga2": Nsga2,
    }
