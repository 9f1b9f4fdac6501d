"""Chi-square integrity monitors whose covariance is known only within limits.

A monitor watches a Gaussian vector ``z`` of ``dof`` entries and alerts when ``z @ z > threshold``.
A fault gives ``z`` a mean, the *bias*, and is *missed* if there is no alert. From the most that is
known to the least::

    missed_detection <= worst_missed_detection <= envelope <= tangent bound

The last two are the methods of `missed_detection_bound`. Every probability keeps its relative
accuracy however small it is, and ``log=True`` goes on past the range of doubles.

`parity_test` applies such a monitor to redundant measurements, and `protect` bounds the error of
their fit.
"""

from ._design import alert_threshold, detectable_bias
from ._parity import ParityResult, parity_test
from ._probability import (
    directional_bound,
    missed_detection,
    missed_detection_bound,
    tangent_ellipsoid,
    worst_missed_detection,
)
from ._protection import ProtectionResult, protect

__all__ = [
    "ParityResult",
    "ProtectionResult",
    "alert_threshold",
    "detectable_bias",
    "directional_bound",
    "missed_detection",
    "missed_detection_bound",
    "parity_test",
    "protect",
    "tangent_ellipsoid",
    "worst_missed_detection",
]
