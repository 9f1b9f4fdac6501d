"""What a run of the tracker returns."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._sets._ellipsoid import Ellipsoid
from .._types import Array
from .._value import Value
from ._object import ExtendedObject, outline


class ExtendedObjectTrack(Value):
    """The states after each of T scans. An index picks tracks, not scans."""

    _fields: ClassVar = {
        "_mean": 2,
        "_cov": 3,
        "_final": 0,
        "_log_likelihood": 1,
        "_accepted": 2,
        "_consistent": 1,
    }
    _shown = ("mean", "log_likelihood")
    _mean: Array
    _cov: Array
    _final: ExtendedObject
    _log_likelihood: Array
    _accepted: NDArray[np.bool_]
    _consistent: NDArray[np.bool_]

    @property
    def dim(self) -> int:
        """The number of states."""
        return self._final.dim

    @property
    def mean(self) -> Array:
        """The means, shape (..., T, n)."""
        return self._mean.view()

    @property
    def cov(self) -> Array:
        """The covariances, shape (..., T, n, n)."""
        return self._cov.view()

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The outlines, with batch shape (..., T)."""
        return outline(self._mean)

    @property
    def log_likelihood(self) -> Array:
        """The sum over the accepted points of each scan, shape (..., T). Zero if there are none."""
        return self._log_likelihood.view()

    @property
    def accepted(self) -> NDArray[np.bool_]:
        """Whether each point was present and passed the gate, shape (..., T, k)."""
        return self._accepted.view()

    @property
    def consistent(self) -> NDArray[np.bool_]:
        """False where a scan had points and the gate refused them all, shape (..., T)."""
        return self._consistent.view()

    @property
    def final(self) -> ExtendedObject:
        """The state to go on from."""
        return self._final
