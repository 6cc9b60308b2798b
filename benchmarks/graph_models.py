"""The public graphical models, each with its evidence and its published marginals."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import DEFAULT_DATA

import blockmix as bm
from blockmix._io.graph.evidence import read_evidence
from blockmix._targets.graph.exact.orders import searches
from blockmix._targets.graph.model.factor_graph import contents
from blockmix._targets.graph.model.simplify import Simplified, simplify

BIF = ("asia", "alarm", "win95pts", "hailfinder", "andes", "pathfinder", "pigs", "munin", "link")
UAI = (
    *("Alchemy_11", "CSP_12", "DBN_11", "Grids_11", "Grids_15", "Grids_16", "Grids_18"),
    *("ObjectDetection_11", "Pedigree_11", "Pedigree_13", "Promedus_11", "Promedus_19"),
    *("Promedus_24", "Segmentation_11", "linkage_11", "linkage_16", "linkage_24"),
)
NAMES = BIF + UAI


class PublicModel(NamedTuple):
    """`published` lists every state of every variable, as `flat` does for a result."""

    path: Path
    graph: bm.FactorGraph
    evidence: dict
    published: np.ndarray
    simplified: Simplified

    def whole(self, marginals):
        """The marginals of `simplified.factors`, as those of the whole model."""
        _, _, cardinalities, free, possible = self.simplified
        whole = possible.astype(float)
        whole[possible & np.repeat(free, cardinalities)] = marginals
        return whole

    def errors(self, marginals):
        """The total-variation error of each variable that is not observed."""
        starts = contents(self.graph).naming.state_starts[:-1]
        errors = np.add.reduceat(np.abs(marginals - self.published), starts) / 2
        return errors[[name not in self.evidence for name in self.graph.variables]]

    def text(self):
        opener = gzip.open if self.path.suffix == ".gz" else open
        with opener(self.path, "rt") as file:
            return file.read()


def flat(by_variable):
    """`result.marginals` or `result.mcse` as one array."""
    return np.concatenate(list(by_variable.values()))


def forget_plans(graph):
    """Make the next query pay for its planning."""
    contents(graph).plans.clear()
    searches.clear()


def load(name, data=DEFAULT_DATA):
    """A model by its name, such as "Grids_11" or "alarm"."""
    stem = data / "models" / "uai" / f"{name}.uai"
    path, evidence_path = stem, f"{stem}.evid"
    if not path.exists():
        stem = data / "models" / "bif" / f"{name}.bif"
        path, evidence_path = Path(f"{stem}.gz"), f"{stem}.evid.json"
    graph = bm.read_model(path)
    naming, factors = contents(graph).naming, contents(graph).factors
    observed = read_evidence(evidence_path, naming)
    evidence = {naming.variables[j]: naming.states(j)[k] for j, k in observed.items()}
    numbers = np.array(Path(f"{stem}.MAR").read_text().split()[2:], float)
    counts = naming.state_starts[:-1] + np.arange(len(naming.variables))
    if not np.array_equal(numbers[counts], factors.cardinalities):
        raise ValueError(f"{stem}.MAR is not about this model.")
    published = np.delete(numbers, counts)
    return PublicModel(path, graph, evidence, published, simplify(factors, observed))
