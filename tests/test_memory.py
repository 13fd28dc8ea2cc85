"""The memory guard, on mock trees of control groups."""

from types import SimpleNamespace

import psutil
import pytest

from fastpc.inputs import memory

GB = 10**9
NO_LIMIT = {1: 2**63 - 4096, 2: "max"}
JOB = "/slurm/uid_1000/job_7"
TASK = f"{JOB}/step_0/task_0"
both_versions = pytest.mark.parametrize("version", [1, 2])


class Machine:
    """A machine with 64 GB free, and the files in which Linux describes its groups."""

    def __init__(self, folder):
        self.folder = folder

    def join(self, version, group, root="/", controllers="memory"):
        mount = self.folder / f"cgroup v{version}"
        escaped = str(mount).replace("\\", r"\134").replace(" ", r"\040")
        system = f"cgroup cgroup rw,{controllers}" if version == 1 else "cgroup2 cgroup2 rw"
        self.append("cgroup", f"4:{controllers}:{group}" if version == 1 else f"0::{group}")
        self.append("mountinfo", "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw")
        self.append("mountinfo", f"40 36 0:36 {root} {escaped} rw,relatime shared:9 - {system}")

    def append(self, name, line):
        with (self.folder / name).open("a", encoding="utf-8") as file:
            print(line, file=file)

    def group(self, version, path, limit=None, used=0, cached=0, **stat):
        folder = self.folder / f"cgroup v{version}" / path.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        names = ("limit_in_bytes", "usage_in_bytes") if version == 1 else ("max", "current")
        for name, value in zip(names, (limit or NO_LIMIT[version], used), strict=True):
            (folder / f"memory.{name}").write_text(f"{value}\n")
        prefix = "total_" * (version == 1)
        stat |= {f"{prefix}active_file": cached // 4, f"{prefix}inactive_file": 3 * cached // 4}
        (folder / "memory.stat").write_text("".join(f"{k} {v}\n" for k, v in stat.items()))


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    return Machine(tmp_path)


def assert_room(gigabytes):
    memory.require_memory("the job", gigabytes * GB)
    message = f"the job would need {gigabytes + 0.5} GB of memory, and {gigabytes}.0 GB is"
    with pytest.raises(ValueError, match=message):
        memory.require_memory("the job", (gigabytes + 0.5) * GB)


def test_without_groups_the_machine_is_the_limit(machine):
    assert_room(64)


@both_versions
@pytest.mark.parametrize("limit", [None, 500 * GB])
def test_a_generous_group_changes_nothing(machine, version, limit):
    machine.join(version, JOB)
    machine.group(version, JOB, limit, used=3 * GB)
    assert_room(64)


@both_versions
def test_memory_in_use_counts_and_cached_files_do_not(machine, version):
    machine.join(version, "/")
    machine.group(version, "/", 8 * GB, used=7 * GB, cached=4 * GB)
    assert_room(5)
    machine.group(version, "/", 8 * GB, used=9 * GB)
    assert_room(0)


@both_versions
def test_the_tightest_group_above_counts_and_a_neighbour_does_not(machine, version):
    machine.join(version, TASK)
    machine.group(version, TASK, used=GB)
    machine.group(version, JOB, 4 * GB, used=GB)
    machine.group(version, "/slurm/uid_1000/job_8", GB, used=GB)
    assert_room(3)
    machine.group(version, "/slurm", 50 * GB, used=48 * GB)
    assert_room(2)


@both_versions
def test_a_container_sees_its_own_branch_at_the_mount(machine, version):
    machine.join(version, "/docker/abc/inner", root="/docker/abc")
    machine.group(version, "/", 4 * GB, used=GB)
    assert_room(3)
    machine.group(version, "/inner", 2 * GB, used=GB)
    assert_room(1)


@both_versions
@pytest.mark.parametrize(("group", "root"), [(JOB, "/docker/abc"), ("/../elsewhere", "/")])
def test_a_mount_of_another_branch_is_passed_over(machine, version, group, root):
    machine.join(version, group, root)
    machine.group(version, "/", GB)
    assert_room(64)


def test_version_1_tells_of_a_limit_above_the_mount(machine):
    machine.join(1, "/pod/abc", root="/pod/abc")
    machine.group(1, "/", used=GB, hierarchical_memory_limit=6 * GB)
    assert_room(5)


def test_both_versions_at_once_with_shared_controllers(machine):
    machine.join(1, JOB, controllers="cpu,memory")
    machine.append("cgroup", "3:cpuset:/other")
    machine.join(2, "/user.slice/a:b.scope")
    machine.group(1, JOB, 4 * GB)
    assert_room(4)


def test_this_machine_has_some_room_but_not_any_amount():
    memory.require_memory("the job", 2**27 + 1)
    with pytest.raises(ValueError, match="available"):
        memory.require_memory("the job", psutil.virtual_memory().total + 1)
