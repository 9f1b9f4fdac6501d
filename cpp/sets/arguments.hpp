// Reading and writing sets, for the kernels that take or make one.
#pragma once

#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "sets/outward.hpp"

namespace ellipsa {

inline constexpr Text kEllipsoid = "Ellipsoid = center(n), factor(n,n);";

/// The rounding margin of an outer bound.
inline double margin_of(const Cursor& items, int n) { return items.margins() * rounding_margin(n); }

template <class D>
ELLIPSA_INLINE Ellipsoid<D> read_ellipsoid(Items<Real<D>>& items, InValue<kEllipsoid> E, D n) {
  return {items.vector(E / "center", n), items.matrix(E / "factor", n, n)};
}

/// Writes a factor, and fails the items whose shape matrix no double could hold.
template <class D>
void put_factor(Items<Real<D>>& items, Out output, const Matrix<D>& factor) {
  items.fail(!is_finite(dot(factor, factor)), cause::kOutOfRange);
  items.put(output, factor);
}

template <class D>
void put_ellipsoid(Items<Real<D>>& items, OutValue<kEllipsoid> to, const Ellipsoid<D>& E) {
  items.fail(!all_finite(E.center), cause::kOutOfRange);
  items.put(to / "center", E.center);
  put_factor(items, to / "factor", E.factor);
}

}  // namespace ellipsa
