"""Make slow Markov chains mix fast by averaging within well-chosen blocks.

The public interface is `__all__`, with `blockmix.models` and `blockmix.plot`. Names load on
first use, so that `blockmix --help` needs neither SciPy nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from blockmix._runtime.errors import InputError, InputWarning

if TYPE_CHECKING:
    from blockmix import models, plot
    from blockmix._bounds.certificate import certify
    from blockmix._chain.chain import Chain
    from blockmix._fronts.infer import infer
    from blockmix._fronts.select import select_variables
    from blockmix._io.chains import read_chain
    from blockmix._io.graph.models import read_model
    from blockmix._kernels.averaged import averaged
    from blockmix._kernels.relaxation import relaxation_time
    from blockmix._kernels.sampling import sample
    from blockmix._kernels.total_variation import worst_case_tv
    from blockmix._kernels.variance import asymptotic_variance
    from blockmix._partition.objectives import Discounted, Horizon, Mixture, OneStep, Relaxation
    from blockmix._partition.scoring import disagreement, lag_profile, normalized_cut, score
    from blockmix._search.partition import partition
    from blockmix._spectrum.dense import projection_masses
    from blockmix._targets.density.sampler import sample_binary
    from blockmix._targets.graph.factor_graph import FactorGraph

__all__ = [
    "Chain",
    "Discounted",
    "FactorGraph",
    "Horizon",
    "InputError",
    "InputWarning",
    "Mixture",
    "OneStep",
    "Relaxation",
    "asymptotic_variance",
    "averaged",
    "certify",
    "disagreement",
    "infer",
    "lag_profile",
    "models",
    "normalized_cut",
    "partition",
    "plot",
    "projection_masses",
    "read_chain",
    "read_model",
    "relaxation_time",
    "sample",
    "sample_binary",
    "score",
    "select_variables",
    "worst_case_tv",
]
__version__ = "0.1.0"

_HOMES = {
    "Chain": "_chain.chain",
    "Discounted": "_partition.objectives",
    "FactorGraph": "_targets.graph.factor_graph",
    "Horizon": "_partition.objectives",
    "Mixture": "_partition.objectives",
    "OneStep": "_partition.objectives",
    "Relaxation": "_partition.objectives",
    "asymptotic_variance": "_kernels.variance",
    "averaged": "_kernels.averaged",
    "certify": "_bounds.certificate",
    "disagreement": "_partition.scoring",
    "infer": "_fronts.infer",
    "lag_profile": "_partition.scoring",
    "normalized_cut": "_partition.scoring",
    "partition": "_search.partition",
    "projection_masses": "_spectrum.dense",
    "read_chain": "_io.chains",
    "read_model": "_io.graph.models",
    "relaxation_time": "_kernels.relaxation",
    "sample": "_kernels.sampling",
    "sample_binary": "_targets.density.sampler",
    "score": "_partition.scoring",
    "select_variables": "_fronts.select",
    "worst_case_tv": "_kernels.total_variation",
}


def __dir__() -> list[str]:
    return sorted(__all__)


def _load(name: str) -> Any:
    if name in ("models", "plot"):
        return importlib.import_module(f"blockmix.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'blockmix' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"blockmix.{_HOMES[name]}"), name)
    return value


if not TYPE_CHECKING:  # A visible __getattr__ would hide misspelt names from type checkers.
    __getattr__ = _load
