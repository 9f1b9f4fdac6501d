"""The generalized chi-square distribution, which is that of a quadratic form of a Gaussian.

``Q = sum(weights[i] * chi2(df[i], nc[i])) + normal_sd * Z + offset``, with independent terms and a
standard normal ``Z``. Every function takes these in the same way, and `from_quadratic_form` finds
them.

weights : array_like, shape (..., k)
    Of either sign. A term of weight zero is ignored, so problems with different numbers of terms
    can share a batch.
df : array_like, shape (..., k), default 1
    The degrees of freedom of each term: any positive numbers.
nc : array_like, shape (..., k), default 0
    The noncentrality of each term, as in `scipy.stats.ncx2`: the sum of the squared means.
normal_sd : array_like, shape (...), default 0
    The standard deviation of the normal term.
offset : array_like, shape (...), default 0
    The constant.

The first three broadcast against each other, and their leading axes against the rest and ``x``.
Both tails and the density keep their relative accuracy however small they are; past the range of
doubles, use the logarithms. A result that misses its tolerance raises `ConvergenceError`. NaN in
``x`` or ``q`` gives NaN.

``method="contour"`` serves all input. It inverts the Laplace transform through its saddle point, or
sums Ruben's series of positive terms where that is faster.
``method="laguerre"`` sums the series of Kotz, Johnson and Boyd; it is a cross-check for mild input,
and raises `ConvergenceError` where it cannot deliver a relative error of 1e-9. It has no form for
negative weights or a normal term, and raises `ValueError` for them.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._convert import as_array, as_shape, is_lazy
from ._kernel import Kernel
from ._random import draw_chunks
from ._types import Array, Numbers, Seed, Shape, Size

__all__ = [
    "Parameters",
    "cdf",
    "from_quadratic_form",
    "isf",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "pdf",
    "ppf",
    "rvs",
    "sf",
    "var",
]

_Method = Literal["contour", "laguerre"]
_DRAWS_AT_ONCE = 1 << 16

_distribution = Kernel("gchi2")
_quantile = Kernel("gchi2_quantile")
_moments = Kernel("gchi2_moments")
_reduce = Kernel("quadratic_form")


class Parameters(NamedTuple):
    """What `from_quadratic_form` returns. Pass it on as ``**parameters._asdict()``."""

    weights: Array
    df: Array
    nc: Array
    normal_sd: Numbers
    offset: Numbers


def _form(
    weights: ArrayLike, df: ArrayLike, nc: ArrayLike, normal_sd: ArrayLike, offset: ArrayLike
) -> dict[str, ArrayLike]:
    return {"weights": weights, "df": df, "nc": nc, "normal_sd": normal_sd, "offset": offset}


def cdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return ``P(Q <= x)``.

    Examples
    --------
    >>> print(f"{gchi2.cdf(1, [1], nc=[2.25]):.10f}")
    0.3023278734
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="cdf", method=method).value


def sf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return ``P(Q > x)``, which keeps its digits where ``1 - cdf`` would lose them.

    Examples
    --------
    >>> print(f"{gchi2.sf(8248.49001909482, [6, 3, 1]):.6e}")
    1.000000e-300
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="sf", method=method).value


def pdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return the density at `x`; at an end of the support, its limit from within.

    With weights of both signs, no normal term and at most two degrees of freedom in all, the
    density is infinite at `offset`.

    Examples
    --------
    >>> print(f"{gchi2.pdf(0, [1, 1]):.2f}")
    0.50
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="pdf", method=method).value


def logcdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return ``log P(Q <= x)``, also where the probability underflows.

    Examples
    --------
    >>> print(f"{gchi2.logcdf(1e-4, [1, 0.01], nc=[4, 9]):.9f}")
    -14.090899294
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="cdf", log=True, method=method).value


def logsf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return ``log P(Q > x)``, also where the probability underflows.

    Examples
    --------
    >>> print(f"{gchi2.logsf(2000, [1, 0.5], nc=[0, 3]):.9f}")
    -1002.178414595
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="sf", log=True, method=method).value


def logpdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    method: _Method = "contour",
) -> Numbers:
    """Return the logarithm of the density at `x`.

    Examples
    --------
    >>> print(f"{gchi2.logpdf(7, [6, 3, 1]):.9f}")
    -2.876020779
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _distribution(**form, x=x, quantity="pdf", log=True, method=method).value


