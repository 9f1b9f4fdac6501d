"""Every instruction set that this build holds and this CPU runs gives the same results."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from catalog import collect

from ellipsa import _native

SCRIPT = """
import pickle, sys, catalog
pickle.dump([call() for call in catalog.collect("CALLS") if not call.random], sys.stdout.buffer)
"""


@pytest.mark.parametrize("name", sorted({*_native.available()} - {_native.instruction_set}))
def test_results_agree_across_instruction_sets(name):
    environment = {**os.environ, "ELLIPSA_SIMD": name}
    command = [sys.executable, "-c", SCRIPT]
    output = subprocess.check_output(
        command, env=environment, cwd=Path(__file__).parents[1] / "helpers"
    )
    calls = [call for call in collect("CALLS") if not call.random]
    for call, theirs in zip(calls, pickle.loads(output), strict=True):
        for a, b in zip(call(), theirs, strict=True):
            size = np.max(np.abs(a), where=np.isfinite(a), initial=0)
            np.testing.assert_allclose(b, a, rtol=0, atol=1e-9 * size, err_msg=call.name)
