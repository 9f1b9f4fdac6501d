import os
import runpy
import sys

import numpy as np
import pytest
from support import EXAMPLES

from ellipsa._options import settings

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def rng():
    return np.random.default_rng(20240229)


@pytest.fixture
def no_margins():
    """Turn outward rounding off, to show that a test can fail."""
    token = settings.set(settings.get()._replace(margins=0.0))
    yield
    settings.reset(token)


@pytest.fixture
def ax():
    import matplotlib.pyplot as plt

    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    """Run an example in an empty folder, on a file with this text if any, and return its output."""
    import matplotlib.pyplot as plt

    def run(name, text=None, *options):
        script = str(EXAMPLES / f"{name}.py")
        if text is not None:
            (tmp_path / "given.csv").write_text(text, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", [script, *["given.csv"] * (text is not None), *options])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    yield run
    plt.close("all")
