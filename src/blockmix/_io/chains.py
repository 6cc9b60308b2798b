"""From a file of any supported format to a `Chain`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from blockmix._io import kinds
from blockmix._io.arrays import read_arrays
from blockmix._io.contents import Entries, Hints, Runs
from blockmix._io.dialects import split, without_notation
from blockmix._io.grids import read_grid
from blockmix._io.listings import read_listing
from blockmix._io.market import banner_words, has_size_line, read_market
from blockmix._io.networks import read_network
from blockmix._io.runs import joined_counts
from blockmix._io.source import PathLike, decoded, load, naming, refusing, zip_members
from blockmix._io.table import decimal_mark, find_table
from blockmix._io.workbook import read_sheet
from blockmix._listed.chain.chain import Chain
from blockmix._listed.chain.graphs import is_symmetric
from blockmix._listed.chain.matrices import divide_rows, row_sums
from blockmix._runtime import progress
from blockmix._runtime.checks import one_of, real_number, whole_number
from blockmix._runtime.errors import InputError, warn

_KINDS = {
    "transitions": "transition probabilities",
    "graph": "a graph",
    "counts": "counts",
    "trajectory": "a trajectory",
}


def read_chain(
    path: PathLike | Sequence[PathLike],
    *,
    kind: str | None = None,
    lazy: float = 0.0,
    largest_component: bool = False,
    reversibilize: bool = False,
    transpose: bool = False,
    lag: int = 1,
    column: str | int | None = None,
    header: bool | None = None,
    dataset: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Chain:
    """Read a transition matrix, a graph, counts or trajectories.

    The format is recognized from the content: delimited text, .xlsx, Matrix Market, .npy, .npz,
    .mat, GML, GraphML or JSON, perhaps compressed. A file that can be read in two ways is
    refused, with the option that settles it.

    Parameters
    ----------
    path : path, or a sequence of paths
        Several files must all hold trajectories.
    kind : {"transitions", "graph", "counts", "trajectory"}, optional
        What the numbers are. By default, what they look like.
    lazy, largest_component, reversibilize
        As for `Chain`. With `reversibilize`, a graph may be directed.
    transpose : bool
        Each column, and not each row, holds the moves out of a state. Runs are read the other way.
    lag : int
        As for `Chain.from_trajectories`.
    column : str or int, optional
        The column with a trajectory's states or a list's weights: a name, or a position from 1.
    header : bool, optional
        Whether the first row of the table names its columns.
    dataset : str, optional
        The sheet, array or variable, in a file that has several.
    decimal : {"point", "comma"}, optional
        The decimal mark, where numbers such as 1,250 leave it open.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "friends.csv"
    >>> _ = path.write_text("from,to\\nAda,Bo\\nBo,Cy\\nCy,Ada\\nCy,Di\\n")
    >>> chain = read_chain(path)
    >>> dict(zip(chain.states, chain.pi.tolist()))
    {'Ada': 0.25, 'Bo': 0.25, 'Cy': 0.375, 'Di': 0.125}
    """
    paths = path if isinstance(path, Sequence) and not isinstance(path, str | bytes) else [path]
    column = None if column is None else str(column)
    reading = (kind, column, header, dataset, decimal, encoding, transpose)
    hints = Hints(*reading, lag, lazy, largest_component, reversibilize)
    return read_and_tell(paths, hints, lambda account: None)


def read_and_tell(paths: Sequence[Any], hints: Hints, tell: Callable[[str], None]) -> Chain:
    """As `read_chain`. It calls `tell` with what the file was taken to be, before any check."""
    if hints.kind is not None:
        one_of("kind", hints.kind, _KINDS)
    if not paths:
        raise InputError("There is no file to read. Give at least one path.")
    real_number("lazy", hints.lazy, 0, 1, "[)")
    whole_number("lag", hints.lag, 1)
    point, files = decimal_mark(hints.decimal), []
    for path in paths:
        with naming(path), progress.stage(f"Reading {path}"):
            entries = _contents(path, hints, point)
            _require_fitting_options(entries, hints, len(paths))
            files += [entries] if isinstance(entries, Runs) else []
    title = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    with naming(title):
        if isinstance(entries, Runs):
            entries = joined_counts(files, hints.lag)
        elif hints.transpose:
            entries = replace(entries, matrix=entries.matrix.T.tocsr())
        kind = hints.kind or entries.kind or kinds.kind_of(entries.matrix)
        tell(f"Read {title} as {_KINDS[kind]} ({entries.layout}): {len(entries.names):,} states.")
        return _build(entries, kind, hints)


def _contents(path: PathLike, hints: Hints, point: str | None) -> Entries | Runs:
    data = load(path)
    if arrays := read_arrays(data, hints):
        return arrays
    if zip_members(data) is not None:
        cells = read_sheet(data, hints.dataset, point)
    elif hints.dataset is not None:
        raise InputError("--dataset picks a sheet or an array, but this is text. Leave it out.")
    elif network := read_network(data := decoded(data, hints.encoding), hints):
        return network
    else:
        cells = split(without_notation(refusing(data)), point)
    table, banner = find_table(cells), banner_words(cells.data)
    listing = hints.kind == "trajectory" or hints.column is not None
    listing |= table.row(0, 4) == ["chain", "step", "state"]
    named_mtx = ".mtx" in os.fspath(path)[-7:].lower()
    if banner or (not listing and hints.header is None and has_size_line(table, named_mtx)):
        return read_market(table, banner)
    return (None if listing else read_grid(table, hints)) or read_listing(table, hints)


def _require_fitting_options(content: Entries | Runs, hints: Hints, files: int) -> None:
    """An option that cannot apply is a sign that the file is not what the user thinks."""
    if isinstance(content, Runs):
        if hints.kind in (None, "trajectory") and (content.transposable or not hints.transpose):
            return
        flag = "--transpose" if hints.transpose else f"--kind {hints.kind}"
        raise InputError(f"This is a trajectory ({content.layout}), so {flag} does not apply.")
    if files > 1 or hints.lag != 1 or hints.kind == "trajectory":
        flag = "--lag" if hints.lag != 1 else "--kind trajectory"
        what = "Reading several files" if files > 1 else flag
        raise InputError(
            f"{what} is for trajectories, and this was read as {content.layout}. If it is a "
            "table of steps, pick its states with --column."
        )


def _build(entries: Entries, kind: str, hints: Hints) -> Chain:
    matrix, names, decimals = entries.matrix, entries.names, entries.decimals
    options: dict[str, Any] = {"lazy": hints.lazy, "largest_component": hints.largest_component}
    if kind in ("counts", "trajectory"):
        return Chain.from_counts(matrix, states=names, **options)
    if kind == "graph":
        directed = hints.reversibilize and not (kinds.is_triangle(matrix) or is_symmetric(matrix))
        if not directed or matrix.data.min() < 0:
            return Chain.from_graph(kinds.undirected(matrix), states=names, **options)
        divide_rows(matrix, row_sums(matrix))
        decimals = None
    elif kinds.sums_are_near(matrix, 100) and matrix.data.min() > 0:
        warn(
            "The numbers sum to 100, so they were read as percentages. If they are counts, "
            "pass --kind counts."
        )
        matrix.data /= 100
        decimals = decimals and decimals + 2
    return Chain._printed(matrix, names, decimals, reversibilize=hints.reversibilize, **options)
