// The ellipsoid with the shape of a covariance Q that holds the ball |z| <= R, and touches it at
// the point R u.
#pragma once

#include "integrity/monitor.hpp"
#include "sets/ellipsoid.hpp"

namespace ellipsa {

/// The unit vector along x, or along the minor axis if x is zero.
template <class D>
Vector<D> direction_of(const Vector<D>& x, const Axes<D>& axes) {
  const Real<D> length = norm(x);
  return entrywise(x, [&](int i) {
    return select(length > 0.0, x[i] / length, axes.directions(x.rows() - 1, i));
  });
}

/// The least such ellipsoid, for Q = L L' of full rank with the given axes. With `any_contact` it
/// has the one size that serves every u.
template <class D>
Ellipsoid<D> tangent_ellipsoid(const Vector<D>& contact, const Matrix<D>& L, const Axes<D>& axes,
                               bool any_contact) {
  using T = Real<D>;
  const Vector<D> normal = transposed_times(L, direction_of(contact, axes));
  const T deviation = norm(normal), thin = axes.lengths[L.rows() - 1];
  const T reach = norm(contact) * ((any_contact ? axes.lengths[0] : deviation) / thin);
  const Matrix<D> factor = reach * ((1.0 / thin) * L);
  return {contact - factor * ((1.0 / deviation) * normal), factor};
}

/// That least ellipsoid for u along `bias`, as N(bias, Q) sees it once whitened. Nothing is divided
/// by a variance but the radius, so a singular Q gives the limit, which is a half-space.
template <class D>
StandardBall whitened_tangent(const Vector<D>& bias, const Axes<D>& axes, Real<D> R) {
  using T = Real<D>;
  const Vector<D> u = axes.directions * direction_of(bias, axes);
  const Vector<D>& s = axes.lengths;
  const T b = norm(bias), thin = s[s.rows() - 1], unit = inverse_power_of_two(max(b, R));
  const T g = (b - R) * unit, r = R * unit;
  const Vector<D> shrunk =
      entrywise(u, [&](int i) { return select(s[i] > thin, thin / s[i], 1.0) * u[i]; });
  const Vector<D> stretched = scale_rows(s, u);
  // The gap is the difference of the squares of distance and radius, over their sum. All of these
  // are multiplied by the least variance.
  const T deviation = norm(stretched), distance = norm((g * thin) * shrunk + r * stretched);
  const T gap = (b - R) * (mul_add(g, dot(shrunk, shrunk), r + r) / (distance + r * deviation));
  return {R / thin * (deviation / thin), gap};
}

}  // namespace ellipsa
