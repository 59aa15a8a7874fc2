"""The default number of threads under control groups, variables and threadpoolctl."""

import os

import pytest
from support import run_python

import householder as hh
from householder._runtime import cpus as _cpus
from householder._runtime import threads as _threads

UNSET = dict.fromkeys(["HOUSEHOLDER_NUM_THREADS", "OMP_NUM_THREADS", "PYTHON_CPU_COUNT"])
V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"


def v1_files(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


# The process's line in /proc/self/cgroup, the mount's root and type, its files, and the quota.
CGROUPS = {
    "container": ("0::/", "/", V2, {"cpu.max": "200000 100000"}, 2),
    "fraction": ("0::/", "/", V2, {"cpu.max": "250000 100000"}, 3),
    "below one": ("0::/", "/", V2, {"cpu.max": "1000 100000"}, 1),
    "no quota": ("0::/", "/", V2, {"cpu.max": "max 100000"}, None),
    "parent": ("0::/a/b", "/", V2, {"a/cpu.max": "3 1", "a/b/cpu.max": "5 1"}, 3),
    "sibling": ("0::/a", "/", V2, {"b/cpu.max": "3 1"}, None),
    "outside the namespace": ("0::/../a", "/", V2, {"cpu.max": "3 1"}, None),
    "garbled quota": ("0::/", "/", V2, {"cpu.max": "3"}, None),
    "garbled group": ("nonsense", "/", V2, {"cpu.max": "3 1"}, None),
    "v1": ("4:cpu,cpuacct:/a", "/", V1, v1_files("a", "400000"), 4),
    "v1 container": ("4:cpu,cpuacct:/docker/a", "/docker/a", V1, v1_files(".", "200000"), 2),
    "v1, no quota": ("4:cpu,cpuacct:/", "/", V1, v1_files(".", "-1"), None),
}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX paths")
@pytest.mark.parametrize("case", CGROUPS)
def test_quota_of_control_groups(tmp_path, case):
    group, root, kind, files, expected = CGROUPS[case]
    mount = tmp_path / "control groups"
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(text + "\n")
    escaped = str(mount).replace(" ", r"\040")
    (tmp_path / "cgroup").write_text(group + "\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:2 {root} {escaped} rw shared:9 - {kind}\n"
    )
    assert _cpus.cgroup_quota(str(tmp_path)) == expected


def test_no_control_groups_are_no_quota(tmp_path):
    assert _cpus.cgroup_quota(str(tmp_path)) is None


@pytest.fixture
def eight_cpus(monkeypatch):
    monkeypatch.delenv("HOUSEHOLDER_NUM_THREADS", raising=False)
    monkeypatch.setattr(_threads, "_OMP_THREADS", None)
    monkeypatch.setattr(_cpus, "_GIVEN", None)
    monkeypatch.setattr(_cpus, "cgroup_quota", lambda: None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)


@pytest.mark.parametrize(("quota", "expected"), [(None, 8), (3, 3), (20, 8)])
def test_quota_lowers_the_default(eight_cpus, monkeypatch, quota, expected):
    monkeypatch.setattr(_cpus, "cgroup_quota", lambda: quota)
    assert hh.config()["workers"] == expected


def test_omp_variable_counts_as_it_stood_at_import(eight_cpus, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # as Dask's LocalCluster leaves it
    assert hh.config()["workers"] == 8
    monkeypatch.setenv("HOUSEHOLDER_NUM_THREADS", "3")
    assert hh.config()["workers"] == 3


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ({"PYTHON_CPU_COUNT": "37"}, "37"),
        ({"PYTHON_CPU_COUNT": "37", "OMP_NUM_THREADS": "5"}, "5"),
        ({"PYTHON_CPU_COUNT": "37", "OMP_NUM_THREADS": "many"}, "37"),
    ],
)
def test_count_given_to_python(env, expected):
    code = "import os, householder; os.environ['OMP_NUM_THREADS'] = '1'"
    code += "; print(householder.config()['workers'])"
    assert run_python(code, {**UNSET, **env}).stdout.strip() == expected


@pytest.mark.parametrize("limit", [2, 8, 12])
def test_threadpoolctl_limit_binds_and_then_ends(eight_cpus, limit):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    with threadpoolctl.threadpool_limits(limit, user_api="householder"):
        assert (hh.config()["workers"], _threads.team_size(64)) == (min(limit, 8), limit)
        with threadpoolctl.threadpool_limits(1, user_api="householder"):
            assert _threads.team_size(64) == 1
        assert _threads.team_size(64) == limit
    assert (hh.config()["workers"], _threads.team_size(64)) == (8, 64)


def test_limits_of_a_kept_controller(eight_cpus):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    controller = threadpoolctl.ThreadpoolController().select(user_api="householder")
    for limit in (8, int(controller.info()[0]["num_threads"])):
        with controller.limit(limits=limit):
            assert _threads.team_size(64) == 8
        assert _threads.team_size(64) == 64
    with threadpoolctl.threadpool_limits(1, user_api="blas"):
        assert _threads.team_size(64) == 64
    assert _threads.team_size(64) == 64
