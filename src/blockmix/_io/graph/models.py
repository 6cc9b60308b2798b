"""Model files, told apart by their content."""

import os
import re

from blockmix._io.graph import bif_syntax, markup, net
from blockmix._io.graph.bif import parse_bif
from blockmix._io.graph.text import read_text
from blockmix._io.graph.uai import HEADING, parse_uai
from blockmix._io.source import PathLike, naming
from blockmix._listed.chain.names import quoted
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.factor_graph import FactorGraph, graph_of

_NETWORKS = {
    bif_syntax.OPENING: parse_bif,
    net.OPENING: net.parse_net,
    markup.OPENING: markup.parse_xml,
}
_LOGARITHMS = re.compile(r"\.lg(\.gz|\.xz|\.bz2)?\Z", re.IGNORECASE)


def read_model(path: PathLike) -> FactorGraph:
    """Read a graphical model in UAI, BIF, XMLBIF, Hugin NET or GeNIe XDSL.

    In UAI, variables and states are integers from 0. Elsewhere they keep their names, as strings.
    The file may be in gzip, xz or bzip2.

    Parameters
    ----------
    path : str or os.PathLike
        The format is told from the content. Only toulbar2's UAI with natural logarithms is told
        from its name, which ends in ``.LG``.
    """
    with naming(path), progress.stage("Reading the model"):
        text = read_text(path)
        if heading := HEADING.match(text):
            return graph_of(parse_uai(text, heading, bool(_LOGARITHMS.search(os.fspath(path)))))
        for opening, parse in _NETWORKS.items():
            if opening.match(text):
                return graph_of(parse(text))
        if not text.strip():
            raise InputError("The file is empty. Copy it again.")
        first = text.lstrip()[:100].partition("\n")[0]
        raise InputError(
            f"The file begins with {quoted(first)}, but a UAI model begins with MARKOV or BAYES, "
            "BIF with a network block, Hugin NET with a net block, and XMLBIF or XDSL with a tag. "
            "Save it as one of those, or load it with pgmpy or pyAgrum for FactorGraph.from_model."
        )
