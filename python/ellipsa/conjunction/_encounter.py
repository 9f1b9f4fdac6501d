"""A close approach of two objects, as a batched value."""

from __future__ import annotations

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._convert import as_array
from .._kernel import Kernel
from .._types import Array, Numbers, Verdicts
from .._value import Value

_encounter = Kernel("encounter")
_probability = Kernel("collision_probability")
_max_probability = Kernel("max_collision_probability")


class MaxProbability(NamedTuple):
    """The highest probability of a collision, and the factor on the deviations that gives it."""

    probability: Numbers
    scale: Numbers


def _position_block(cov: ArrayLike, name: str) -> Array:
    array = as_array(cov, name, keep_precision=True)
    if array.shape[-2:] not in ((3, 3), (6, 6)):
        raise ValueError(
            f"{name} must have shape (..., 3, 3) or (..., 6, 6), but has shape {array.shape}"
        )
    return array[..., :3, :3]


def _range_of(scales: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(as_array(scales, "scales"))
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] or ends[0] == math.inf:
        raise ValueError(
            f"scales must be two numbers with 0 <= low <= high and a finite low, not {scales!r}"
        )
    return abs(float(ends[0])), abs(float(ends[1]))


class Encounter(Value):
    """Two spheres that pass each other on straight lines, with Gaussian errors of position.

    The errors are independent and the velocities are taken as known. Check `nonlinearity` before
    you trust a probability.

    Parameters
    ----------
    state1, state2 : array_like, shape (..., 6)
        Position and velocity at one time near the closest approach, in any one set of units, with
        the central body at the origin.
    cov1, cov2 : array_like, shape (..., 3, 3) or (..., 6, 6)
        The covariance of each position. Of a 6 x 6 matrix only that block is read.
    radius : array_like, shape (...)
        The sum of the two hard-body radii.
    cov_frame : {"rtn", "state"}
        The axes of the covariances: each object's own radial, transverse and normal directions, or
        those of the states. There is no default, since a wrong guess gives a plausible number.
    spin : array_like, shape (...)
        The rate at which the frame of the states turns about z: 7.292115e-5 rad/s if it is fixed
        to the Earth.
    repair : bool
        Rounding can leave the combined covariance with a negative variance, which is an error.
        With `repair`, that variance becomes the one that gives about the highest probability, and
        the item is marked in `repaired`.

    Examples
    --------
    >>> ours, theirs = [7e6, 0, 0, 0, 7500, 0], [7e6 + 60, 0, 0, 0, 0, 7500]
    >>> cov = np.diag([20, 300, 30]) ** 2
    >>> e = Encounter(ours, cov, theirs, cov, 10, cov_frame="rtn")
    >>> print(f"{e.probability():.3e}, nonlinearity {e.nonlinearity:.4f}")
    6.515e-04, nonlinearity 0.0002
    """

    _fields: ClassVar = {
        "_miss": 1,
        "_cov": 2,
        "_basis": 2,
        "_radius": 0,
        "_time_offset": 0,
        "_repaired": 0,
        "_nonlinearity": 0,
    }
    _shown = ("miss", "cov", "radius", "nonlinearity")
    _miss: Array
    _cov: Array
    _basis: Array
    _radius: Array
    _time_offset: Array
    _repaired: NDArray[np.bool_]
    _nonlinearity: Array

    def __init__(
        self,
        state1: ArrayLike,
        cov1: ArrayLike,
        state2: ArrayLike,
        cov2: ArrayLike,
        radius: ArrayLike,
        *,
        cov_frame: Literal["rtn", "state"],
        spin: ArrayLike = 0.0,
        repair: bool = False,
    ) -> None:
        found = _encounter(
            state1=state1,
            cov1=_position_block(cov1, "cov1"),
            state2=state2,
            cov2=_position_block(cov2, "cov2"),
            radius=radius,
            spin=spin,
            cov_frame=cov_frame,
            repair=repair,
        )
        self._store(**vars(found.encounter))

    @property
    def miss(self) -> Array:
        """Where the second object passes the first, on the axes of `basis`. Shape (..., 2)."""
        return self._miss.view()

    @property
    def cov(self) -> Array:
        """The covariance of `miss`, shape (..., 2, 2)."""
        return self._cov.view()

    @property
    def basis(self) -> Array:
        """Two rows that span the encounter plane, the first along the miss. Shape (..., 2, 3)."""
        return self._basis.view()

    @property
    def radius(self) -> Numbers:
        """The sum of the two hard-body radii."""
        return self._radius[()]

    @property
    def time_offset(self) -> Numbers:
        """The time from the states' epoch to the closest approach."""
        return self._time_offset[()]

    @property
    def repaired(self) -> Verdicts:
        """Whether `repair` has replaced a negative variance."""
        return self._repaired[()]

    @property
    def nonlinearity(self) -> Numbers:
        """How much the curve of the orbits matters: a heuristic with no unit.

        Above 0.1 do not trust the probability, however small it is, and use a method with curved
        orbits. It is infinite where it has no meaning, as for an object at rest.
        """
        return self._nonlinearity[()]

    def probability(self, *, log: bool = False) -> Numbers:
        """Return the probability of a collision, or its logarithm, however small it is."""
        return _probability(encounter=self, log=log).probability

    def max_probability(
        self, *, scales: ArrayLike = (0, math.inf), log: bool = False
    ) -> MaxProbability:
        """Return the highest probability over a common factor on the deviations, and that factor.

        A poor orbit dilutes the probability, and this shows what a better one could reveal. It is
        the highest value of this model, and no bound on the true risk.

        Parameters
        ----------
        scales : (float, float)
            The least and the greatest factor. ``(0, 1)`` only shrinks the errors.
        log : bool
            Return the logarithm of the probability.
        """
        low, high = _range_of(scales)
        return MaxProbability(**vars(_max_probability(encounter=self, log=log, low=low, high=high)))