def ppf(
    q: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
) -> Numbers:
    """Return the `x` with ``P(Q <= x) = q``. One within 2.3e-308 of `offset` comes out as that.

    Examples
    --------
    >>> print(f"{gchi2.ppf(0.95, [6, 3, 1]):.9f}")
    28.892486455
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _quantile(**form, q=q, upper=False).x


def isf(
    q: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
) -> Numbers:
    """Return the `x` with ``P(Q > x) = q``.

    Examples
    --------
    >>> print(f"{gchi2.isf(1e-300, [6, 3, 1]):.7f}")
    8248.4900191
    """
    form = _form(weights, df, nc, normal_sd, offset)
    return _quantile(**form, q=q, upper=True).x


def mean(
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
) -> Numbers:
    """Return the mean, ``sum(weights * (df + nc)) + offset``."""
    return _moments(**_form(weights, df, nc, normal_sd, offset)).mean


def var(
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
) -> Numbers:
    """Return the variance, ``sum(2 * weights**2 * (df + 2 * nc)) + normal_sd**2``."""
    return _moments(**_form(weights, df, nc, normal_sd, offset)).var


def rvs(
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    size: Size = None,
    *,
    normal_sd: ArrayLike = 0,
    offset: ArrayLike = 0,
    rng: Seed = None,
) -> Numbers:
    """Draw random values.

    Parameters
    ----------
    weights, df, nc : array_like, shape (..., k)
        The terms.
    size : int or tuple of int, optional
        The shape of the result, as in `scipy.stats`: the batch must broadcast to it. The default
        is one draw for each item.
    normal_sd, offset : array_like, shape (...)
        The standard deviation of the normal term, and the constant.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> gchi2.rvs([[1, 2], [3, 4]], size=(1000, 2), rng=0).shape
    (1000, 2)
    """
    given = _form(weights, df, nc, normal_sd, offset)
    arrays = [as_array(value, name) for name, value in given.items()]
    failed = np.isnan(_moments(**_form(*arrays)).mean)
    shape = failed.shape if size is None else as_shape(size)
    try:
        np.broadcast_to(np.broadcast_to(False, failed.shape), shape)
    except ValueError:
        raise ValueError(
            f"the batch shape {failed.shape} does not broadcast to size {shape}"
        ) from None
    if is_lazy(failed):
        cores = [0, *(min(part.ndim, 1) for part in arrays[:3]), 0, 0]
        return draw_chunks(_draw, list(zip([failed, *arrays], cores, strict=True)), shape, (), rng)
    return _draw(shape, np.random.default_rng(rng), failed, *arrays)[()]


def _draw_terms(shape: Shape, generator: np.random.Generator, df: Array, nc: Array) -> Array:
    size = (*shape, df.shape[-1])
    # For df <= 1 NumPy draws a Poisson count, which goes wrong as nc grows. There the df matters
    # to the mean alone.
    vast = (df <= 1) & (nc > 1e12)
    draws = generator.noncentral_chisquare(df, np.where(vast, 0.0, nc), size=size)
    if not vast.any():
        return draws
    return np.where(vast, (generator.standard_normal(size) + np.sqrt(nc)) ** 2 + df - 1, draws)


def _draw(shape: Shape, generator: np.random.Generator, failed: Array, *parameters: Array) -> Array:
    *terms, normal_sd, offset = parameters
    terms = list(np.broadcast_arrays(*np.atleast_1d(*terms)))
    failed = np.broadcast_to(failed, shape)
    total = np.where(failed, np.nan, 0.0)
    step = max(1, _DRAWS_AT_ONCE // max(1, math.prod(shape)))
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, terms[0].shape[-1], step):
            block = [part[..., first : first + step] for part in terms]
            if failed.any():
                block = [np.where(failed[..., None], 1.0, part) for part in block]
            weights, df, nc = block
            df, nc = np.where(weights == 0, 1.0, df), np.where(weights == 0, 0.0, nc)
            total += np.sum(weights * _draw_terms(shape, generator, df, nc), axis=-1)
        total += offset + normal_sd * generator.standard_normal(shape)
    return total


def from_quadratic_form(
    mean: ArrayLike,
    cov: ArrayLike,
    quadratic: ArrayLike,
    linear: ArrayLike = 0,
    constant: ArrayLike = 0,
) -> Parameters:
    """Return the parameters of ``x @ quadratic @ x + linear @ x + constant`` for a Gaussian `x`.

    Parameters
    ----------
    mean : array_like, shape (..., n)
    cov : array_like, shape (..., n, n)
        The mean and the covariance of `x`, which may be singular.
    quadratic : array_like, shape (..., n, n)
        Any matrix, singular or indefinite too. Only its symmetric part counts.
    linear : array_like, shape (..., n), default 0
    constant : array_like, shape (...), default 0

    Returns
    -------
    weights, df, nc : ndarray, shape (..., n)
        In falling order of weight. A direction in which the form is linear or constant, to
        rounding, has weight zero.
    normal_sd, offset : ndarray, shape (...)
        The five are a named tuple, with the names that the other functions take.

    Examples
    --------
    The chance that the product of two correlated normals exceeds 100:

    >>> product = gchi2.from_quadratic_form([0, 0], [[1, 0.5], [0.5, 1]], [[0, 1], [0, 0]])
    >>> product.weights
    array([ 0.75, -0.25])
    >>> print(f"{gchi2.sf(100, **product._asdict()):.3e}")
    6.614e-31
    """
    found = _reduce(mean=mean, cov=cov, quadratic=quadratic, linear=linear, constant=constant)
    return Parameters(**vars(found))
