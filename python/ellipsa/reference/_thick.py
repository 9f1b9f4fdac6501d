"""Thick ellipsoids and the set observer, in exact-arithmetic form: nothing is rounded outward."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ._linalg import apply


def _half_widths(shape: Array) -> Array:
    return np.sqrt(np.diagonal(shape, axis1=-2, axis2=-1))


def thick_transform(
    center: Array, factor: Array, inner: Array, outer: Array, midpoint: Array, radius: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the center, factor and radii of `ThickEllipsoid.transform`, by the norm bound."""
    base = midpoint @ factor
    doubt = np.abs(np.linalg.inv(base)) @ radius
    spread = np.linalg.norm(doubt @ np.abs(factor), 2, axis=(-2, -1))
    moved = np.linalg.norm(apply(doubt, np.abs(center)), axis=-1)
    least = np.maximum(inner * (1 - spread) - moved, 0)
    return apply(midpoint, center), base, least, outer * (1 + spread) + moved


def dikin_intersection(
    centers: Sequence[Array], forms: Sequence[Array], ratios: Sequence[Array]
) -> tuple[Array, Array, Array]:
    """Return the center, the outer shape and the inner shape (NaN if none) of an intersection.

    Operand i is ``(x - centers[i]) @ forms[i] @ (x - centers[i]) <= 1``, so a strip has a form of
    rank one, and its inner set is smaller by ``ratios[i]``.
    """
    pull = np.sum(np.broadcast_arrays(*map(apply, forms, centers)), axis=0)
    center = apply(np.linalg.inv(np.sum(np.broadcast_arrays(*forms), axis=0)), pull)
    outer = inner = np.zeros(())
    inside = np.array(True)
    for own, form, ratio in zip(centers, forms, ratios, strict=True):
        distance = np.sqrt(np.abs(np.sum((center - own) * apply(form, center - own), axis=-1)))
        inside = inside & (distance < ratio)
        outer = outer + form / (1 + distance)[..., None, None] ** 2
        inner = inner + form / np.where(distance < ratio, ratio - distance, 1)[..., None, None] ** 2
    inner = np.where(inside[..., None, None], np.linalg.inv(inner), np.nan)
    return center, len(forms) * np.linalg.inv(outer), inner


def _predict(
    A: Array, terms: Array, noise: Array, c: Array, Q: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array, Array, tuple[Array, Array, Array]]:
    def expand(x: Array, h: Array) -> tuple[Array, Array, Array]:
        linear = A + np.tensordot(x, terms, 1)
        slope = linear + np.tensordot(x, terms.transpose(2, 1, 0), 1)
        return apply(linear, x), slope, apply(np.tensordot(h, np.abs(terms), 1), h)

    half = (upper - lower) / 2
    middle, slope, quadratic = expand(lower + half, half)
    link = slope, middle - apply(slope, lower + half), quadratic + noise
    radius = apply(np.abs(slope), half) + quadratic + noise

    value, slope, quadratic = expand(c, _half_widths(Q))
    c = value + np.tensordot(Q, terms.transpose(0, 2, 1), 2) / 2
    Q, box = slope @ Q @ slope.swapaxes(-1, -2), quadratic / 2 + noise
    Q = (Q + Q.swapaxes(-1, -2)) / 2
    width = _half_widths(Q) + box
    own = np.linalg.norm(_half_widths(Q) / width, axis=-1)[..., None, None]
    total = own + np.sum(box / width, axis=-1)[..., None, None]
    Q = total * (Q / own + (box * width)[..., None] * np.eye(len(A)))
    s = _half_widths(Q)
    return c, Q, np.maximum(middle - radius, c - s), np.minimum(middle + radius, c + s), link


def _look_back(
    link: tuple[Array, Array, Array], old: tuple[Array, Array], lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Narrow the `old` box by the new one, and the new one by that, as x+ is J x + b +- r."""
    J, b, r = link

    def image(low: Array, high: Array) -> tuple[Array, Array]:
        middle, half = apply(J, (low + high) / 2) + b, apply(np.abs(J), (high - low) / 2) + r
        return middle - half, middle + half

    least, most = image(*old)
    up, down = (upper - least)[..., None], (most - lower)[..., None]
    with np.errstate(divide="ignore"):
        rise, fall = (np.where(J > 0, *rooms) / np.abs(J) for rooms in [(up, down), (down, up)])
    least, most = image(
        np.maximum(old[0], old[1] - fall.min(axis=-2)),
        np.minimum(old[1], old[0] + rise.min(axis=-2)),
    )
    return np.maximum(lower, least), np.minimum(upper, most)


def _cut(c: Array, Q: Array, j: int, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the least ellipsoid around the part with coordinate j between the bounds."""
    n, s = c.shape[-1], np.sqrt(Q[..., j, j])
    a, b = np.clip((lower - c[..., j]) / s, -1, 1), np.clip((upper - c[..., j]) / s, -1, 1)
    m, w = (a + b) / 2, (b - a) / 2
    k = 1 - w**2 - m**2
    weight = (k + np.sqrt(k**2 + 4 * (n**2 - 1) * (w * m) ** 2)) / (2 * (n - 1) * w**2) - 1
    weight = np.where(a * b > -1 / n, weight, 0)
    tau, axis = weight / (1 + weight), Q[..., j] / s[..., None]
    thinned = Q - tau[..., None, None] * axis[..., None] * axis[..., None, :]
    level = 1 + weight * w**2 - tau * m**2
    return c + (tau * m)[..., None] * axis, level[..., None, None] * thinned


def set_observer(
    A: Array, terms: Array, noise: Array, center: Array, shape: Array, y: Array, bound: Array
) -> tuple[Array, Array]:
    """Return the lower and the upper bounds of `SetObserver.run`, shape (..., T, n).

    One model with n > 1, exact coefficients and process noise within ``+-noise``; `y`, shape
    (..., T, m), measures the first m states. Leaves out inputs, flat sets, missing measurements,
    contradictions and the cap on hidden states.
    """
    n, m, batch = len(A), y.shape[-1], y.shape[:-2]
    c, Q = np.broadcast_to(center, (*batch, n)), np.broadcast_to(shape, (*batch, n, n))
    lower, upper = c - _half_widths(Q), c + _half_widths(Q)
    boxes = np.empty((2, *y.shape[:-1], n))
    for t in range(y.shape[-2]):
        old = lower, upper
        c, Q, lower, upper, link = _predict(A, terms, noise, c, Q, lower, upper)
        lower[..., :m] = np.maximum(lower[..., :m], y[..., t, :] - bound)
        upper[..., :m] = np.minimum(upper[..., :m], y[..., t, :] + bound)
        lower, upper = _look_back(link, old, lower, upper)
        for j in range(n):
            c, Q = _cut(c, Q, j, lower[..., j], upper[..., j])
        s = _half_widths(Q)
        lower, upper = np.maximum(lower, c - s), np.minimum(upper, c + s)
        boxes[..., t, :] = lower, upper
    return boxes[0], boxes[1]
