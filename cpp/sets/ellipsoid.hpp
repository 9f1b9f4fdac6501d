// The ellipsoid {center + factor u : |u| <= 1}, and what follows directly from that form.
#pragma once

#include "sets/flat.hpp"
#include "simd/elementary.hpp"

namespace ellipsa {

template <class D>
struct Ellipsoid {
  Vector<D> center;
  Matrix<D> factor;  ///< a standard factor of the shape matrix (see linalg/factor.hpp)

  D dim() const { return center.rows(); }
};

template <class D>
Ellipsoid<D> select(Truth<D> mask, const Ellipsoid<D>& yes, const Ellipsoid<D>& no) {
  return {select(mask, yes.center, no.center), select(mask, yes.factor, no.factor)};
}

/// Sets are closed: a point counts as inside up to this excess of its squared gauge over one.
inline constexpr double kBoundarySlack = 1e-12;

template <class D>
Whitened<D, One> whiten_point(const Ellipsoid<D>& E, const Vector<D>& point,
                              Thickness thickness = Thickness::kOfFlatSets) {
  Vector<D> origin = abs(point) + abs(E.center);
  // The center of a flat ellipsoid was itself computed, from numbers as large as the ellipsoid.
  if (any(is_flat(E.factor))) origin = origin + row_norms(E.factor);
  return whiten(E.factor, point - E.center, origin, thickness);
}

template <class D>
Truth<D> contains(const Ellipsoid<D>& E, const Vector<D>& point,
                  Thickness thickness = Thickness::kOfFlatSets) {
  const auto [u, in_range] = whiten_point(E, point, thickness);
  return in_range && dot(u, u) <= 1 + kBoundarySlack;
}

/// The greatest direction' x over the ellipsoid.
template <class D>
Real<D> support(const Ellipsoid<D>& E, const Vector<D>& direction) {
  // Not from the shape matrix, whose quadratic form can round below zero across a flat ellipsoid.
  return dot(E.center, direction) + norm(transposed_times(E.factor, direction));
}

/// mantissa 2^exponent: a product of many factors that may leave the range of doubles on its way.
template <class T>
struct Product {
  T mantissa = 1.0, exponent = 0.0;

  void operator*=(T factor) {
    for (T* part : {&factor, &mantissa}) {
      const T scale = inverse_power_of_two(*part);
      exponent -= exponent_of(scale);
      *part *= scale;
    }
    mantissa *= factor;
  }
  T value() const { return times_two_to(mantissa, exponent); }
  T logarithm() const { return mul_add(exponent, kLn2, log(mantissa)); }
};

template <class D>
Product<Real<D>> volume(const Matrix<D>& F) {
  const int n = F.rows();
  Product<Real<D>> product;
  for (int i = 0; i < n; ++i) product *= abs(F(i, i));
  // The unit ball has V(n) = V(n - 2) 2 pi/n, with V(0) = 1 and V(1) = 2.
  for (int k = n; k > 0; k -= 2) product *= k == 1 ? 2 : 2 * kPi / k;
  return product;
}

template <class D>
struct Axes {
  Vector<D> lengths;     ///< descending
  Matrix<D> directions;  ///< a rotation, with one axis in each row
  Truth<D> converged;
};

template <class D>
Axes<D> principal_axes(const Matrix<D>& F) {
  const D n = F.rows();
  Matrix<D> A = F, directions = identity(n);
  if (any(is_flat(F))) compress_rows(A, directions, is_flat(F));
  auto [lengths, converged] = orthogonalize_rows(A, directions);
  for (int i = 0; i < n; ++i) {
    for (int j = i + 1; j < n; ++j) {
      const Truth<D> swap = lengths[j] > lengths[i];
      if (!any(swap)) continue;
      rotate_rows(directions, i, j, select(swap, 0.0, 1.0), select(swap, -1.0, 0.0));
      const Real<D> shorter = min(lengths[i], lengths[j]);
      lengths[i] = max(lengths[i], lengths[j]);
      lengths[j] = shorter;
    }
  }
  return {lengths, directions, converged};
}

}  // namespace ellipsa
