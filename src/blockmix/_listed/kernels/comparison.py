"""A partition's kernel beside the chain itself and beside a random partition's."""

from dataclasses import dataclass
from typing import NamedTuple

from blockmix._listed.bounds.certificate import Certificate
from blockmix._listed.chain.chain import Chain
from blockmix._listed.kernels.averaged import Averaged, ListedKernel, averaged
from blockmix._listed.kernels.relaxation import relaxation_time
from blockmix._listed.kernels.total_variation import TotalVariation, worst_case_tv
from blockmix._listed.partition.objectives import Mixture, Objective
from blockmix._listed.search.result import Partition
from blockmix._runtime.arrays import Ints

TV_STEP = 10  # The time at which the paper compares kernels.


class Mixing(NamedTuple):
    """How fast one kernel mixes, per iteration."""

    kernel: ListedKernel
    relaxation_time: float
    distance: TotalVariation


@dataclass(frozen=True, eq=False)
class Comparison:
    """All that the command and the report say about one partition.

    `tightened` is the certificate with the tighter bound, where one was asked for.
    """

    chain: Chain
    objective: Objective
    best: Partition
    random: Partition
    tightened: Certificate | None
    chain_mixing: Mixing
    best_mixing: Mixing
    random_mixing: Mixing

    @property
    def lower_bound(self) -> float:
        return max(self.best.lower_bound, self.tightened.lower_bound if self.tightened else 0.0)


def kernel_for(chain: Chain, labels: Ints, objective: Objective) -> Averaged:
    """The kernel that an objective designs: the mixture for H, and otherwise GP."""
    if isinstance(objective, Mixture):
        return averaged(chain, labels, "mixture", weight=objective.weight)
    return averaged(chain, labels)


def compare(
    chain: Chain,
    objective: Objective,
    best: Partition,
    random: Partition,
    tightened: Certificate | None = None,
    steps: int = TV_STEP,
) -> Comparison:
    """Measure the three kernels, with distances up to `steps`."""
    kernels: list[ListedKernel] = [
        kernel_for(chain, found.labels, objective) for found in (best, random)
    ]
    measured = (Mixing(K, relaxation_time(K), worst_case_tv(K, steps)) for K in (chain, *kernels))
    return Comparison(chain, objective, best, random, tightened, *measured)
