// Reading and writing thick ellipsoids: a center, a factor and two radii in a row.
#pragma once

#include "batch/declare.hpp"
#include "sets/thick.hpp"

namespace ellipsa {

template <class D>
Thick<D> read_thick(Items<Real<D>>& items, Slice first, D n) {
  const auto part = [&](int offset) {
    Slice slice = first;
    slice.index += offset;
    return slice;
  };
  return {items.vector(first, n), items.matrix(part(1), n, n), items.scalar(part(2)),
          items.scalar(part(3))};
}

/// Fails the items whose outer shape matrix no double could hold.
template <class D>
void put_thick(Items<Real<D>>& items, Slice first, const Thick<D>& E) {
  const Matrix<D> outer = E.outer * E.factor;
  items.fail(!all_finite(E.center) || !is_finite(dot(outer, outer)), cause::kOutOfRange);
  items.put(first, E.center);
  ++first.index;
  items.put(first, E.factor);
  ++first.index;
  items.put(first, E.inner);
  ++first.index;
  items.put(first, E.outer);
}

}  // namespace ellipsa
