// What the kernels for extended objects share. Python has checked that n >= 5 and that d is 2.
#pragma once

#include "batch/declare.hpp"
#include "extended/update.hpp"

namespace ellipsa::extended {

/// A point or a matrix of the plane. One large item fills every lane with it.
template <class T>
Vector<Plane> read_pair(const Items<T>& items, Slice input) {
  return pair(items.entry(input, 0), items.entry(input, 1));
}
template <class T>
Matrix<Plane> read_square(const Items<T>& items, Slice input) {
  return by_rows(items.entry(input, 0, 0), items.entry(input, 0, 1), items.entry(input, 1, 0),
                 items.entry(input, 1, 1));
}

/// Where a point is present: a NaN in either coordinate marks it as missing.
inline Mask is_present(const Vector<Plane>& z) { return !(is_nan(z[0]) || is_nan(z[1])); }
inline Mask has_infinity(const Vector<Plane>& z) { return abs(z[0]) == kInf || abs(z[1]) == kInf; }

/// The state in inputs 0 and 1, which was checked when it was made.
template <class D>
State<D> read_state(Items<Real<D>>& items, D n) {
  return {items.vector(0, n), items.matrix(1, n, n)};
}

/// The model that option `option` names, with its scaling law in inputs `input` and `input + 1`.
template <class T>
Model read_model(Items<T>& items, int option, int input) {
  return {static_cast<Method>(static_cast<int>(items.option(option))), items.scalar(input),
          items.scalar(input + 1)};
}

/// Whether the ellipse is bounded, and a double holds its shape matrix.
template <class D>
Truth<D> has_outline(const Vector<D>& mean) {
  // The trace of the shape matrix is (a^2 + b^2 + c^2)/(a b)^2.
  const Real<D> across = 1.0 / mean[kA], along = 1.0 / mean[kB];
  return is_finite(square(across) + square(along) + square(mean[kC] * across * along));
}

/// Writes outputs `output` and `output + 1`, and fails the states that have left the doubles.
template <class D>
void put_state(Items<Real<D>>& items, Slice output, const State<D>& state) {
  items.fail(!(all_finite(state.mean) && all_finite(state.cov) && has_outline(state.mean)),
             cause::kOutOfRange);
  items.put(output, state.mean);
  ++output.index;
  items.put(output, state.cov);
}

}  // namespace ellipsa::extended
