import sys

import pytest

import blockmix as bm
from blockmix._runtime import memory
from blockmix._runtime.checks import require_memory

V1, V2 = "memory.limit_in_bytes", "memory.max"
UNLIMITED = 9223372036854771712


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/", {V2: 500}, 500),
        ("0::/", {V2: "max"}, None),
        ("0::/jobs/7/step", {"jobs/7/step/" + V2: "max", "jobs/7/" + V2: 600}, 600),
        ("4:memory:/docker/abc\n3:cpu:/", {"memory/" + V1: 700}, 700),
        ("4:cpu,memory:/a:b\n0::/", {"memory/" + V1: UNLIMITED, "memory/a:b/" + V1: 800}, 800),
        ("4:memory:/mine", {"memory/theirs/" + V1: 900}, None),
        ("", {}, None),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="Linux's paths")
def test_the_limit_of_a_container_or_batch_job_is_found(tmp_path, membership, files, limit):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert min(memory.cgroup_limits(tmp_path), default=None) == limit


@pytest.mark.skipif(sys.platform == "win32", reason="no cgroups")
def test_a_cgroups_limit_is_enforced(monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda root: [10**8])
    with pytest.raises(bm.InputError, match=r"0\.2 GB of memory, and this process can use 0\.1"):
        require_memory(2e8, "This", "Ask for less.")


def test_physical_memory_is_enforced_on_windows(monkeypatch):
    total = pytest.importorskip("psutil").virtual_memory().total
    monkeypatch.setattr(sys, "platform", "win32")
    require_memory(total, "This", "Ask for less.")
    with pytest.raises(bm.InputError, match="Ask for less"):
        require_memory(total + 1, "This", "Ask for less.")
