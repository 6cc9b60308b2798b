"""Binary files: NumPy's formats, and which array of a file to take. Nothing is unpickled."""

import io
import math
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from blockmix._io import kinds
from blockmix._io.contents import Entries, Hints, Runs
from blockmix._io.edges import edge_entries
from blockmix._io.matlab import read_mat
from blockmix._io.runs import array_runs
from blockmix._io.source import damaged, zip_members
from blockmix._listed.chain.matrices import named_matrix, require_size
from blockmix._listed.chain.names import Names, listed, quoted
from blockmix._listed.chain.trajectories import ranked
from blockmix._runtime.errors import InputError, warn

_PICKLED = (
    "The array holds pickled Python objects, which are never loaded because they can run code. "
    "Save numbers with numpy.save, a sparse matrix with scipy.sparse.save_npz, or runs of "
    "different lengths with numpy.savez(path, *runs)."
)


def read_arrays(data: bytes, hints: Hints) -> Entries | Runs | None:
    """The matrix, edge list or trajectories in a .npy, .npz or .mat file; None for any other."""
    if data.startswith(npy.MAGIC_PREFIX):
        return _interpret(_npy(data), hints, "a NumPy array")
    if data.startswith(b"MATLAB 5.0"):
        return _choose(read_mat(data), hints, "MATLAB variable")
    members = [name for name in zip_members(data) or () if name.endswith(".npy")]
    if not members:
        return None
    with damaged(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays: dict[str, Any] = {
            name[:-4]: _npy(archive.open(name).read(archive.getinfo(name).file_size))
            for name in members
        }
    if any(array is None for array in arrays.values()):
        # Pickled notes beside a matrix do no harm, since they are never loaded.
        arrays = {name: array for name, array in arrays.items() if array is not None}
        if not any(map(_is_square, arrays.values())):
            raise InputError(_PICKLED)
    if not {"format", "shape", "data"} <= arrays.keys():
        return _choose(arrays, hints, "array")
    with damaged(".npz file"):
        require_size(int(arrays["shape"].max()), arrays["data"].size)
        matrix = sparse.load_npz(io.BytesIO(data))
    return _interpret(matrix, hints, "a SciPy sparse matrix")


def _choose(arrays: dict[str, Any], hints: Hints, form: str) -> Entries | Runs:
    if hints.dataset is not None and hints.dataset not in arrays:
        raise InputError(f"There is no {form} {quoted(hints.dataset)}, only {listed([*arrays])}.")
    arrays = {
        name: array
        for name, array in arrays.items()
        if math.prod(array.shape) > 1 and hints.dataset in (None, name)
    }
    # The runs of numpy.savez(path, *runs), a cell array or a struct array have numbers for names.
    stems = {re.sub(r"^arr_\d+$|.*\}$|\(\d+\)", "", name) for name in arrays}
    if len(arrays) > len(stems) == 1 and all(map(_is_vector, arrays.values())):
        return array_runs([array.ravel() for array in arrays.values()], f"{len(arrays)} arrays")
    fits = _is_vector if hints.kind == "trajectory" else _is_square
    candidates = [name for name, array in arrays.items() if fits(array)] or list(arrays)
    if not candidates:
        raise InputError("The file holds no matrix or trajectory.")
    if len(candidates) > 1:
        raise InputError(f"The file holds {listed(candidates)}. Choose one with --dataset NAME.")
    return _interpret(arrays[candidates[0]], hints, f"{form} {quoted(candidates[0])}")


def _is_square(array: Any) -> bool:
    return bool(array.ndim == 2 and array.shape[0] == array.shape[1])


def _is_vector(array: Any) -> bool:
    return not sparse.issparse(array) and array.ndim in (1, 2) and array.size == max(array.shape)


def _interpret(array: Any, hints: Hints, layout: str) -> Entries | Runs:
    if array is None:
        raise InputError(_PICKLED)
    if hasattr(array, "indptr"):
        # SciPy's compiled routines trust these, and its own check skips a matrix that seems empty.
        with damaged("sparse matrix"):
            if (array.indptr[1:] < array.indptr[:-1]).any():
                raise ValueError("its index pointers go backward")
            array.check_format(full_check=True)
    table = not sparse.issparse(array) and array.ndim == 2 and array.size
    if table and hints.column is not None:
        number = int(hints.column) if hints.column.isdecimal() and len(hints.column) < 10 else 0
        if not 1 <= number <= array.shape[1]:
            raise InputError(f"--column must be a position from 1 to {array.shape[1]:,} here.")
        array = array[:, number - 1]
    if _is_vector(array):
        return array_runs([array.ravel()], layout)
    if table and hints.kind == "trajectory":
        tall = len(array) > array.shape[1]
        if tall and not hints.transpose:
            warn(
                f"The array was read as {array.shape[1]:,} runs of {len(array):,} steps, one in "
                "each column. If each row is a run, pass --transpose; if only one column holds "
                "states, pick it with --column."
            )
        runs, side = (array, "row") if tall == hints.transpose else (array.T, "column")
        return replace(array_runs(list(runs), f"{layout}, a run in each {side}"), transposable=True)
    if table and not _is_square(array) and array.dtype.kind in "iuf" and np.isfinite(array).all():
        edges = array if len(array) < array.shape[1] and hints.kind is not None else array.T
        ids = edges[:2].ravel()
        if len(edges) > 3 or not kinds.are_whole(ids) or np.abs(ids).max() >= 2**63:
            raise InputError(
                f"The array is {len(array):,} by {array.shape[1]:,}, but a matrix must be square. "
                "If it holds several runs, pass --kind trajectory."
            )
        (names, codes), layout = ranked(ids), f"an edge list in {layout}"
        weights = edges[2].astype(np.float64) if len(edges) == 3 else None
        return edge_entries(names, codes.reshape(2, -1), weights, None, hints, layout)
    return Entries(*named_matrix(array, None), layout)


def _npy(data: bytes) -> Names | None:
    """None for pickles. Unlike `numpy.load`, this allocates nothing on the header's word."""
    file = io.BytesIO(data)
    with damaged(".npy file"):
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        if dtype.hasobject:
            return None
        if not 0 <= math.prod(shape) * dtype.itemsize <= len(data) - file.tell():
            raise ValueError(f"its header promises an array of shape {shape}")
        flat = np.frombuffer(data, dtype, math.prod(shape), file.tell())
        return flat.reshape(shape, order="F" if fortran_order else "C")
