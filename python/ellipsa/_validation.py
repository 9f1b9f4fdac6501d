"""Gates: whether two estimates can be of the same thing."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from . import _copies, gchi2
from ._convert import as_array, broadcast_batches, expect, own
from ._kernel import Kernel
from ._options import options
from ._sets._ellipsoid import Bounds, Ellipsoid, check_fit
from ._types import Array, Numbers, Verdicts
from ._value import Value

_validate = Kernel("validate")
_validate_at_alpha = Kernel("validate", names={"threshold": "alpha"})
_discrepancy = Kernel("discrepancy")
_witness = Kernel("witness")
_covariance_bound = Kernel("covariance_bound")
_copy_bound = Kernel("copy_bound")
_copy_value_of_bound = Kernel("copy_value_of_bound", names={"center": "bound.center"})
_threshold = Kernel("gate_threshold")


def _as_shape_matrix(bound: Any) -> Array:
    """Return `bound` as an array of matrices. What else comes is mostly a radius or another set."""
    first = bound[0] if isinstance(bound, list | tuple) and bound else bound
    if isinstance(first, Value):
        raise TypeError(
            f"bound must be one Ellipsoid or an array of shape matrices, not {type(bound).__name__}"
            ": np.stack joins several ellipsoids, and a state has its own as .ellipsoid"
        )
    matrix = as_array(bound, "bound", keep_precision=True)
    if matrix.ndim < 2:
        raise ValueError(
            f"bound must have shape (..., n, n), but has shape {matrix.shape}: for a radius r, "
            "give Ellipsoid.ball(value, r), or its shape matrix r**2 * np.eye(n)"
        )
    return matrix


class Estimate(Value):
    """A value with a Gaussian error, a bounded error, both or neither; or a batch of them.

    Parameters
    ----------
    value : array_like, shape (..., n)
    cov : array_like, shape (..., n, n), optional
        The covariance of the Gaussian error. It may be singular. A thin one is rounded up by its
        own precision, so that a gate keeps its alpha.
    bound : Ellipsoid or array_like, shape (..., n, n), optional
        The ellipsoid that holds the bounded error, centered at zero or at `value`. Or its shape
        matrix, which is ``r**2 * np.eye(n)`` for an error of length at most r. It may be flat.

    Examples
    --------
    >>> Estimate([5, 0], bound=Ellipsoid.ball([0, 0], 2))
    Estimate(value=[5., 0.], bound=[[4., 0.], [0., 4.]])
    """

    _fields: ClassVar = {"_value": 1, "_cov": 2, "_cov_factor": 2, "_bound": 2, "_bound_factor": 2}
    _zero_if_absent = ("_cov", "_cov_factor", "_bound", "_bound_factor")
    _shown = ("value", "cov", "bound")
    _value: Array
    _cov: Array | None
    _cov_factor: Array | None
    _bound: Array | None
    _bound_factor: Array | None

    def __init__(
        self,
        value: ArrayLike,
        cov: ArrayLike | None = None,
        bound: ArrayLike | Ellipsoid | None = None,
    ) -> None:
        owned, errors = _copies.vector(value, "value"), {}
        if cov is not None:
            errors["cov"] = _copies.rounded_up(cov, "cov")
        if isinstance(bound, Ellipsoid):
            check_fit(owned, "value", bound._factor, "bound")
            owned = _copy_value_of_bound(value=owned, center=bound.center).value
            bound = bound.shape_matrix
        if bound is not None:
            errors["bound"] = _copy_bound(bound=_as_shape_matrix(bound))
        parts, batches = {"_value": owned}, {"value": owned.shape[:-1]}
        for name, error in errors.items():
            check_fit(owned, "value", error.matrix, name)
            parts[f"_{name}"], parts[f"_{name}_factor"] = error.matrix, error.factor
            batches[name] = error.matrix.shape[:-2]
        if len(batches) > 2:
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
) -> dict[str, Any]:
    """Return the arguments that the kernels share."""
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
    return {
        "x": x,
        "y": y,
        "Hx": Hx,
        "Hy": Hy,
        "cross_cov": cross_cov,
        "max_correlation": max_correlation,
    }


class Discrepancy(Value):
    """How far apart two estimates are. `discrepancy` makes it."""

    _fields: ClassVar = {
        "_lower": 0,
        "_upper": 0,
        "_x": 0,
        "_y": 0,
        "_Hx": 2,
        "_Hy": 2,
        "_cross_cov": 2,
        "_max_correlation": 0,
    }
    _shown = ("distance2", "p_value")
    _lower: Array
    _upper: Array
    _x: Estimate
    _y: Estimate
    _Hx: Array | None
    _Hy: Array | None
    _cross_cov: Array | None
    _max_correlation: Array | None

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

        They are normally within 1e-9 of max(1, distance2), and never beyond 1e-6 while the distance
        is below 1e12.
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
        pair = _problem(
            self._x, self._y, self._Hx, self._Hy, self._cross_cov, self._max_correlation
        )
        with options(invalid="nan"):  # whatever could fail has been reported
            return Witness(**vars(_witness(**pair)))


@lru_cache(64)
def _usual_level(alpha: float, dof: int) -> float:
    """Return the threshold of a gate, which a loop over single pairs asks for again and again."""
    return float(_threshold(alpha=alpha, dof=dof).threshold)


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
    pair = _problem(x, y, Hx, Hy, cross_cov, max_correlation)
    if threshold is not None:
        return _validate(**pair, threshold=threshold).valid
    dof = x.dim if Hx is None else _discrepancy.extent("m", **pair)
    if isinstance(alpha, float) and 0 < alpha <= 1:
        level = _usual_level(alpha, dof)
    else:
        level = _threshold(alpha=alpha, dof=dof).threshold
    return _validate_at_alpha(**pair, threshold=level).valid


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
    pair = _problem(
        x, y, **{name: part if part is None else own(part, name) for name, part in model.items()}
    )
    found = pair | vars(_discrepancy(**pair))
    return Discrepancy._of(**{f"_{name}": part for name, part in found.items()})


def covariance_bound(
    x: Estimate,
    y: Estimate,
    *,
    max_correlation: ArrayLike,
    kappa: ArrayLike = 0.0,
    Hx: ArrayLike | None = None,
    Hy: ArrayLike | None = None,
) -> Array:
    """Return a matrix that is at least the covariance of ``Hx @ x - Hy @ y``, however correlated.

    It is V(kappa) of Pfaff, Noack and Hanebeck, for code that needs one covariance. A plain
    Mahalanobis gate with any of them keeps its alpha, and the gate of `validate` is the
    intersection of all those gates. Only the Gaussian errors count: a `bound` is left out.

    Parameters
    ----------
    x, y, max_correlation, Hx, Hy
        As in `validate`.
    kappa : array_like
        Picks the bound, strictly between -0.5 and 0.5. Above zero it inflates the covariance of `x`
        more, and that of `y` less. At zero both grow by the factor ``1 + max_correlation``.

    Returns
    -------
    ndarray, shape (..., m, m)

    Examples
    --------
    >>> x, y = Estimate([0], [[1]]), Estimate([0], [[9]])
    >>> covariance_bound(x, y, max_correlation=1, kappa=[0, 0.25, 0.4]).ravel()
    array([20., 16., 20.])
    """
    if max_correlation is None:
        raise TypeError("max_correlation must be a number from 0 to 1, not None")
    bound: Array = _covariance_bound(
        **_problem(x, y, Hx, Hy, None, max_correlation), kappa=kappa
    ).cov
    return bound
