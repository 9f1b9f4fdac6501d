// Two objects that pass each other on straight lines, seen in the plane at right angles to their
// relative velocity. docs/conjunctions.md states the model and where it fails.
#pragma once

#include "linalg/products.hpp"
#include "simd/elementary.hpp"

namespace ellipsa::conjunction {

using Space = Fixed<3>;

/// Two directions whose sine is below this are parallel.
inline constexpr double kParallel = 8 * kEps;

inline Vector<Space> cross(const Vector<Space>& a, const Vector<Space>& b) {
  return entrywise(a, [&](int i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    return difference_of_products(a[j], b[k], a[k], b[j]);
  });
}

/// A vector divided by a power of two, which rounds nothing and keeps its squares in range.
struct Ray {
  explicit Ray(const Vector<Space>& x)
      : scale(inverse_power_of_two(max_abs(x))),
        along(scale * x),
        inverse_size(rsqrt(dot(along, along))) {}

  Vector<Space> unit() const { return inverse_size * along; }
  Lanes inverse_length() const { return inverse_size * scale; }
  /// x/|x|^2.
  Vector<Space> reciprocal() const { return inverse_length() * unit(); }

  Lanes scale;
  Vector<Space> along;
  Lanes inverse_size;  ///< of `along`
};

/// The normal of the plane of two rays.
struct Normal {
  Normal(const Ray& a, const Ray& b) : along(cross(a.along, b.along)) {
    exists = dot(along, along) * square(a.inverse_size * b.inverse_size) > square(kParallel);
  }

  Vector<Space> along;
  Mask exists;
};

inline Vector<Space> normalized(const Vector<Space>& x) { return rsqrt(dot(x, x)) * x; }

template <class R, class... Rows>
Matrix<R, Space> from_rows(const Rows&... rows) {
  Matrix<R, Space> result({}, {});
  int i = 0;
  (std::copy_n(rows.data(), 3, result.row(i++)), ...);
  return result;
}

/// The velocity of the point r of a frame that turns about z at the rate `spin`.
inline Vector<Space> carried(Lanes spin, const Vector<Space>& r) {
  return entrywise(r, [&](int i) { return i == 0 ? -spin * r[1] : i == 1 ? spin * r[0] : 0.0; });
}

struct Body {
  Ray position, velocity;  ///< the velocity is inertial
  Matrix<Space> cov;
  Matrix<Space> axes;  ///< those of `cov`, in its rows
};

/// The radial, transverse and normal directions, in the rows.
inline Matrix<Space> orbital_axes(const Ray& position, const Normal& orbit) {
  const Vector<Space> R = position.unit(), N = normalized(orbit.along);
  return from_rows<Space>(R, cross(N, R), N);
}

/// Two rows at right angles to the relative velocity w, the first along the miss d. Any other
/// choice would spread the rounding of a long miss over the thin axis of the covariance.
inline Matrix<Plane, Space> encounter_basis(const Ray& w, const Vector<Space>& d) {
  Normal normal(w, Ray(d));
  if (!all(normal.exists)) {
    const Vector<Space> size = abs(w.along);
    const Mask first = size[0] <= min(size[1], size[2]), second = !first && size[1] <= size[2];
    const std::array<Mask, 3> least = {first, second, !first && !second};
    const Vector<Space> axis = entrywise(d, [&](int i) { return select(least[i], 1.0, 0.0); });
    normal.along = select(normal.exists, normal.along, cross(w.along, axis));
  }
  return from_rows<Plane>(normalized(cross(normal.along, w.along)), normalized(normal.along));
}

/// The error of one body as the plane sees it.
struct Projected {
  Projected(const Matrix<Plane, Space>& basis, const Body& body)
      // The basis goes to the axes of the covariance, and not the reverse, which would add the
      // rounding of a long error along the track to every entry.
      : map(basis * transpose(body.axes)), coupling(map * body.cov) {}

  Lanes cov(int i, int j) const { return dot(coupling.row(i), map.row(j), 3); }

