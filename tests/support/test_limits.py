"""Quotas are read from staged copies of the files that Linux offers."""

import subprocess
import sys

import psutil
import pytest

from rpc_plugin.support import limits

MIB = 2**20
NO_LIMIT = 9223372036854771712
# The process's groups, the mounts as (root, folder, kind, options), and the files in them.
LAYOUTS = {
    "version 2, in a container": (
        "0::/",
        [("/", "all", "cgroup2", "rw")],
        {"all/cpu.max": "250000 100000", "all/memory.max": 400 * MIB, "all/memory.high": "max"},
    ),
    "version 2, on the job and not the task": (
        "0::/slurm/job:7/step/task",
        [("/", "with space", "cgroup2", "rw,nsdelegate")],
        {
            "with space/slurm/cpu.max": "800000 100000",
            "with space/slurm/job:7/cpu.max": "300000 100000",
            "with space/slurm/job:7/memory.high": 400 * MIB,
            "with space/slurm/job:7/step/task/cpu.max": "max 100000",
            "with space/slurm/job:7/step/task/memory.max": 800 * MIB,
            "with space/slurm/other/cpu.max": "100000 100000",
        },
    ),
    "version 1, nested, beside version 2": (
        "5:cpuset:/other\n4:memory:/job/task\n2:cpu,cpuacct:/share/task\n0::/",
        [
            ("/", "cpuset", "cgroup", "rw,cpuset"),
            ("/", "memory", "cgroup", "rw,memory"),
            ("/", "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
            ("/", "unified", "cgroup2", "rw"),
        ],
        {
            "memory/job/memory.limit_in_bytes": 400 * MIB,
            "memory/job/task/memory.limit_in_bytes": NO_LIMIT,
            "cpu,cpuacct/share/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/share/cpu.cfs_period_us": 50000,
            "cpu,cpuacct/share/task/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/share/task/cpu.cfs_period_us": 100000,
        },
    ),
    "version 1, in a container that sees only its part": (
        "4:memory:/pod/box\n2:cpu:/pod/box/inner",
        [("/pod/box", "memory", "cgroup", "ro,memory"), ("/pod/box", "cpu", "cgroup", "ro,cpu")],
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": f"cache 5\nhierarchical_memory_limit {400 * MIB}\nrss 1",
            "cpu/inner/cpu.cfs_quota_us": 300000,
            "cpu/inner/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def stage(tmp_path, monkeypatch):
    def stage(groups, mounts, files):
        lines = ["24 1 8:1 / / rw - ext4 /dev/root rw"]
        for root, folder, kind, options in mounts:
            place = str(tmp_path / folder).replace(" ", r"\040")
            lines.append(f"33 24 0:30 {root} {place} rw shared:9 - {kind} cgroup {options}")
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("RPC_PLUGIN_THREADS", raising=False)
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    for name in ("_allowed_memory", "_allowed_cores"):
        monkeypatch.setattr(limits, name, getattr(limits, name).__wrapped__)
    return stage


@pytest.mark.skipif(sys.platform == "win32", reason="a staged path is not valid on Windows")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_quota_binds(stage, layout):
    stage(*LAYOUTS[layout])
    assert (limits.usable_cores(), limits.usable_memory()) == (3, 300 * MIB)


def test_missing_or_garbled_files_set_no_quota(stage):
    unlimited = limits.usable_cores(), limits.usable_memory()
    assert unlimited[0] == 64
    files = {"all/cpu.max": "5 0", "all/a/cpu.max": "many", "all/memory.max": ""}
    stage("nonsense\n0::/a", [("/", "all", "cgroup2", "rw"), ("/b", "b", "cgroup2", "rw")], files)
    assert (limits.usable_cores(), limits.usable_memory()) == unlimited


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ({}, None),
        ({"MEM_PER_NODE": 400, "CPUS_PER_TASK": 4}, 400),
        ({"MEM_PER_CPU": 100, "CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8}, 400),
        ({"MEM_PER_CPU": 100, "CPUS_ON_NODE": 8}, 800),
        ({"MEM_PER_CPU": 100}, 100),
        ({"MEM_PER_NODE": 0}, None),
        ({"MEM_PER_CPU": 0, "CPUS_PER_TASK": 4}, None),
        ({"MEM_PER_NODE": 10**12}, None),
    ],
)
def test_memory_is_the_machine_s_unless_slurm_grants_less(stage, monkeypatch, variables, mebibytes):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    allowed = mebibytes * MIB if mebibytes else psutil.virtual_memory().total
    assert limits.usable_memory() == allowed * 3 // 4


def test_disabling_the_compiler_is_refused_in_one_line(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    command = [sys.executable, "-m", "rpc_plugin", "compare", "--steps=2"]
    ended = subprocess.run(command, capture_output=True, text=True)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 2
    assert line.endswith("unset NUMBA_DISABLE_JIT")


UNDER_ULIMIT = """
import resource
import numpy as np
from rpc_plugin.support.limits import TooLargeError, require_memory, usable_memory

resource.setrlimit(resource.{}, (2**30, 2**30))
held = np.empty(2**29, np.uint8)
assert len(np.empty(usable_memory(), np.uint8)) > 2**27
try:
    require_memory("the job", 2**29, "use fewer sites")
except TooLargeError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_usable_under_ulimit_can_be_allocated(kind):
    printed = subprocess.check_output([sys.executable, "-c", UNDER_ULIMIT.format(kind)], text=True)
    assert printed.startswith("the job needs 512 MiB of memory and ")
