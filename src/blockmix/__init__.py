"""Make slow Markov chains mix fast by averaging within well-chosen blocks.

The public interface is `__all__`, with `blockmix.models` and `blockmix.plot`. Names load on
first use, so that `blockmix --help` needs neither SciPy nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from blockmix._runtime.errors import InputError, InputWarning

if TYPE_CHECKING:
    from blockmix import models, plot
    from blockmix._api.cases import infer_cases
    from blockmix._api.infer import infer
    from blockmix._api.most_probable import most_probable
    from blockmix._api.select import select_variables
    from blockmix._io.chains import read_chain
    from blockmix._io.graph.models import read_model
    from blockmix._listed.bounds.certificate import certify
    from blockmix._listed.chain.chain import Chain
    from blockmix._listed.kernels.averaged import averaged
    from blockmix._listed.kernels.relaxation import relaxation_time
    from blockmix._listed.kernels.sampling import sample
    from blockmix._listed.kernels.total_variation import worst_case_tv
    from blockmix._listed.kernels.variance import asymptotic_variance
    from blockmix._listed.partition.objectives import (
        Discounted,
        Horizon,
        Mixture,
        OneStep,
        Relaxation,
    )
    from blockmix._listed.partition.scoring import disagreement, lag_profile, normalized_cut, score
    from blockmix._listed.search.partition import partition
    from blockmix._listed.spectrum.dense import projection_masses
    from blockmix._targets.density.sampler import sample_binary, sample_discrete
    from blockmix._targets.graph.model.factor_graph import FactorGraph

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
    "infer_cases",
    "lag_profile",
    "models",
    "most_probable",
    "normalized_cut",
    "partition",
    "plot",
    "projection_masses",
    "read_chain",
    "read_model",
    "relaxation_time",
    "sample",
    "sample_binary",
    "sample_discrete",
    "score",
    "select_variables",
    "worst_case_tv",
]
__version__ = "0.1.0"

_HOMES = {
    "Chain": "_listed.chain.chain",
    "Discounted": "_listed.partition.objectives",
    "FactorGraph": "_targets.graph.model.factor_graph",
    "Horizon": "_listed.partition.objectives",
    "Mixture": "_listed.partition.objectives",
    "OneStep": "_listed.partition.objectives",
    "Relaxation": "_listed.partition.objectives",
    "asymptotic_variance": "_listed.kernels.variance",
    "averaged": "_listed.kernels.averaged",
    "certify": "_listed.bounds.certificate",
    "disagreement": "_listed.partition.scoring",
    "infer": "_api.infer",
    "infer_cases": "_api.cases",
    "lag_profile": "_listed.partition.scoring",
    "most_probable": "_api.most_probable",
    "normalized_cut": "_listed.partition.scoring",
    "partition": "_listed.search.partition",
    "projection_masses": "_listed.spectrum.dense",
    "read_chain": "_io.chains",
    "read_model": "_io.graph.models",
    "relaxation_time": "_listed.kernels.relaxation",
    "sample": "_listed.kernels.sampling",
    "sample_binary": "_targets.density.sampler",
    "sample_discrete": "_targets.density.sampler",
    "score": "_listed.partition.scoring",
    "select_variables": "_api.select",
    "worst_case_tv": "_listed.kernels.total_variation",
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
