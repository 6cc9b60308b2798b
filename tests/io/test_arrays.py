import gzip
import io
import pathlib
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from blockmix import Chain, InputError, read_chain
from blockmix._io import source

P = np.array([[0.5, 0.5, 0], [0.125, 0.5, 0.375], [0, 0.25, 0.75]])
RUNS = np.array([[0, 0, 1, 2, 2, 1], [0, 1, 1, 2, 0, 0]])


def written(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        written(np.save, P),
        written(np.save, np.asfortranarray(P).astype(">f4")),
        gzip.compress(written(np.save, P)),
        written(np.savez_compressed, T=P, pi=np.ones(3), lag=1),
        *(
            written(sparse.save_npz, sparse.coo_array(P).asformat(f))
            for f in ("csr", "csc", "coo", "bsr", "dia")
        ),
        written(savemat, {"T": P, "lag": 1, "note": "hello"}),
        written(savemat, {"Problem": {"A": sparse.csc_array(P), "id": 7}}, do_compression=True),
    ],
    ids=range(11),
)
def test_a_matrix_in_every_binary_form(saved, content):
    chain = read_chain(saved(content))
    np.testing.assert_array_equal(chain.P.toarray(), P)
    assert chain.states.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (written(np.save, RUNS), {"kind": "trajectory"}),
        (written(np.save, np.r_[RUNS[0], np.nan, RUNS[1]]), {}),
        (written(np.savez, *RUNS), {}),
        (written(np.savez, P=P, run=np.r_[RUNS[0], -1, RUNS[1]]), {"dataset": "run"}),
        (written(savemat, {"run": np.r_[RUNS[0], -1.0, RUNS[1]]}), {}),
    ],
    ids=range(5),
)
def test_runs_in_arrays(saved, content, options):
    chain = read_chain(saved(content), **options)
    assert chain.states.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(chain.pi, Chain.from_trajectories(RUNS).pi)


def test_an_edge_list_in_an_array(saved):
    chain = read_chain(saved(written(np.save, [[1, 2], [2, 5], [5, 1], [5, 9]])))
    assert chain.states.tolist() == [1, 2, 5, 9]
    np.testing.assert_allclose(8 * chain.pi, [2, 2, 3, 1])


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_a_pickle_is_never_loaded(saved, tmp_path, save):
    class Witness:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "loaded",)

    with pytest.raises(InputError, match="pickled"):
        read_chain(saved(written(save, np.array([Witness()]))))
    assert not (tmp_path / "loaded").exists()


def sparse_parts(**changes):
    matrix = sparse.csr_array(P)
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
    return written(np.savez, **{"format": b"csr", "shape": (3, 3), **parts, **changes})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.save, P)[:-8], "truncated"),
        (
            written(
                np.lib.format.write_array_header_1_0,
                {"descr": "<f8", "fortran_order": False, "shape": (10**12, 10**12)},
            ),
            "promises",
        ),
        (written(np.save, np.ones((2, 2, 2))), "square"),
        (written(np.save, RUNS), "2 by 6.*--kind trajectory"),
        (written(np.save, P.astype(complex)), "real numbers"),
        (written(np.savez, A=P, B=P), "'A', 'B'.*--dataset"),
        (written(np.savez, A=P)[:-30], "damaged"),
        (sparse_parts(shape=(10**12, 10**12)), "1,000,000,000,000 states"),
        (sparse_parts(indptr=[0, 10**6, 0, 0]), "go backward"),
        (sparse_parts(indices=np.arange(7) * 1000), "damaged"),
        (written(savemat, {"T": P})[:-8], "damaged"),
        (b"MATLAB 7.3 MAT-file" + bytes(500), "save with -v7"),
    ],
    ids=range(12),
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_chain(saved(content))


def test_a_damaged_tag_in_a_mat_file_is_refused(saved):
    content = bytearray(written(savemat, {"T": P}))
    content[-P.nbytes - 8] = 200  # The type of the numbers.
    with pytest.raises(InputError, match="damaged"):
        read_chain(saved(bytes(content)))


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"0\n" * 10**5),
        written(np.savez_compressed, np.zeros((200, 200))),
        written(savemat, {"S": {"T": np.zeros((200, 200))}}, do_compression=True),
        zipped("xl/workbook.xml", b" " * 10**6),
    ],
    ids=["gzip", "npz", "mat", "xlsx"],
)
def test_the_limit_applies_after_decompression(saved, monkeypatch, content):
    monkeypatch.setattr(source, "MAX_BYTES", 10**5)
    assert len(content) < 10**4
    with pytest.raises(InputError, match="larger than the limit"):
        read_chain(saved(content))


def test_matlab_counts_cells_and_structs_down_the_columns(saved):
    cells, structs = np.empty((2, 2), object), np.empty((2, 2), [("P", object)])
    for (row, column), count in np.ndenumerate([[2, 4], [3, 5]]):
        cells[row, column] = structs["P"][row, column] = np.full((count, count), 1 / count)
    path = saved(written(savemat, {"C": cells, "S": structs}))
    for place in range(1, 5):
        assert len(read_chain(path, dataset=f"C{{{place}}}")) == place + 1
        assert len(read_chain(path, dataset=f"S({place}).P")) == place + 1


def test_runs_in_a_struct_array(saved):
    structs = np.array([(run,) for run in RUNS], [("states", object)])
    chain = read_chain(saved(written(savemat, {"runs": structs})))
    np.testing.assert_array_equal(chain.pi, Chain.from_trajectories(RUNS).pi)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, np.float32])
def test_repeated_entries_add_without_wrapping(saved, dtype):
    large = dtype(2**24 if dtype is np.float32 else np.iinfo(dtype).max)
    data, columns = np.array([large] * 6, dtype), [0, 0, 0, 1, 0, 1]
    for matrix in (
        sparse.coo_array((data, ([0, 0, 0, 0, 1, 1], columns))),
        sparse.csr_array((data, columns, [0, 4, 6])),
    ):
        for chain in (
            Chain.from_graph(matrix),
            read_chain(saved(written(sparse.save_npz, matrix))),
        ):
            np.testing.assert_allclose(chain.P.toarray(), [[0.75, 0.25], [0.5, 0.5]])
        assert matrix.nnz == 6
