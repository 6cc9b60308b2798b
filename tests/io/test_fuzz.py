"""Whatever a file holds, a reader returns a sound result or raises InputError."""

import contextlib
import io
import random

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from blockmix import Chain, InputError, read_chain
from blockmix._io.blocks import read_blocks
from blockmix._io.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::blockmix.InputWarning")

ROUNDS = 100
TEXTS = [
    b"0.5,0.5,0\n0.25,0.5,0.25\n0,0.5,0.5\n",
    b'Title\n"";a;b;c\na;0,333;0,333;0,333\nb;25%;1/2;0,25\nc;0,2;0,4;0,4\n',
    b",1,2,All\n1,3,1,4\n2,2,5,7\nAll,5,6,11\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 1\n3 1 2\n3 2 1.5\n",
    b"%%MatrixMarket matrix array real general\n2 2\n.5\n.25\n.5\n.75\n",
    b"# edges\n1 2\n2 3\n3 1\n3 4\n",
    b"from,to,n\na,b,2\nb,a,1\nb,b,4\nb,c,1\nc,a,1\n",
    b"0\n1\n1\n-1\n2\n0\n2\n1\n0\n",
    b"run,time,state\n1,0,a\n1,1,b\n1,2,a\n2,0,b\n2,1,b\n2,2,a\n",
    b"id,t1,t2,t3\np1,a,a,b\np2,b,b,a\np3,b,a,a\np4,a,b,b\n",
    b"from,a,b,z\na,5,2,0\nb,2,6,1\n",
    b"run,state\n1,a\n,b\n,a\n2,b\n,b\n",
    b'{"a": {"a": 0.9, "b": 0.1}, "b": {"a": {"weight": 1}}}',
    b"graph [\nnode [ id 1 ]\nnode [ id 2 ]\nedge [ source 1 target 2 value 2 ]\n]\n",
    b"state,block\na,0\nb,1\nc,1\n",
]
PIECES = [
    *(bytes([byte]) for byte in b'\n\n\n,,;\t |""#%-+.e/0019a\r\0\xff{}'),
    *b"NA nan inf 1e308 1e-320 -1 99999999999999999999 Total from to state sep=; ,,, 1/0".split(),
    *(text.encode() for text in ("\u00a0", "\ufeff", "\u00b2", "\u2212", "\n\n", "0" * 5000)),
]
OPTIONS = [
    *[{}] * 6,
    *({"kind": kind} for kind in ("transitions", "graph", "counts", "trajectory")),
    *({"header": header} for header in (True, False)),
    *({"column": column} for column in (1, 3, "state", "n")),
    {"kind": "graph", "column": 2},
    {"kind": "trajectory", "transpose": True},
    {"kind": "graph", "reversibilize": True},
    {"largest_component": True, "reversibilize": True},
    {"transpose": True, "decimal": "comma"},
]


def binaries():
    P = np.array([[0.5, 0.5], [0.25, 0.75]])
    for save, array in [
        (np.save, P),
        (savemat, {"model": {"P": sparse.csc_array(P), "name": "x"}, "Q": P}),
        (np.save, [0, 1, 1, 0]),
        (sparse.save_npz, sparse.csr_array(P)),
    ]:
        file = io.BytesIO()
        save(file, array)
        yield file.getvalue()


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, move = rng.randrange(len(content) + 1), rng.random()
        lines = content.splitlines(keepends=True) or [b""]
        if move < 0.65:
            content = content[:at] + rng.choice(PIECES) + content[at + rng.randrange(3) :]
        elif move < 0.8:
            content = content[:at] + content[at + rng.choice([1, 2, 6, 1000]) :]
        else:
            lines[rng.randrange(len(lines))] = rng.choice([b"", 2 * lines[0], rng.choice(lines)])
            content = b"".join(lines)
    return content


def read_every_way(path, options):
    with contextlib.suppress(InputError):
        chain = read_chain(path, **options)
        flows = chain.pi[:, None] * chain.P.toarray()
        np.testing.assert_allclose(flows, flows.T, rtol=1e-13, atol=1e-300)
        np.testing.assert_allclose(chain.P.sum(axis=1), 1, rtol=1e-13)
        assert chain.pi.min() > 0
    with contextlib.suppress(InputError):
        labels = read_blocks(path, Chain.from_graph(np.ones((3, 3)), states="abc"))
        assert set(labels) == set(range(labels.max() + 1))
    with contextlib.suppress(InputError):
        table = read_table(path)
        assert np.isfinite(table.numbers(table.width - 1)).all()


@pytest.mark.parametrize("content", [*TEXTS, *binaries()], ids=range(len(TEXTS) + 4))
def test_only_input_error_escapes(saved, content):
    rng = random.Random(0)
    for _ in range(ROUNDS):
        read_every_way(saved(mutated(content, rng)), rng.choice(OPTIONS))
