"""The generalized chi-square distribution: ``Q = sum(weights[i] * chi2(df[i], nc[i]))``.

Every function takes the terms in the same way.

weights : array_like, shape (..., k)
    Nonnegative. A term of weight zero is ignored, so problems with different numbers of terms can
    share a batch.
df : array_like, shape (..., k), default 1
    The degrees of freedom of each term: any positive numbers.
nc : array_like, shape (..., k), default 0
    The noncentrality of each term, as in `scipy.stats.ncx2`: the sum of the squared means.

The three broadcast against each other, and their leading axes against ``x``. Both tails and the
density keep their relative accuracy however small they are; past the range of doubles, use the
logarithms. NaN in ``x`` or ``q`` gives NaN.

``method="contour"`` inverts the Laplace transform through its saddle point and serves all input.
``method="laguerre"`` sums the series of Kotz, Johnson and Boyd; it is a cross-check for mild input,
and raises `ConvergenceError` where it cannot deliver a relative error of 1e-9.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._convert import as_array, as_shape, choice
from ._kernel import Kernel
from ._types import Numbers, Seed, Size

__all__ = ["cdf", "isf", "logcdf", "logpdf", "logsf", "mean", "pdf", "ppf", "rvs", "sf", "var"]

_Method = Literal["contour", "laguerre"]
_METHODS = ("contour", "laguerre")
_LOWER, _UPPER, _DENSITY = range(3)
_DRAWS_AT_ONCE = 1 << 16

_probability = Kernel("gchi2")
_quantile = Kernel("gchi2_quantile")
_moments = Kernel("gchi2_moments")


def _evaluate(quantity: int, log: bool, method: str, *arguments: ArrayLike) -> Numbers:
    options = quantity, log, choice(method, "method", _METHODS)
    return _probability(*arguments, options=options)[0][()]


def cdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return ``P(Q <= x)``.

    Examples
    --------
    >>> print(f"{gchi2.cdf(1, [1], nc=[2.25]):.10f}")
    0.3023278734
    """
    return _evaluate(_LOWER, False, method, x, weights, df, nc)


def sf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return ``P(Q > x)``, computed directly rather than as ``1 - cdf``.

    Examples
    --------
    >>> print(f"{gchi2.sf(8248.49001909482, [6, 3, 1]):.6e}")
    1.000000e-300
    """
    return _evaluate(_UPPER, False, method, x, weights, df, nc)


def pdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return the density at `x`; at zero, its limit from the right.

    Examples
    --------
    >>> print(f"{gchi2.pdf(0, [1, 1]):.2f}")
    0.50
    """
    return _evaluate(_DENSITY, False, method, x, weights, df, nc)


def logcdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return ``log P(Q <= x)``, also where the probability underflows.

    Examples
    --------
    >>> print(f"{gchi2.logcdf(1e-4, [1, 0.01], nc=[4, 9]):.9f}")
    -14.090899294
    """
    return _evaluate(_LOWER, True, method, x, weights, df, nc)


def logsf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return ``log P(Q > x)``, also where the probability underflows.

    Examples
    --------
    >>> print(f"{gchi2.logsf(2000, [1, 0.5], nc=[0, 3]):.9f}")
    -1002.178414595
    """
    return _evaluate(_UPPER, True, method, x, weights, df, nc)


def logpdf(
    x: ArrayLike,
    weights: ArrayLike,
    df: ArrayLike = 1,
    nc: ArrayLike = 0,
    *,
    method: _Method = "contour",
) -> Numbers:
    """Return the logarithm of the density at `x`.

    Examples
    --------
    >>> print(f"{gchi2.logpdf(7, [6, 3, 1]):.9f}")
    -2.876020779
    """
    return _evaluate(_DENSITY, True, method, x, weights, df, nc)


def ppf(q: ArrayLike, weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0) -> Numbers:
    """Return the `x` with ``P(Q <= x) = q``. A quantile below 2.3e-308 comes out as zero.

    Examples
    --------
    >>> print(f"{gchi2.ppf(0.95, [6, 3, 1]):.9f}")
    28.892486455
    """
    return _quantile(q, weights, df, nc, options=(_LOWER,))[0][()]


def isf(q: ArrayLike, weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0) -> Numbers:
    """Return the `x` with ``P(Q > x) = q``.

    Examples
    --------
    >>> print(f"{gchi2.isf(1e-300, [6, 3, 1]):.7f}")
    8248.4900191
    """
    return _quantile(q, weights, df, nc, options=(_UPPER,))[0][()]


def mean(weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0) -> Numbers:
    """Return the mean, ``sum(weights * (df + nc))``."""
    return _moments(weights, df, nc)[0][()]


def var(weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0) -> Numbers:
    """Return the variance, ``sum(2 * weights**2 * (df + 2 * nc))``."""
    return _moments(weights, df, nc)[1][()]


def rvs(
    weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0, size: Size = None, *, rng: Seed = None
) -> Numbers:
    """Draw random values.

    Parameters
    ----------
    weights, df, nc : array_like, shape (..., k)
        The terms.
    size : int or tuple of int, optional
        The shape of the result, as in `scipy.stats`: the batch must broadcast to it. The default
        is one draw for each item.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> gchi2.rvs([[1, 2], [3, 4]], size=(1000, 2), rng=0).shape
    (1000, 2)
    """
    failed = np.isnan(_moments(weights, df, nc)[0])
    shape = failed.shape if size is None else as_shape(size)
    try:
        failed = np.broadcast_to(failed, shape)
    except ValueError:
        raise ValueError(
            f"the batch shape {failed.shape} does not broadcast to size {shape}"
        ) from None
    given = {"weights": weights, "df": df, "nc": nc}
    terms = np.broadcast_arrays(*(np.atleast_1d(as_array(v, name)) for name, v in given.items()))
    generator = np.random.default_rng(rng)
    total = np.where(failed, np.nan, 0.0)
    step = max(1, _DRAWS_AT_ONCE // max(1, math.prod(shape)))
    for first in range(0, terms[0].shape[-1], step):
        block = [part[..., first : first + step] for part in terms]
        if failed.any():
            block = [np.where(failed[..., None], 1.0, part) for part in block]
        draws = generator.noncentral_chisquare(
            block[1], block[2], size=(*shape, block[0].shape[-1])
        )
        with np.errstate(over="ignore"):
            total += np.sum(block[0] * draws, axis=-1)
    return total[()]
