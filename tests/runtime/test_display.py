from dataclasses import replace

import blockmix as bm
from blockmix._runtime.display import rounded_down, rounded_up


def test_a_printed_lower_bound_is_still_one():
    assert rounded_down(0.9996, 3) == "0.999"
    assert rounded_down(0.3, 3) == "0.3"
    assert rounded_down(1.2399e-11, 3) == "1.23e-11"


def test_a_printed_upper_bound_is_still_one():
    assert rounded_up(0.089429, 3) == "0.0895"
    assert rounded_up(0.3, 3) == "0.3"


def test_a_certificate_prints_every_bound_rounded_outward():
    found = replace(
        bm.certify(bm.models.curie_weiss(2, 1.0), [0, 1, 1, 0]),
        value=0.5001,
        lower_bound=0.2999999,
        relaxation=0.1999999,
        sandwich=(0.3999999, 0.6000001),
    )
    rows = dict(found._rows())
    assert (rows["proven lower bound"], rows["relaxation L"]) == ("0.299999", "0.199999")
    assert (rows["gap"], rows["sandwich"]) == ("0.201", "0.399999 to 0.600001")