  Matrix<Plane, Space> map;
  Matrix<Plane, Space> coupling;  ///< with the error on the body's own axes
};

struct Mended {
  Matrix<Plane> cov;
  Mask indefinite;  ///< by more than `noise`
};

/// S, made semidefinite. A negative variance within `noise` becomes zero. One beyond it becomes
/// the squared miss on its axis, which gives about the highest probability.
inline Mended mend(const Matrix<Plane>& S, const Vector<Plane>& miss, Lanes noise) {
  const Lanes scale = inverse_power_of_two(max_abs(S));
  const Lanes a = S(0, 0) * scale, b = S(1, 0) * scale, c = S(1, 1) * scale;
  const Lanes determinant = difference_of_products(a, c, b, b);
  const Mask negative = determinant < 0.0 || min(a, c) < 0.0;
  if (!any(negative)) return {S, false};

  // The eigenvalue of the greater size, and its axis (x, y), are free of cancellation.
  const Lanes half_gap = 0.5 * (a - c);
  const Lanes reach = copysign(sqrt(mul_add(half_gap, half_gap, b * b)), a + c);
  const Lanes greater = 0.5 * (a + c) + reach;
  const Mask on_first = half_gap * reach >= 0.0;
  const Lanes x = select(reach == 0.0, 1.0, select(on_first, reach + half_gap, b));
  const Lanes y = select(on_first, b, reach - half_gap);
  Mended result = {Matrix<Plane>({}, {}, 0.0), false};
  for (int k = 0; k < 2; ++k) {
    Vector<Plane> axis = entrywise(miss, [&](int i) { return i == k ? x : k == 0 ? y : -y; });
    axis = (1.0 / norm(axis)) * axis;
    const Lanes found = (k == 0 ? greater : determinant / greater) / scale;
    const Mask lost = found < -noise;
    result.cov = result.cov + select(lost, square(dot(axis, miss)), max(found, 0.0)) * gram(axis);
    result.indefinite = result.indefinite || (negative && lost);
  }
  result.cov = select(negative, result.cov, S);
  return result;
}

struct Encounter {
  std::array<Body, 2> bodies;
  Ray relative_velocity;
  Matrix<Plane, Space> basis;
  std::array<Projected, 2> errors;
  Vector<Plane> miss;
  Lanes time_offset;
  Mended combined;
};

/// The second body is at d from the first, and moves at w from it.
inline Encounter meet(const std::array<Body, 2>& bodies, const Vector<Space>& d, const Ray& w) {
  const Matrix<Plane, Space> basis = encounter_basis(w, d);
  const std::array<Projected, 2> errors = {{{basis, bodies[0]}, {basis, bodies[1]}}};
  Matrix<Plane> S({}, {});
  for (int i = 0; i < 2; ++i) {
    for (int j = 0; j <= i; ++j) S(i, j) = S(j, i) = errors[0].cov(i, j) + errors[1].cov(i, j);
  }
  Lanes noise = 0.0;
  for (int i = 0; i < 3; ++i) noise += 16 * kEps * (bodies[0].cov(i, i) + bodies[1].cov(i, i));
  const Vector<Plane> miss = basis * d;
  return {bodies, w, basis, errors, miss, 0.0 - dot(d, w.reciprocal()), mend(S, miss, noise)};
}

/// How much the curve of the orbits, and the turn of the covariances while the time of the hit is
/// uncertain, may change the probability. A heuristic: docs/methods.md defines it.
inline Lanes nonlinearity(const Encounter& encounter, Lanes radius) {
  const Body &one = encounter.bodies[0], &two = encounter.bodies[1];
  Matrix<Plane> blurred = encounter.combined.cov;
  for (int i = 0; i < 2; ++i) blurred(i, i) += 0.25 * radius * radius;
  const Matrix<Plane> whiten = solve_lower(cholesky(blurred), identity(Plane{}));
  const Vector<Plane> z = whiten * encounter.miss;
  // The mean square of a1'error1 + a2'error2, given a hit.
  const auto mean_square = [&](const Vector<Space>& a1, const Vector<Space>& a2) {
    const Vector<Space> x = one.axes * a1, y = two.axes * a2;
    const Vector<Plane> q =
        whiten * (encounter.errors[0].coupling * x - encounter.errors[1].coupling * y);
    const Lanes variance = dot(x, one.cov * x) + dot(y, two.cov * y) - dot(q, q);
    return max(variance, 0.0) + square(dot(q, z));
  };
  // Times enter as angles of the orbit, which have no unit.
  const Lanes rate = one.position.inverse_length() / one.velocity.inverse_length();
  const Vector<Space> u = rate * encounter.relative_velocity.reciprocal();
  const Vector<Space> h1 = rate * one.velocity.reciprocal(), h2 = rate * two.velocity.reciprocal();
  const Lanes crossing = rate * radius * encounter.relative_velocity.inverse_length();
  const Lanes turn = sqrt(mean_square(u, -1.0 * u) + square(crossing));
  const Lanes height = norm(whiten * (encounter.basis * one.position.along)) / one.position.scale;
  const Lanes sag =
      0.5 * height * sqrt(mean_square(h1, -1.0 * h2) * mean_square(2.0 * u + h1, h2 - 2.0 * u));
  const Lanes z2 = dot(z, z);
  return min((1.0 + sqrt(z2)) * sag + (1.0 + z2) * turn, kInf);  // NaN becomes infinity
}

}  // namespace ellipsa::conjunction
