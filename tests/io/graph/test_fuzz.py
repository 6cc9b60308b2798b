"""Whatever is done to a file, it gives a sound model or an InputError."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from targets.graph.literal_graphs import log_weights, small_graphs
from targets.graph.model_texts import EVERY_DIALECT, GATES, PGMPY_UAI, PYAGRUM_UAI

import blockmix as bm
from blockmix._io.graph.evidence import read_evidence
from blockmix._targets.graph.model.factor_graph import contents

TEXTS = [*EVERY_DIALECT, GATES, PGMPY_UAI, PYAGRUM_UAI]
PIECES = [
    *'{}()[]|,;"#\n\0 :',
    *"012²٣éab",
    *("-1", "0.5", "1e308", "1e999", "1e-999", "nan", "inf", "99999999999999999999", "32768"),
    *("//", "/*", "*/", "table", "default", "property", "variable", "probability", "yes", "null"),
    *("%", "=", "\\", "<", "&a;", "<x/>", "node", "class", "potential", "data", "states", "c"),
    "",
]
edits = st.lists(
    st.tuples(st.integers(0, 900), st.integers(0, 3), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


def edited(text, changes):
    words = re.findall(r"[\w.]+|\s+|.", text)
    for at, removed, piece in changes:
        at %= len(words) + 1
        words[at : at + removed] = [piece]
    return "".join(words).encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def require_sound_or_refused(path):
    with warnings.catch_warnings(), suppress(bm.InputError):
        warnings.simplefilter("ignore", bm.InputWarning)
        graph = bm.read_model(path)
        # Compiled code trusts these arrays; NumPy checks every index.
        if contents(graph).factors.cardinalities.prod(dtype=float) < 1e6:
            assert (log_weights(graph) < np.inf).all()


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
@settings(max_examples=200)
@given(changes=edits)
def test_edited_models(path, text, changes):
    path.write_bytes(edited(text, changes))
    require_sound_or_refused(path)


@given(
    st.sampled_from(
        [b"", b"MARKOV ", b"network ", b"net {", b"<BIF>", b"BZh91AY", b"\x1f\x8b", b"\xff\xfe"]
    ),
    st.binary(),
)
def test_noise(path, opening, noise):
    path.write_bytes(opening + noise)
    require_sound_or_refused(path)


@settings(max_examples=200)
@given(st.sampled_from(["2 0 1 1 2", "1\n1 0 1", '{"0": 1, "1": "2"}']), edits)
def test_edited_evidence(path, text, changes):
    path.write_bytes(edited(text, changes))
    naming = contents(bm.FactorGraph.pairwise([], np.eye(3), np.zeros((2, 3)))).naming
    with warnings.catch_warnings(), suppress(bm.InputError):
        warnings.simplefilter("ignore", bm.InputWarning)
        assert all(j in (0, 1) and k in (0, 1, 2) for j, k in read_evidence(path, naming).items())


@given(small_graphs)
def test_any_graph_survives_being_written_as_uai(path, literal):
    lists = [literal.counts, [], *(scope for scope, _ in literal.factors)]
    lists += [table.ravel().tolist() for _, table in literal.factors]
    lines = [" ".join(map(str, [len(items), *items])) for items in lists]
    lines[1] = str(len(literal.factors))
    path.write_text("\n".join(["MARKOV", *lines]))
    np.testing.assert_allclose(np.exp(log_weights(bm.read_model(path))), literal.weights({}))
