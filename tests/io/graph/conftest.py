import pytest

import blockmix as bm


@pytest.fixture
def read(saved):
    return lambda content: bm.read_model(saved(content))
