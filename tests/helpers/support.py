"""Random problems, and other things that several test files use."""

import os
import runpy
import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples"
# Unrolled, on lanes with a size known at run time, and one item at a time.
DIMENSIONS = [1, 2, 3, 5, 14]


def python(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True, timeout=120
    )


@cache
def example(name):
    """Return the names that an example defines."""
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def transposed(matrices):
    return np.swapaxes(matrices, -1, -2)


def rotations(rng, size, n):
    return np.linalg.qr(rng.normal(size=(size, n, n)))[0]


def covariances(rng, size, n, rank=None):
    """Well conditioned, unless a rank is given."""
    root = rng.normal(size=(size, n, n if rank is None else rank))
    return root @ transposed(root) / n + (0.1 * np.eye(n) if rank is None else 0)


def directions(rng, *shape):
    vectors = rng.normal(size=shape)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def apply(matrices, vectors):
    return (matrices @ vectors[..., None])[..., 0]


def quadratic_form(shapes, offsets):
    """Offset' shape^-1 offset."""
    return np.sum(offsets * apply(np.linalg.inv(shapes), offsets), axis=-1)
