"""What a run of the tracker returns."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._estimator import Track
from .._types import Array
from ._object import ExtendedObject


class ExtendedObjectTrack(Track[ExtendedObject], state=ExtendedObject):
    """The result of `ExtendedObjectTracker.run`: `final`, and an `ExtendedObject` for each scan.

    So it has `mean` (..., T, n), `cov` (..., T, n, n), `ellipsoid` and `consistent` (..., T).
    """

    _fields: ClassVar = {**Track._fields, "_log_likelihood": 1, "_accepted": 2}
    _ragged = ("_accepted",)
    _shown = ("mean", "log_likelihood")
    _log_likelihood: Array
    _accepted: NDArray[np.bool_]

    @property
    def log_likelihood(self) -> Array:
        """The sum over the accepted points of each scan, shape (..., T). Zero if there are none.

        With `clutter` each point adds the log of its density plus its clutter.
        """
        return self._log_likelihood.view()

    @property
    def accepted(self) -> NDArray[np.bool_]:
        """Whether each point was present and passed the gate, shape (..., T, k), as given."""
        return self._accepted.view()
