"""The fixture through which every benchmark reports. table.py turns the reports into tables."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402
import pytest  # noqa: E402

import ellipsa as el  # noqa: E402


def pytest_configure(config):
    config.addinivalue_line("markers", "ours: times ellipsa, so it runs on each instruction set")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def measure(benchmark):
    """Time `call`, which solves `items` cases of `problem`. `error` judges what it returns."""

    def run(problem, who, call, items, error=None, workers=1, rounds=5):
        with el.options(workers=workers):
            result = benchmark.pedantic(call, rounds=rounds)
        benchmark.extra_info.update(problem=problem, who=who, items=items, workers=workers)
        if error is not None:
            benchmark.extra_info["error"] = float(error(result))
        return result

    return run


@pytest.fixture(params=[1, 2], ids=["one-thread", "two-threads"])
def ours(request, measure):
    """As `measure`, for ellipsa, on one thread and on two. Mark the benchmark `ours`."""
    return lambda problem, *rest, **more: measure(
        problem, "ellipsa", *rest, workers=request.param, rounds=9, **more
    )
