"""The number of threads, on a made-up machine of 64 cores."""

import pytest

from rsjax.runtime import threads

ONE = "37 36 0:33 {root} {at} rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct"
TWO = "46 36 0:42 {root} {at} rw,relatime - cgroup2 cgroup2 rw,nsdelegate"


def version_1(quota, folder=""):
    return {f"{folder}cpu.cfs_quota_us": quota, f"{folder}cpu.cfs_period_us": 50000}


@pytest.mark.parametrize(
    ("group", "mount", "root", "files", "expected"),
    [
        ("0::/", TWO, "/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", TWO, "/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", TWO, "/", {"cpu.max": "max 100000"}, 64),
        ("0::/", TWO, "/", {"cpu.max": "12800000 100000"}, 64),
        ("0::/", TWO, "/", {"cpu.max": ""}, 64),
        ("0::/pod/job", TWO, "/", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "800000 100000"}, 4),
        ("0::/pod/job", TWO, "/", {"pod/other/cpu.max": "100000 100000"}, 64),
        ("4:cpu,cpuacct:/docker/a", ONE, "/docker/a", version_1(100000), 2),
        ("4:cpu,cpuacct:/docker/a", ONE, "/", version_1(-1) | version_1(300000, "docker/a/"), 6),
        ("4:cpu,cpuacct:/\n3:cpuset:/small", ONE, "/", version_1(-1) | version_1(50000, "small/"), 64),
    ],
)
def test_threads_follow_the_quota(tmp_path, monkeypatch, group, mount, root, files, expected):
    mounted = tmp_path / "groups"
    for name, content in files.items():
        (mounted / name).parent.mkdir(parents=True, exist_ok=True)
        (mounted / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(mount.format(root=root, at=mounted) + "\n")
    monkeypatch.setattr(threads, "_PROCESS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.cores() == expected


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert threads._quotas(tmp_path) == []
