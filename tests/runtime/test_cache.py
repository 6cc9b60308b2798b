import errno
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event

from blockmix._runtime import cache

SOURCE = """
from blockmix._runtime.jit import compiled

@compiled
def shifted(x):
    return x + {}
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    path = tmp_path / "loops.py"
    path.write_text(SOURCE.format(1))
    return path


def run(module, x=1):
    """As a new process would: the result, and whether it came from the cache."""
    shifted = runpy.run_path(str(module), run_name="__main__")["shifted"]
    with event.install_recorder("numba:compile") as compilations:
        return shifted(x), not compilations.buffer


def files(module, pattern):
    return sorted(module.parent.glob(f"__pycache__/{pattern}"))


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "overwritten within": lambda data: data[:200] + b"\xff" * 64 + data[264:],
    "another pickle": lambda data: b"\x80\x04K\x07.",
}


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.checksum"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_compiled_again_and_mended(module, pattern, damage):
    assert run(module) == (2, False)
    (file,) = files(module, pattern)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(module), run(module)] == [(2, False), (2, True)]


def test_an_entry_for_another_signature_is_not_used(module):
    run(module, 1)
    (for_integers,) = files(module, "*.nbc")
    run(module, 0.5)
    (for_floats,) = set(files(module, "*.nbc")) - {for_integers}
    for_floats.write_bytes(for_integers.read_bytes())
    assert [run(module, 0.5), run(module, 1)] == [(1.5, False), (2, True)]


@pytest.mark.parametrize("failing", [".nbi", ".nbc"])
def test_a_full_disk_costs_a_compilation_and_never_revives_old_code(
    module, failing, monkeypatch, capsys
):
    def replace(source, destination, replace=os.replace):
        if destination.endswith(failing):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, destination)

    run(module)
    module.write_text(SOURCE.format(100))
    cache._say_unsaved.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert [run(module), run(module)] == [(101, False), (101, False)]
    assert capsys.readouterr().err.count("No space left on device") == 1
    assert [run(module), run(module)] == [(101, False), (101, True)]


def test_new_code_replaces_the_files_of_the_old(module):
    run(module)
    module.write_text("\n\n" + SOURCE.format(100))
    assert run(module) == (101, False)
    assert len(files(module, "*shifted*")) == 3


def test_a_function_with_no_place_for_a_cache_is_compiled():
    names = {}
    exec(SOURCE.format(1), names)
    assert names["shifted"](1) == 2


CALLER = """
from blockmix._engine.core.dispatch import method
from blockmix._runtime.jit import compiled
from blockmix.elsewhere import (
    callee,
)

size = method("size")

@compiled
def total(owners):
    return callee.shifted(size(owners[0]))
"""
OWNER = """
from typing import NamedTuple
from blockmix.elsewhere.constant import FACTOR

class Owner(NamedTuple):
    x: int

    def size(self):
        return FACTOR * self.x
"""
SCRIPT = """
from blockmix.caller import total
from blockmix.elsewhere.owner import Owner

print(total((Owner(1),)))
"""


def test_only_an_edit_that_can_reach_compiled_code_costs_a_compilation(tmp_path):
    package = tmp_path / "blockmix"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cache.__file__).parents[1], package, ignore=ignored)
    (package / "caller.py").write_text(CALLER)
    (package / "elsewhere").mkdir()
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def after(**edits):
        for name, source in edits.items():
            (package / "elsewhere" / f"{name}.py").write_text(source)
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(command, env=environment, text=True, capture_output=True, check=True)
        return int(done.stdout), "compiling" in done.stderr

    assert after(callee=SOURCE.format(1), owner=OWNER, constant="FACTOR = 2") == (3, True)
    assert after(unrelated="FACTOR = 5") == (3, False)
    assert after(callee=SOURCE.format(100)) == (102, True)
    assert after(constant="FACTOR = 7") == (107, True)
