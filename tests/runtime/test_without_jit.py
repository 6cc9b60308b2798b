"""With NUMBA_DISABLE_JIT=1, every public function runs as Python and gives the same results."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from runtime import small_jobs

import blockmix as bm


@pytest.mark.parametrize("name", small_jobs.JOBS)
def test_python_agrees_with_compiled_code(name):
    command = [sys.executable, "-W", "error::RuntimeWarning", small_jobs.__file__, name]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    for plain, compiled in zip(json.loads(printed), small_jobs.results(name), strict=True):
        # Round-off may send a sampler down another path.
        assert plain == pytest.approx(compiled, abs=0.08 if name in small_jobs.SAMPLED else 1e-9)


def test_every_public_function_has_a_job():
    used = set(re.findall(r"\bbm\.([\w.]+)", Path(small_jobs.__file__).read_text()))
    public = {*bm.__all__} - {"models", "plot", "InputError"}
    public |= {
        f"{part}.{name}" for part in ("models", "plot") for name in getattr(bm, part).__all__
    }
    assert public <= used
