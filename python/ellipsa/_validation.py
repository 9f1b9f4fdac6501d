"""Gates: whether two estimates can be of the same thing."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import gchi2
from ._convert import as_array, broadcast_batches, expect, own, zeros
from ._kernel import Kernel
from ._options import options
from ._sets._ellipsoid import Bounds, check_fit
from ._types import Array, Numbers, Verdicts
from ._value import Value

_own_value = Kernel("copy_vector", {"vector": "value"})
_factor = {name: Kernel("factor_shape", {"shape_matrix": name}) for name in ("cov", "bound")}
_validate = Kernel("validate")
_validate_at_alpha = Kernel("validate", {"threshold": "alpha"})
_discrepancy = Kernel("discrepancy")
_witness = Kernel("witness")
_threshold = Kernel("gate_threshold")


class Estimate(Value):
    """A value with a Gaussian error, a bounded error, both or neither; or a batch of them.

    Parameters
    ----------
    value : array_like, shape (..., n)
    cov : array_like, shape (..., n, n), optional
        The covariance of the Gaussian error. It may be singular.
    bound : array_like, shape (..., n, n), optional
        The shape matrix of an ellipsoid about zero that holds the bounded error. It may be flat.
    """

    _fields: ClassVar = {"_value": 1, "_cov": 2, "_cov_factor": 2, "_bound": 2, "_bound_factor": 2}
    _shown = ("value", "cov", "bound")
    _value: Array
    _cov: Array | None
    _cov_factor: Array | None
    _bound: Array | None
    _bound_factor: Array | None

    def __init__(
        self, value: ArrayLike, cov: ArrayLike | None = None, bound: ArrayLike | None = None
    ) -> None:
        parts = {"_value": _own_value(value)[0]}
        batches = {"value": parts["_value"].shape[:-1]}
        for name, matrix in (("cov", cov), ("bound", bound)):
            if matrix is not None:
                parts[f"_{name}"], parts[f"_{name}_factor"] = _factor[name](matrix)
                check_fit(parts["_value"], "value", parts[f"_{name}"], name)
                batches[name] = parts[f"_{name}"].shape[:-2]
        broadcast_batches(**batches)
        self._store_checked(**parts)

    @property
    def dim(self) -> int:
        """The length of the value."""
        return int(self._value.shape[-1])

    @property
    def value(self) -> Array:
        """The value, shape (..., n). Read-only."""
        return self._value.view()

    @property
    def cov(self) -> Array | None:
        """The covariance of the Gaussian error, or None."""
        return None if self._cov is None else self._cov.view()

    @property
    def bound(self) -> Array | None:
        """The shape matrix of the bounded error, or None."""
        return None if self._bound is None else self._bound.view()


class Witness(NamedTuple):
    """Values within the bounded errors, and an admissible cross-covariance."""

    x: Array
    y: Array
    cross_cov: Array


def _problem(
    x: Estimate, y: Estimate, Hx: Any, Hy: Any, cross_cov: Any, max_correlation: Any
) -> tuple[list[Any], tuple[bool, ...]]:
    """Return the arguments and the options that the three kernels share."""
    expect(x, "x", Estimate)
    expect(y, "y", Estimate)
    if cross_cov is not None and max_correlation is not None:
        raise ValueError("give cross_cov, if it is known, or max_correlation, but not both")
    if Hx is None and Hy is None and x.dim != y.dim:
        raise ValueError(f"x has dimension {x.dim} and y {y.dim}, so they need Hx or Hy")
    if cross_cov is not None:
        shape = as_array(cross_cov, "cross_cov").shape
        if shape[-2:] != (x.dim, y.dim):
            raise ValueError(
                f"cross_cov must have shape (..., {x.dim}, {y.dim}) to match x and y, "
                f"but has shape {shape}"
            )
    arguments: list[Any] = []
    for side, H in ((x, Hx), (y, Hy)):
        n = side.dim
        arguments += [np.eye(n) if H is None else H, side._value]
        arguments += [
            zeros(n, n) if F is None else F for F in (side._cov_factor, side._bound_factor)
        ]
    arguments.append(zeros(x.dim, y.dim) if cross_cov is None else cross_cov)
    arguments.append(0.0 if max_correlation is None else max_correlation)
    given = Hx, Hy, x._cov, y._cov, x._bound, y._bound, cross_cov
    return arguments, tuple(part is not None for part in given)


class Discrepancy(Value):
    """How far apart two estimates are. `discrepancy` makes it."""

    _MODEL: ClassVar = {"_Hx": 2, "_Hy": 2, "_cross_cov": 2, "_max_correlation": 0}
    _fields: ClassVar = {"_lower": 0, "_upper": 0, "_x": 0, "_y": 0, **_MODEL}
    _shown = ("distance2", "p_value")
    _lower: Array
    _upper: Array
    _x: Estimate
    _y: Estimate
    _Hx: Array | None

    @property
    def dim(self) -> int:
        """The dimension of the space in which the two are compared."""
        return self._x.dim if self._Hx is None else int(self._Hx.shape[-2])

    @property
    def distance2(self) -> Numbers:
        """The least squared Mahalanobis distance: the lower end of `bracket`. May be infinite."""
        return self._lower[()]

    @property
    def bracket(self) -> Bounds:
        """A lower and an upper bound on the distance, each certified up to rounding.

        They are normally within 1e-9 of max(1, distance2), and never beyond 1e-6.
        """
        return Bounds(self._lower[()], self._upper[()])

    @property
    def p_value(self) -> Numbers:
        """The chi-square tail at the distance: at least the true p-value, whatever is unknown."""
        return gchi2.sf(self._lower, 1, self.dim)

    @property
    def witness(self) -> Witness:
        """The x, y and cross-covariance whose plain Mahalanobis distance is in `bracket`.

        It is computed on each access, at about the cost of the distance itself.
        """
        arguments, given = _problem(self._x, self._y, *map(self.__dict__.get, self._MODEL))
        with options(invalid="nan"):  # whatever could fail has been reported
            return Witness(*_witness(*arguments, options=given))


def validate(
    x: Estimate,
    y: Estimate,
    *,
    Hx: ArrayLike | None = None,
    Hy: ArrayLike | None = None,
    cross_cov: ArrayLike | None = None,
    max_correlation: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
    threshold: ArrayLike | None = None,
) -> Verdicts:
    """Return whether ``Hx @ x = Hy @ y`` is compatible with the two estimates.

    The pair passes if some bounded errors and some admissible correlation bring its squared
    Mahalanobis distance to the threshold or below. So a true pair is rejected with probability at
    most `alpha`, whatever those are. With no covariance at all, it passes if the two sets meet.

    Parameters
    ----------
    x, y : Estimate
        Their batches broadcast, so ``validate(tracks[:, None], detections[None, :])`` gates all
        pairs without copying either.
    Hx, Hy : array_like, shapes (..., m, x.dim) and (..., m, y.dim), optional
        The maps into a common space. The default is the identity.
    cross_cov : array_like, shape (..., x.dim, y.dim), optional
        The covariance between the two Gaussian errors, if it is known.
    max_correlation : array_like, optional
        Otherwise a bound, from 0 to 1, on their largest canonical correlation. With neither, they
        are independent.
    alpha : array_like
        Sets the threshold, as a quantile of chi-square with m degrees of freedom.
    threshold : array_like, optional
        On the squared distance. It overrides `alpha`.

    Examples
    --------
    >>> track = Estimate([0, 0], cov=np.eye(2), bound=4 * np.eye(2))
    >>> validate(track, Estimate([[5, 0], [6, 0]], cov=np.eye(2)))
    array([ True, False])
    """
    arguments, given = _problem(x, y, Hx, Hy, cross_cov, max_correlation)
    if threshold is not None:
        return _validate(*arguments, threshold, options=given)[0][()]
    (level,) = _threshold(alpha, options=(_discrepancy.layout(*arguments)[1]["m"],))
    return _validate_at_alpha(*arguments, level, options=given)[0][()]


def discrepancy(
    x: Estimate,
    y: Estimate,
    *,
    Hx: ArrayLike | None = None,
    Hy: ArrayLike | None = None,
    cross_cov: ArrayLike | None = None,
    max_correlation: ArrayLike | None = None,
) -> Discrepancy:
    """Return the distance that `validate` compares with its threshold. The arguments are the same.

    Returns
    -------
    Discrepancy
        With `distance2`, `bracket`, `p_value` and `witness`. With no covariance at all, the
        distance is zero if the two sets meet, and infinite if not.

    Examples
    --------
    >>> x, y = Estimate([10], [[1]], [[1]]), Estimate([0], [[4]], [[4]])
    >>> found = discrepancy(x, y, max_correlation=0.5)
    >>> print(f"{found.distance2:.6f}, at x = {found.witness.x[0]:.3f}")
    7.000000, at x = 9.000
    """
    model = {"Hx": Hx, "Hy": Hy, "cross_cov": cross_cov, "max_correlation": max_correlation}
    kept = {f"_{name}": None if part is None else own(part, name) for name, part in model.items()}
    arguments, given = _problem(x, y, *kept.values())
    lower, upper = _discrepancy(*arguments, options=given)
    return Discrepancy._of(_lower=lower, _upper=upper, _x=x, _y=y, **kept)
