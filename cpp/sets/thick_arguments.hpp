// Reading and writing thick ellipsoids.
#pragma once

#include "sets/arguments.hpp"
#include "sets/thick.hpp"

namespace ellipsa {

/// Where the factor was computed from a shape matrix, its rounding leaves the radii in `doubt` by
/// a relative amount.
inline constexpr Text kThick =
    "ThickEllipsoid = center(n), factor(n,n), inner(), outer(), doubt()=0;";

/// With radii that allow for the doubt.
template <class D>
Thick<D> read_thick(Items<Real<D>>& items, InValue<kThick> E, D n) {
  const Real<D> doubt = items.entry(E / "doubt");
  return {items.vector(E / "center", n), items.matrix(E / "factor", n, n),
          items.scalar(E / "inner") * (1.0 - doubt), items.scalar(E / "outer") * (1.0 + doubt)};
}

/// Fails the items whose outer shape matrix no double could hold.
template <class D>
void put_thick(Items<Real<D>>& items, OutValue<kThick> to, const Thick<D>& E) {
  const Matrix<D> outer = E.outer * E.factor;
  items.fail(!all_finite(E.center) || !is_finite(dot(outer, outer)), cause::kOutOfRange);
  items.put(to / "center", E.center);
  items.put(to / "factor", E.factor);
  items.put(to / "inner", E.inner);
  items.put(to / "outer", E.outer);
}

}  // namespace ellipsa
