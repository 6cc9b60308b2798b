import gzip

import pytest
from targets.graph.model_texts import BNLEARN, UAI

import blockmix as bm
from blockmix._io.graph.evidence import read_evidence
from blockmix._targets.graph.model.factor_graph import contents


@pytest.fixture
def evidence(read, saved):
    def parse(content, model=UAI):
        return read_evidence(saved(content, "evidence"), contents(read(model)).naming)

    return parse


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0", {}),
        ("1\n0\n", {}),
        ("{}", {}),
        ("1 1 2", {1: 2}),
        ("1\n1 1 2", {1: 2}),
        ("2\n1 2\n0 1\n", {1: 2, 0: 1}),
        ("1\r\n2 1 2 0 1 # both\r\n", {1: 2, 0: 1}),
        ("2 1 2 1 2", {1: 2}),
        ('{"1": 2, "0": "1"}', {1: 2, 0: 1}),
        (gzip.compress('{"1": 2.0}'.encode("utf-16")), {1: 2}),
    ],
)
def test_forms(evidence, content, expected):
    assert evidence(content) == expected


def test_json_goes_by_name_and_uai_by_position(evidence):
    assert evidence('{"b": "<5", "c": 1}', BNLEARN) == {1: 0, 2: 1}
    assert evidence("1 1 2", BNLEARN) == {1: 2}
    assert evidence('{"a": false}', BNLEARN.replace("no", "FALSE")) == {0: 1}
    assert evidence('{"a": "si\\u0301"}', BNLEARN.replace("yes", "sí")) == {0: 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 1 2 0", "truncated"),
        ("3 1 2 0 1", "truncated"),
        ("1 2 1 2", "truncated"),
        ("2\n1 0 1\n1 0 0\n", "2 samples"),
        ("2\n1 0 1\n0\n", "2 samples"),
        ("1 3 0", "no variable 3"),
        ("1 0 2", "Variable 'a' has no state 2"),
        ("1 0 -1", "-1 is no count or position"),
        ("2 0 0 0 1", "'a' two states, 'yes' and 'no'"),
        ("a=yes", "not a number. Evidence is"),
        ('{"a": "yes", "a": "no"}', "two states"),
        ('{"a": "ye', "truncated"),
        ('{"a": ["yes"]}', "one state"),
        ('{"a": {"yes": [1]}}', "likelihood of 'yes'"),
        ('{"a": {"yes": 1, "yes": 2}}', "'yes' twice"),
        ('{"a": 0}', "no state 0. Its states are 'yes', 'no'"),
        ('{"a": "Yes"}', "Did you mean 'yes'"),
        ('{"B": "<5"}', "Did you mean 'b'"),
    ],
)
def test_refusals(evidence, content, message):
    with pytest.raises(bm.InputError, match=f"evidence: .*{message}"):
        evidence(content, BNLEARN)


def test_an_empty_file_draws_a_warning(evidence):
    with pytest.warns(bm.InputWarning, match="empty"):
        assert evidence("\n") == {}


def test_the_two_public_forms_agree(public_data):
    models = public_data / "models"
    naming = contents(bm.read_model(models / "uai" / "Promedus_11.uai")).naming
    newer = read_evidence(models / "uai" / "Promedus_11.uai.evid", naming)
    assert len(newer) == 8
    assert read_evidence(models / "formats" / "Promedus_11.2010form.evid", naming) == newer
