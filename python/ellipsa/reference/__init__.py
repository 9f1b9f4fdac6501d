"""The hot kernels again in plain, vectorised NumPy, for reading, testing and benchmarking.

These take and return plain arrays, check nothing, and leave out the rare cases that the kernels
handle: each says which.
"""

from ._quadform import gaussian_mass, gchi2_logs, gchi2_quantile
from ._sets import fogel_huang, gate_bracket, intersects, outer_sum

__all__ = [
    "fogel_huang",
    "gate_bracket",
    "gaussian_mass",
    "gchi2_logs",
    "gchi2_quantile",
    "intersects",
    "outer_sum",
]
from ._extended import *  # noqa: F403
from ._integrity import *  # noqa: F403
from ._thick import *  # noqa: F403
from ._truncated import *  # noqa: F403
