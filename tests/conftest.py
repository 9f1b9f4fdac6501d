import os

import numpy as np
import pytest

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
