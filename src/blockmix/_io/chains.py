"""From a file of any supported format to a `Chain`."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from blockmix._chain.chain import Chain
from blockmix._chain.graphs import is_symmetric
from blockmix._chain.matrices import divide_rows, row_sums
from blockmix._io import kinds
from blockmix._io.arrays import is_array_file, read_arrays
from blockmix._io.cells import split
from blockmix._io.contents import KINDS, Entries, Hints, Runs
from blockmix._io.grids import read_grid
from blockmix._io.listings import read_listing
from blockmix._io.market import has_banner, has_size_line, read_market
from blockmix._io.runs import joined_counts
from blockmix._io.source import PathLike, as_utf8, load, naming, zip_members
from blockmix._io.table import decimal_mark, find_table, read_cells
from blockmix._runtime import progress
from blockmix._runtime.checks import one_of, real_number, whole_number
from blockmix._runtime.errors import InputError, warn

_KIND_WORDS = {
    "transitions": "transition probabilities",
    "graph": "a graph",
    "counts": "counts",
    "trajectory": "a trajectory",
}
_ASSIGNMENT = re.compile(rb"\A\s*+[A-Za-z_]\w*+ *= *(?=[\n[]|np\.|array)")
_BRACKETED_NUMBERS = re.compile(rb"\s*+(?:(?:np\.)?array\()?(\[[][0-9.,;eE+\s-]*+)\)?\s*+")
_R_INDICES = re.compile(rb"\[,[0-9]+\]|\[[0-9]+,\]")
_NETWORKX_TUPLES = re.compile(rb"\([^()\n]*\) \(")
_NETWORKX_ATTRIBUTES = re.compile(rb"(?<=[ \t,])\{(?:'[^{}\n]*)?\}$", re.MULTILINE)
_NETWORKX_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,})]+)")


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

    The format is recognized from the content: Matrix Market, .npy, .npz, .mat, .xlsx, or
    delimited text, any of them in gzip. A file that can be read in two ways is refused, with
    the option that settles it.

    Parameters
    ----------
    path : path, or a sequence of paths
        Several files must all hold trajectories.
    kind : {"transitions", "graph", "counts", "trajectory"}, optional
        What the numbers are. By default, what they look like.
    lazy, largest_component, reversibilize
        As for `Chain`. With `reversibilize`, a graph may be directed.
    transpose : bool
        Each column, and not each row, holds the moves out of a state.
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
    paths = (
        list(path) if isinstance(path, Sequence) and not isinstance(path, str | bytes) else [path]
    )
    column = None if column is None else str(column)
    return read_and_tell(
        paths,
        Hints(kind, column, header, dataset, decimal, encoding, transpose),
        lambda account: None,
        lazy=lazy,
        largest_component=largest_component,
        reversibilize=reversibilize,
        lag=lag,
    )


def read_and_tell(
    paths: Sequence[PathLike],
    hints: Hints,
    tell: Callable[[str], None],
    *,
    lazy: float,
    largest_component: bool,
    reversibilize: bool,
    lag: int,
) -> Chain:
    """As `read_chain`. It calls `tell` with what the file was taken to be, before any check."""
    if hints.kind is not None:
        one_of("kind", hints.kind, KINDS)
    if not paths:
        raise InputError("There is no file to read. Give at least one path.")
    real_number("lazy", lazy, 0, 1, "[)")
    whole_number("lag", lag, 1)
    decimal_mark(hints.decimal)
    contents = []
    for path in paths:
        with naming(path), progress.stage(f"Reading {path}"):
            contents.append(_contents(path, hints))
            _require_fitting_options(contents[-1], hints, len(paths), lag)
    title = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    with naming(title):
        entries = contents.pop(0)
        if isinstance(entries, Runs):
            files = [entries, *(file for file in contents if isinstance(file, Runs))]
            entries, kind = _counted(files, lag), "trajectory"
        else:
            if hints.transpose:
                entries = replace(entries, matrix=entries.matrix.T.tocsr())
            kind = hints.kind or entries.kind or kinds.kind_of(entries.matrix)
        size = len(entries.names)
        tell(f"Read {title} as {_KIND_WORDS[kind]} ({entries.layout}): {size:,} states.")
        return _build(entries, kind, lazy, largest_component, reversibilize)


def _contents(path: PathLike, hints: Hints) -> Entries | Runs:
    data = load(path)
    members = zip_members(data)
    if is_array_file(data, members):
        return read_arrays(data, hints)
    if members is None:
        if hints.dataset is not None:
            raise InputError("--dataset picks a sheet or an array, but this is text. Leave it out.")
        data = _without_brackets(_without_networkx_braces(as_utf8(data, hints.encoding)))
        cells = split(data, decimal_mark(hints.decimal))
    else:
        cells = read_cells(data, None, hints.decimal, hints.dataset)
    if has_banner(cells.data):
        return read_market(cells)
    table = find_table(cells)
    listing = hints.kind == "trajectory" or hints.column is not None
    if (
        not listing
        and hints.header is None
        and has_size_line(table, ".mtx" in os.fspath(path)[-7:].lower())
    ):
        return read_market(cells)
    return (None if listing else read_grid(table, hints)) or read_listing(table, hints)


def _without_brackets(text: bytes) -> bytes:
    """Rows on lines of their own, from an array as JSON, Python, R or MATLAB prints it."""
    if name := _ASSIGNMENT.match(text):
        text = text[name.end() :]
    if re.match(rb"\s*+\[,1\]", text):
        return _R_INDICES.sub(b"", text)
    array = _BRACKETED_NUMBERS.fullmatch(text)
    if not array:
        return text
    return re.sub(rb"\]\s*,?|;", b"\n", array[1].replace(b"\n", b" ")).replace(b"[", b"")


def _without_networkx_braces(text: bytes) -> bytes:
    """NetworkX ends each edge with its attributes, as in ``a b {'weight': 2}``."""
    if not text[-100:].rstrip().endswith(b"}"):
        return text
    default = b"1" if b"'weight'" in text else b""

    def weight(attributes: re.Match[bytes]) -> bytes:
        found = _NETWORKX_WEIGHT.search(attributes[0])
        return found[1] if found else default

    text = _NETWORKX_ATTRIBUTES.sub(weight, text)
    # A lattice names its nodes (0, 1), and the comma must not pass for the delimiter.
    return text.replace(b") ", b")\t") if _NETWORKX_TUPLES.match(text) else text


def _require_fitting_options(content: Entries | Runs, hints: Hints, files: int, lag: int) -> None:
    """An option that cannot apply is a sign that the file is not what the user thinks."""
    if isinstance(content, Runs):
        if hints.transpose or hints.kind not in (None, "trajectory"):
            flag = "--transpose" if hints.transpose else f"--kind {hints.kind}"
            raise InputError(f"This is a trajectory ({content.layout}), so {flag} does not apply.")
        return
    for applies, what in (
        (files > 1, "Reading several files"),
        (lag != 1, "--lag"),
        (hints.kind == "trajectory", "--kind trajectory"),
    ):
        if applies:
            raise InputError(
                f"{what} is for trajectories, and this was read as {content.layout}. If it is a "
                "table of steps, pick its states with --column."
            )


def _counted(files: list[Runs], lag: int) -> Entries:
    lengths = np.concatenate([file.lengths for file in files])
    runs = "" if len(lengths) == 1 else f" in {len(lengths):,} runs"
    counts, names = joined_counts(files, lag)
    sizes = f"{lengths.sum():,} steps{runs}, {int(counts.sum()):,} moves at lag {lag}"
    return Entries(counts, names, f"{files[0].layout}; {sizes}")


def _build(
    entries: Entries, kind: str, lazy: float, largest_component: bool, reversibilize: bool
) -> Chain:
    matrix, names, decimals = entries.matrix, entries.names, entries.decimals
    if kind in ("counts", "trajectory"):
        return Chain.from_counts(
            matrix, states=names, lazy=lazy, largest_component=largest_component
        )
    if kind == "graph":
        directed = reversibilize and not kinds.is_triangle(matrix) and not is_symmetric(matrix)
        if not directed or matrix.data.min() < 0:
            return Chain.from_graph(
                kinds.undirected(matrix),
                states=names,
                lazy=lazy,
                largest_component=largest_component,
            )
        divide_rows(matrix, row_sums(matrix))
        decimals = None
    elif kinds.look_like_percentages(matrix):
        warn(
            "The numbers sum to 100, so they were read as percentages. If they are counts, "
            "pass --kind counts."
        )
        matrix.data /= 100
        decimals = decimals and decimals + 2
    return Chain._printed(
        matrix,
        names,
        decimals,
        reversibilize=reversibilize,
        lazy=lazy,
        largest_component=largest_component,
    )
