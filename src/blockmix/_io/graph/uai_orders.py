"""The order of the entries in a UAI file's tables, which two well-known writers break.

UAI varies the last variable of a scope fastest. In a network, pgmpy varies the first fastest, and
pyAgrum the child and then the first parent. In a Markov field pyAgrum follows a comment.
"""

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from blockmix._runtime.errors import warn
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.networks import ROUNDING, cycle

# pgmpy can round its tables to two decimals.
_COARSE_ROUNDING = 0.05
_NAMED_SCOPE = re.compile(r"^[0-9 \t]*[0-9]([ \t]*+)#([^\n]*)", re.MULTILINE)
_LISTED_AXES = re.compile(r"^[ \t]*+[0-9]++[ \t]*+#[ \t]*+\{([0-9, ]*+)\}[ \t]*+$", re.MULTILINE)


def reorder_network(factors: Factors, text: str) -> bool:
    """Put the weights of a BAYES file in UAI's order, and say whether it is a Bayesian network."""
    scopes = _scopes(factors)
    parents = {scope[-1]: scope[:-1] for scope in scopes if scope}
    if not len(parents) == len(scopes) == len(factors.cardinalities) or cycle(parents):
        return False
    miss = _largest_miss(factors, scopes)
    if miss > ROUNDING:
        other = factors._replace(log_tables=factors.log_tables.copy())
        _reorder(other, scopes, scopes)
        if _largest_miss(other, scopes) > min(_COARSE_ROUNDING, miss / 5):
            return miss <= _COARSE_ROUNDING
        factors.log_tables[:] = other.log_tables
        warn(
            "The rows of probabilities sum to 1 only if the first variable of each scope varies "
            "fastest, as pgmpy writes them. They were read so, though UAI varies the last fastest."
        )
    elif len(comments := _NAMED_SCOPE.findall(text)) == len(scopes):
        other = factors._replace(log_tables=factors.log_tables.copy())
        _reorder(other, scopes, ([scope[-1], *scope[:-1]] for scope in scopes))
        if np.array_equal(other.log_tables, factors.log_tables):
            return True
        if all(gap == "   " and name[:1] == " " for gap, name in comments):
            factors.log_tables[:] = other.log_tables
            warn(
                "The name after each scope shows that pyAgrum wrote this file. So the first parent "
                "was taken to vary faster than the last, though UAI has it the other way."
            )
        elif all(len(name.split()) == 1 for _, name in comments):
            warn(
                "Each scope is followed by a name, as in pyAgrum's files, but not in their layout. "
                "The tables were read in UAI's order. If pyAgrum wrote them, their parents are "
                "reversed and the answers are wrong: save the network as BIF instead."
            )
    return True


def reorder_field(factors: Factors, text: str) -> None:
    """Put the weights of a MARKOV file in UAI's order."""
    comments = _LISTED_AXES.findall(text) if "{" in text else []
    if not comments or len(comments) != len(factors.table_starts):
        return
    scopes = _scopes(factors)
    axes = [[int(word[:20]) for word in re.findall("[0-9]+", comment)] for comment in comments]
    if all(sorted(own) == sorted(scope) for own, scope in zip(axes, scopes, strict=True)):
        before = factors.log_tables.copy()
        _reorder(factors, scopes, axes)
        if not np.array_equal(before, factors.log_tables, equal_nan=True):
            warn(
                "A comment such as {2, 0, 1} on each table shows that pyAgrum wrote this file. So "
                "its variables were taken to vary in that order, the first fastest, and not in "
                "UAI's."
            )


def _scopes(factors: Factors) -> list[list[int]]:
    scopes, starts = factors.scopes.tolist(), factors.scope_starts.tolist()
    return [scopes[first:end] for first, end in itertools.pairwise(starts)]


def _reorder(factors: Factors, scopes: list[list[int]], written: Iterable[Sequence[int]]) -> None:
    """In place, given each table's variables from the fastest to the slowest."""
    counts = factors.cardinalities
    for start, scope, fastest_first in zip(factors.table_starts, scopes, written, strict=True):
        axes = [j for j in reversed(fastest_first) if counts[j] > 1]
        table = factors.log_tables[start : start + counts[axes].prod()]
        turned = table.reshape(counts[axes]).transpose([axes.index(j) for j in scope if j in axes])
        table[:] = turned.flatten()


def _largest_miss(factors: Factors, scopes: list[list[int]]) -> float:
    """How far from 1 the sum over the last variable can be."""
    widths = factors.cardinalities[[scope[-1] for scope in scopes]]
    sizes = np.diff(factors.table_starts, append=len(factors.log_tables))
    lengths = np.repeat(widths, sizes // widths)
    sums = np.add.reduceat(factors.log_tables.clip(0, 2), np.cumsum(lengths) - lengths)
    return float(np.abs(sums - 1).max())
