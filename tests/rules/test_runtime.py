"""Options, threads, interrupts, forks and the choice of instruction set."""

import asyncio
import ctypes
import os
import platform
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from catalog import collect
from every_call import assert_same, properties
from numpy.testing import assert_allclose, assert_array_equal
from support import python

import ellipsa as el
from ellipsa import gchi2


def keeps_going():
    try:
        return bool(np.isnan(gchi2.mean([np.nan])))
    except ValueError:
        return False


def test_options_nest_and_are_restored(capsys):
    with el.options(invalid="nan"):
        with el.options(workers=5):
            el.show_config()
            assert keeps_going()
        with pytest.raises(KeyError), el.options(invalid="raise"):
            raise KeyError(keeps_going())
        assert keeps_going()
    assert not keeps_going()
    assert f"ellipsa {el.__version__}" in (shown := capsys.readouterr().out)
    assert "threads: 5" in shown


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"workers": 0}, ValueError),
        ({"workers": 1.5}, TypeError),
        ({"invalid": "skip"}, ValueError),
    ],
)
def test_bad_options_are_refused(given, error):
    with pytest.raises(error, match=next(iter(given))):
        el.options(**given)


def test_eight_threads_call_at_once_each_under_its_own_options(rng):
    x, barrier = rng.uniform(0, 9, 20_000), threading.Barrier(8)

    def work(i):
        with el.options(workers=1 + i % 3, invalid=["raise", "nan"][i % 2]):
            barrier.wait()
            return gchi2.cdf(x, [1, 2]), keeps_going()

    with ThreadPoolExecutor(8) as pool:
        values, modes = zip(*pool.map(work, range(8)), strict=True)
    assert_array_equal(values, [gchi2.cdf(x, [1, 2])] * 8)
    assert modes == (False, True) * 4


def test_threads_may_share_every_call_and_value():
    calls, barrier = [call for call in collect("CALLS") if not call.random], threading.Barrier(4)
    # Fresh copies, so that what a value derives on first use is derived in a race.
    values = [value[:] for value in collect("VALUES")]

    def work(parties):
        for value in values:
            if parties > 1:
                barrier.wait(timeout=100)
            yield [part for _, part in properties(value)]
        yield from (call() for call in calls)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(list, [work(4) for _ in range(4)]))
    for expected, *others in zip(work(1), *found, strict=True):
        for other in others:
            assert_same(other, expected)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="has a GIL")
def test_the_import_leaves_the_gil_off():
    result = python("import sys, ellipsa; print(sys._is_gil_enabled())")
    assert result.stdout == "False\n", result.stderr


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="asks Linux")
def test_the_instruction_set_is_the_best_that_the_system_lists():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"avx2": {"avx2", "fma"}, "avx512": {"avx2", "fma", "avx512f", "avx512dq", "avx512vl"}}
    assert el._native._cpu.best == ["baseline", *(n for n in needs if needs[n] <= flags)][-1]


def test_options_are_local_to_a_task():
    async def task(invalid):
        with el.options(invalid=invalid):
            await asyncio.sleep(0)
            return keeps_going()

    async def both():
        return await asyncio.gather(task("nan"), task("raise"))

    assert asyncio.run(both()) == [True, False]


def test_options_serve_many_blocks_and_threads_and_decorate():
    lenient, barrier = el.options(invalid="nan"), threading.Barrier(4)

    def work(_):
        with lenient:
            with el.options(invalid="raise"), lenient:
                barrier.wait()
            inside = keeps_going()
        return inside, keeps_going()

    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(work, range(8))] == [(True, False)] * 8
    decorated = lenient(keeps_going)
    assert (decorated(), decorated(), keeps_going()) == (True, True, False)


def test_an_item_that_comes_twice_in_a_row_does_not_stall_the_batch(rng):
    # A thread meets that when its next chunk of a broadcast batch starts where its last one ended.
    points = np.lib.stride_tricks.sliding_window_view(rng.normal(size=(9, 13)), 2, axis=0)
    points = points.swapaxes(1, 2)
    found = el.Ellipsoid.ball(np.zeros(13), 1).support(points)
    assert_allclose(found, np.linalg.norm(points, axis=2))


