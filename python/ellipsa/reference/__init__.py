"""The hot kernels again in plain, vectorised NumPy, for reading, testing and benchmarking.

These take and return plain arrays, check nothing, and leave out the rare cases that the kernels
handle: each says which.
"""

from ._conjunction import collision_probability, disc_mass
from ._protection import protection_level
from ._quadform import gaussian_mass, gchi2_logs, gchi2_quantile
from ._sets import fogel_huang, gate_bracket, intersects, outer_sum

__all__ = [
    "baum_update",
    "collision_probability",
    "detectable_bias",
    "dikin_intersection",
    "disc_mass",
    "fogel_huang",
    "gate_bracket",
    "gaussian_mass",
    "gchi2_logs",
    "gchi2_quantile",
    "intersects",
    "missed_detection_bound",
    "mixture_update",
    "outer_sum",
    "parity_test",
    "protection_level",
    "scan_order",
    "scan_update",
    "set_observer",
    "thick_transform",
    "truncated_filter",
    "truncated_moments",
    "truncated_rvs",
]
from ._extended import *  # noqa: F403
from ._extended import baum_update, mixture_update, scan_order, scan_update
from ._integrity import *  # noqa: F403
from ._integrity import detectable_bias, missed_detection_bound, parity_test
from ._thick import *  # noqa: F403
from ._thick import dikin_intersection, set_observer, thick_transform
from ._truncated import *  # noqa: F403
from ._truncated import truncated_filter, truncated_moments, truncated_rvs
