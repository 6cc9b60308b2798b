import signal
import subprocess
import sys

import pytest

from blockmix._io.output import atomic

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="no signals to catch")

WRITING = """
import os, sys
from blockmix._io.output import atomic
with atomic("a.csv") as outer, atomic("b.csv") as inner:
    assert len(os.listdir()) == 3
    os.kill(os.getpid(), int(sys.argv[1]))
"""
SHARING = """
import os, sys, tempfile
from concurrent.futures import ProcessPoolExecutor
from blockmix._runtime.sharing import SharedValues
tempfile.tempdir = os.getcwd()
with SharedValues(ProcessPoolExecutor(1)) as shared:
    path = shared.handle([1]).args[0]
    if not (child := os.fork()):
        os.kill(os.getpid(), int(sys.argv[1]))
    os.waitpid(child, 0)
    assert path.exists(), "a worker's end must not take the file from the others"
    os.kill(os.getpid(), int(sys.argv[1]))
"""


@pytest.mark.parametrize(
    ("script", "name"),
    [(WRITING, "SIGTERM"), (WRITING, "SIGHUP"), (SHARING, "SIGTERM")],
    ids=["output", "hang-up", "process pool"],
)
def test_a_signal_ends_the_process_and_leaves_no_temporary_file(tmp_path, script, name):
    number = getattr(signal, name)
    (tmp_path / "a.csv").write_text("precious")
    script = f"import signal; signal.signal({int(number)}, signal.SIG_DFL)" + script
    ended = subprocess.run([sys.executable, "-c", script, str(int(number))], cwd=tmp_path)
    assert ended.returncode == -number
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.csv": "precious"}


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, lambda *arguments: None])
def test_the_programs_handler_is_kept(tmp_path, handler):
    original = signal.signal(signal.SIGTERM, handler)
    try:
        with atomic(tmp_path / "a.csv"):
            assert (signal.getsignal(signal.SIGTERM) == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, original)