def test_threads_report_the_first_bad_item():
    nc = np.zeros((200_000, 1))
    nc[123_457::50] = -1
    for workers in (1, 2, 7):
        with el.options(workers=workers), pytest.raises(ValueError, match=r"nc\[123457\]"):
            gchi2.cdf(1, [1], nc=nc)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"ELLIPSA_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"}, "threads: 3"),
        ({"ELLIPSA_NUM_THREADS": "", "OMP_NUM_THREADS": "5,2"}, "threads: 5"),
    ],
)
def test_the_environment_sets_the_default_threads(environment, expected, monkeypatch, capsys):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    el.show_config()
    assert expected in capsys.readouterr().out


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_threaded_use_works():
    result = python("""
        import os, numpy as np, ellipsa as el
        x = np.linspace(0, 9, 100_000)
        with el.options(workers=2):
            expected = el.gchi2.cdf(x, [1, 2])
            if os.fork() == 0:
                os._exit(7 if np.array_equal(el.gchi2.cdf(x, [1, 2]), expected) else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert result.stdout == "7\n", result.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_call_that_would_take_hours(workers):
    result = python(f"""
        import _thread, threading, numpy as np, ellipsa as el
        threading.Timer(0.2, _thread.interrupt_main).start()
        try:
            with el.options(workers={workers}):
                el.gchi2.ppf(np.broadcast_to(0.1, 10**7), np.ones(3000))
        except KeyboardInterrupt:
            print("stopped")
    """)
    assert result.stdout == "stopped\n", result.stderr


def test_the_import_loads_no_extra():
    loaded = python("import sys, ellipsa; print(*sys.modules)").stdout.split()
    assert "ellipsa" in loaded
    assert not {"matplotlib", "scipy", "pandas", "dask", "tqdm"} & set(loaded)


def test_an_unknown_instruction_set_is_a_clear_import_error():
    message = "ImportError: ELLIPSA_SIMD is 'mmx', but there is no such instruction set"
    assert message in python("import ellipsa", ELLIPSA_SIMD="mmx").stderr


@pytest.mark.parametrize("name", ["baseline", "avx2", "avx512"])
def test_an_instruction_set_is_used_or_refused(name):
    code = (
        "import ellipsa as el; el.show_config(); print(el.gchi2.logsf(2000, [1, 0.5], 1, [0, 3]))"
    )
    result = python(code, ELLIPSA_SIMD=name)
    if name in el._native.available():
        assert f"instruction set: {name}" in result.stdout
        assert_allclose(float(result.stdout.split()[-1]), -1002.1784145949935, rtol=1e-14)
    else:
        assert f"ImportError: ELLIPSA_SIMD is '{name}', but this" in result.stderr


@pytest.mark.heavy
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with RLIMIT_AS")
def test_what_is_too_large_is_refused_under_a_cap_on_memory():
    result = python(
        """
        import resource, numpy as np, ellipsa as el
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        ones = lambda *shape: np.broadcast_to(1.0, shape)
        for call in (
            lambda: el.Ellipsoid.ball(ones(10**5), 1),
            lambda: el.Ellipsoid.from_axes(ones(1001), ones(1001)),
            lambda: el.gchi2.cdf(1, ones(10**9)),
            lambda: el.Ellipsoid.enclosing(ones(10**5, 500)),
            lambda: el.gchi2.cdf(ones(10**6, 1), ones(10**6, 2)),
            lambda: el.gchi2.cdf(ones(10**10, 1), ones(10**10, 2)),
        ):
            try:
                call()
            except (ValueError, MemoryError) as error:
                print("memory" if isinstance(error, MemoryError) else "value")
        """,
        OPENBLAS_NUM_THREADS="1",
    )
    assert result.stdout.split() == ["value"] * 4 + ["memory", "value"], result.stderr


def test_ctrl_c_reaches_into_one_large_problem():
    result = python("""
        import _thread, threading, numpy as np, ellipsa as el
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=(900, 900)))[0]
        threading.Timer(0.1, _thread.interrupt_main).start()
        try:
            el.Ellipsoid.from_axes(np.zeros(900), np.geomspace(1, 1e-9, 900), turn).axes()
        except KeyboardInterrupt:
            print("stopped")
    """)
    assert result.stdout == "stopped\n", result.stderr


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="uses glibc")
def test_the_callers_rounding_mode_neither_matters_nor_changes():
    libm, upward = ctypes.CDLL("libm.so.6"), {"aarch64": 0x400000}.get(platform.machine(), 0x800)
    x = np.linspace(0.1, 30, 5000)
    expected = gchi2.cdf(x, [1, 2])
    libm.fesetround(upward)
    try:
        with el.options(workers=2):
            found, mode = gchi2.cdf(x, [1, 2]), libm.fegetround()
    finally:
        libm.fesetround(0)
    assert mode == upward
    assert_array_equal(found, expected)
