"""Binary files: NumPy's formats, and which array of a file to take. Nothing is unpickled."""

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from blockmix._chain.matrices import named_matrix, require_size
from blockmix._chain.names import Names, listed, quoted
from blockmix._io import kinds
from blockmix._io.contents import Entries, Hints, Runs
from blockmix._io.edges import array_edges
from blockmix._io.matlab import is_mat, read_mat
from blockmix._io.runs import array_runs
from blockmix._io.source import damaged
from blockmix._runtime.errors import InputError, warn


def is_array_file(data: bytes, members: list[str] | None) -> bool:
    """Whether `data`, with these `members` if it is a zip archive, is for `read_arrays`."""
    if members is not None:
        return any(member.endswith(".npy") for member in members)
    return data.startswith(npy.MAGIC_PREFIX) or is_mat(data)


def read_arrays(data: bytes, hints: Hints) -> Entries | Runs:
    """The matrix, edge list or trajectories in a binary file."""
    if data.startswith(npy.MAGIC_PREFIX):
        return _interpret(_npy(data), hints, "a NumPy array")
    arrays, form = (read_mat(data), "MATLAB variable") if is_mat(data) else (_npz(data), "array")
    if {"format", "shape", "data"} <= arrays.keys():
        return _interpret(_sparse(arrays), hints, "a SciPy sparse matrix")
    if hints.dataset is not None:
        if hints.dataset not in arrays:
            raise InputError(
                f"There is no {form} {quoted(hints.dataset)}. There are {listed(list(arrays))}."
            )
        arrays = {hints.dataset: arrays[hints.dataset]}
    arrays = {name: array for name, array in arrays.items() if math.prod(array.shape) > 1}
    # numpy.savez(path, *runs) and a MATLAB cell array hold runs that have no names of their own.
    unnamed = all(name.startswith("arr_") or name.endswith("}") for name in arrays)
    if len(arrays) > 1 and unnamed and all(map(_is_vector, arrays.values())):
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
    dense = not sparse.issparse(array)
    if hasattr(array, "indptr"):
        _require_sound_indices(array)
    if dense and array.ndim == 2 and hints.column is not None:
        number = int(hints.column) if hints.column.isdecimal() and len(hints.column) < 10 else 0
        if not 1 <= number <= array.shape[1]:
            raise InputError(f"--column must be a position from 1 to {array.shape[1]:,} here.")
        array = array[:, number - 1]
    if _is_vector(array):
        return array_runs([array.ravel()], layout)
    if dense and array.ndim == 2 and array.size and array.dtype.kind in "biufUS":
        rows, columns = array.shape
        if hints.kind == "trajectory":
            if rows > columns:
                warn(
                    f"The array was read as {columns:,} runs of {rows:,} steps, one in each "
                    "column. If each row is a run, save them with numpy.savez(path, *runs); if "
                    "only one column holds states, pick it with --column."
                )
            return array_runs(list(array if rows <= columns else array.T), layout)
        if rows != columns and array.dtype.kind in "iuf" and np.isfinite(array).all():
            edges = array.T if rows < columns and hints.kind is not None else array
            ids = edges[:, :2].ravel()
            if edges.shape[1] in (2, 3) and kinds.are_whole(ids) and np.abs(ids).max() < 2**63:
                return array_edges(edges, hints.kind, f"an edge list in {layout}")
            raise InputError(
                f"The array is {rows:,} by {columns:,}, but a matrix must be square. If it holds "
                "several runs, pass --kind trajectory."
            )
    return Entries(*named_matrix(array, None), layout)


def _npy(data: bytes) -> Names:
    """Unlike `numpy.load`, this allocates nothing on the word of the header."""
    file = io.BytesIO(data)
    with damaged(".npy file"):
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(
                "The array holds pickled Python objects, which are never loaded because they can "
                "run code. Save numbers with numpy.save, a sparse matrix with "
                "scipy.sparse.save_npz, or runs of different lengths with numpy.savez(path, *runs)."
            )
        size, present = math.prod(shape), len(data) - file.tell()
        if dtype.itemsize == 0 or min(shape, default=0) < 0 or size * dtype.itemsize > present:
            raise InputError(
                f"The header promises an array of shape {shape}, but only {present:,} bytes "
                "follow. The file is truncated or damaged; copy it again."
            )
        flat = np.frombuffer(data, dtype, size, file.tell())
        return flat.reshape(shape, order="F" if fortran_order else "C")


def _npz(data: bytes) -> dict[str, Any]:
    with damaged(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays, refusal = {}, None
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    try:
                        arrays[member.filename[:-4]] = _npy(file.read(member.file_size))
                    except InputError as error:
                        refusal = error
    # Pickled notes beside a matrix do no harm, since they are never loaded.
    if refusal and not ("pickled" in str(refusal) and any(map(_is_square, arrays.values()))):
        raise refusal
    return arrays


def _sparse(parts: dict[str, Any]) -> Any:
    """What `scipy.sparse.load_npz` builds, with the size checked first."""
    with damaged("sparse matrix"):
        shape = tuple(int(size) for size in parts["shape"])
        require_size(max(shape), parts["data"].size)
        form = str(parts["format"].astype(str))
        if form == "coo":
            ends = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
            return sparse.coo_array((parts["data"], tuple(ends)), shape=shape)
        if form == "dia":
            return sparse.dia_array((parts["data"], parts["offsets"]), shape=shape)
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[form]
        return build((parts["data"], parts["indices"], parts["indptr"]), shape=shape)


def _require_sound_indices(matrix: Any) -> None:
    """SciPy's compiled routines trust them, and its own check skips a matrix that seems empty."""
    with damaged("sparse matrix"):
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("its index pointers go backward")
        matrix.check_format(full_check=True)
