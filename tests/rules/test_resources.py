"""Shutdown, stacks, memory and CPU quotas."""

import os
import sys
from pathlib import Path

import pytest
from support import python

from ellipsa import _quota


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "call",
    [
        "el.gchi2.ppf(np.broadcast_to(0.1, 10**7), np.ones(40))",
        "el.gchi2.cdf([[1, 2]] * 3000, [1])",
    ],
    ids=["in a kernel", "in a conversion"],
)
def test_the_interpreter_exits_beside_a_daemon_thread(workers, call):
    result = python(f"""
        import sys, threading, time, numpy as np, ellipsa as el

        class Lingering:
            def __del__(self, sleep=time.sleep):
                sleep(0.2)

        def work():
            with el.options(workers={workers}):
                while True:
                    started.set()
                    {call}

        sys.lingering, started = Lingering(), threading.Event()
        threading.Thread(target=work, daemon=True).start()
        started.wait()
        time.sleep(0.1)
    """)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.heavy
@pytest.mark.skipif(sys.platform == "win32", reason="the stack is not measured there")
def test_every_call_gives_its_bits_on_a_short_stack():
    result = python(
        """
        import threading
        from concurrent.futures import ThreadPoolExecutor
        from every_call import CALLS, assert_same

        threading.stack_size(256 << 10)
        with ThreadPoolExecutor(1) as pool:
            for call in CALLS:
                if not call.random:
                    assert_same(pool.submit(call).result(), call())
        print("same")
        """,
        PYTHONPATH=str(Path(__file__).parents[1] / "helpers"),
    )
    assert result.stdout == "same\n", result.stderr


@pytest.mark.heavy
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in Linux's unit")
@pytest.mark.parametrize(
    ("call", "copies"),
    [
        ("el.integrity.parity_test(rows, values, 1, false_alarm=0.1, missed_detection=0.1)", 2),
        ("el.Strip(rows, values, 1)", 2),
        ("el.Ellipsoid.enclosing(rows)", 1),
        ("el.fogel_huang(ball, rows, values, 9)", 1),
        ("el.ThickEllipsoid.from_ellipsoid(ball).intersection(el.Strip(rows, values, 9))", 6),
    ],
)
def test_one_long_item_is_not_copied_into_every_lane(call, copies):
    result = python(f"""
        import numpy as np, ellipsa as el
        peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) << 10
        rng, ball = np.random.default_rng(0), el.Ellipsoid.ball(np.zeros(10), 1)
        rows, values = rng.standard_normal((200_000, 10)), rng.standard_normal(200_000)
        before = peak()
        {call}
        print((peak() - before) / rows.nbytes)
    """)
    assert float(result.stdout) < copies, result.stderr


def test_ctrl_c_reaches_into_one_large_cloud():
    result = python("""
        import _thread, threading, numpy as np, ellipsa as el
        points = np.lib.stride_tricks.as_strided(np.arange(3.0), (2**31 - 1, 3), (0, 8))
        threading.Timer(0.2, _thread.interrupt_main).start()
        try:
            el.Ellipsoid.enclosing(np.broadcast_to(points, (100, *points.shape)))
        except KeyboardInterrupt:
            print("stopped")
    """)
    assert result.stdout == "stopped\n", result.stderr


V1 = "9 1 0:9 {} /sys/fs/cgroup/cpu,cpuacct rw shared:2 - cgroup cgroup rw,cpu,cpuacct"
V2 = "9 1 0:9 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw"


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("group", "mount", "files", "expected"),
    [
        ("0::/", V2, {"cpu.max": "250000 100000"}, 3),
        ("0::/", V2, {"cpu.max": "max 100000"}, float("inf")),
        ("0::/a/b", V2, {"a/cpu.max": "200000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("0::/a/b", V2, {"a/cpu.max": "800000 100000", "a/b/cpu.max": "5000 100000"}, 1),
        ("4:cpu,cpuacct:/job", V1.format("/"), version_1("cpu,cpuacct/job", "400000"), 4),
        ("4:cpu,cpuacct:/pod/x", V1.format("/pod/x"), version_1("cpu,cpuacct", "500000"), 5),
        ("4:cpu,cpuacct:/", V1.format("/"), version_1("cpu,cpuacct", "-1"), float("inf")),
        ("4:cpuset:/job", V1.format("/"), version_1("cpu,cpuacct/job", "400000"), float("inf")),
        ("nonsense", "", {"cpu.max": "0 0"}, float("inf")),
    ],
)
def test_the_quota_is_the_least_of_all_enclosing_groups(group, mount, files, expected, monkeypatch):
    system = {f"/sys/fs/cgroup/{name}": [text] for name, text in files.items()}
    system |= {"/proc/self/cgroup": [group], "/proc/self/mountinfo": [mount]}
    monkeypatch.setattr(_quota, "_lines", lambda path: system.get(os.fspath(path), []))
    assert _quota.cpu_quota.__wrapped__() == expected
