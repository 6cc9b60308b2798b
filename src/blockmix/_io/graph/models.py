"""Model files, told apart by their content."""

from blockmix._io.graph.bif import parse_bif
from blockmix._io.graph.bif_syntax import OPENING
from blockmix._io.graph.text import read_text
from blockmix._io.graph.uai import HEADING, parse_uai
from blockmix._io.source import PathLike, naming
from blockmix._listed.chain.names import quoted
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.factor_graph import FactorGraph, graph_of


def read_model(path: PathLike) -> FactorGraph:
    """Read a graphical model from a UAI or BIF file, perhaps in gzip.

    In UAI, variables and states are integers from 0. In BIF they keep their names, as strings.
    Tables are used as written, and never renormalised.

    Parameters
    ----------
    path : str or os.PathLike
        The format is told from the content, whatever the file is called.
    """
    with naming(path), progress.stage("Reading the model"):
        text = read_text(path)
        if heading := HEADING.match(text):
            return graph_of(parse_uai(text, heading))
        if OPENING.match(text):
            return graph_of(parse_bif(text))
        if not text.strip():
            raise InputError("The file is empty. Copy it again.")
        opening = text.lstrip()[:100].partition("\n")[0]
        raise InputError(
            f"The file begins with {quoted(opening)}, but a UAI model begins with MARKOV or BAYES, "
            "and a BIF network with a network block. Load other formats, such as XMLBIF and NET, "
            "with pgmpy or pyAgrum, and convert them with FactorGraph.from_model."
        )
