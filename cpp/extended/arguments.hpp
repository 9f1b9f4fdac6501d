// What the kernels for extended objects share. Python has checked that n >= 5.
#pragma once

#include "extended/update.hpp"
#include "sets/arguments.hpp"

namespace ellipsa::extended {

inline constexpr Text kObject = "ExtendedObject = mean(n), cov(n,n);";

/// A point or a matrix of the plane. One large item fills every lane with it.
template <class T>
Vector<Plane> read_pair(const Items<T>& items, In input) {
  return pair(items.entry(input, 0), items.entry(input, 1));
}
template <class T>
Matrix<Plane> read_square(const Items<T>& items, In input) {
  return by_rows(items.entry(input, 0, 0), items.entry(input, 0, 1), items.entry(input, 1, 0),
                 items.entry(input, 1, 1));
}

/// Where a point is present: a NaN in either coordinate marks it as missing.
inline Mask is_present(const Vector<Plane>& z) { return !(is_nan(z[0]) || is_nan(z[1])); }

/// It was checked when it was made.
template <class D>
State<D> read_state(Items<Real<D>>& items, InValue<kObject> object, D n) {
  return {items.vector(object / "mean", n), items.matrix(object / "cov", n, n)};
}

/// `code` is a number that stands for a Method.
template <class T>
Model read_model(Items<T>& items, Option code, In scaling_mean, In scaling_variance) {
  return {items.template choice<Method>(code), items.scalar(scaling_mean),
          items.scalar(scaling_variance)};
}

/// Whether the ellipse is bounded, and a double holds its shape matrix.
template <class D>
Truth<D> has_outline(const Vector<D>& mean) {
  // The trace of the shape matrix is (a^2 + b^2 + c^2)/(a b)^2.
  const Real<D> across = 1.0 / mean[kA], along = 1.0 / mean[kB];
  return is_finite(square(across) + square(along) + square(mean[kC] * across * along));
}

/// Fails the states that have left the doubles.
template <class D>
void put_state(Items<Real<D>>& items, OutValue<kObject> to, const State<D>& state) {
  items.fail(!(all_finite(state.mean) && all_finite(state.cov) && has_outline(state.mean)),
             cause::kOutOfRange);
  items.put(to / "mean", state.mean);
  items.put(to / "cov", state.cov);
}

}  // namespace ellipsa::extended
