// The system x+ = (A + sum_i x_i A_i) x + B u + w with interval coefficients, whose true values may
// change at every step, and its sensors |y - H x| <= bound.
#pragma once

#include <vector>

#include "sets/enclose.hpp"
#include "sets/thick.hpp"

namespace ellipsa {

template <class D>
struct QuasiLinear {
  using T = Real<D>;

  /// Entry (row, column) of A_state. Only those that some lane needs are listed.
  struct Term {
    int state, row, column;
    T midpoint, radius;
  };

  IntervalMatrix<D> A;
  std::vector<Term> terms;
  IntervalMatrix<D, Many<T>> B;
  Vector<D> noise_center, noise_radius;  ///< w lies in this box plus the ellipsoid below
  Matrix<D> noise_factor, noise_shape;

  QuasiLinear(D n, Many<T> inputs)
      : A{Matrix<D>(n, n), Matrix<D>(n, n)},
        B{Matrix<D, Many<T>>(n, inputs), Matrix<D, Many<T>>(n, inputs)},
        noise_center(n),
        noise_radius(n),
        noise_factor(n, n),
        noise_shape(n, n) {}
};

/// B u + w lies within `radius` of `center`, plus the ellipsoid of the noise.
template <class D>
struct Forcing {
  Vector<D> center, radius;
  Vector<D> size;  ///< bounds the terms that were summed for the center
};

template <class D>
Forcing<D> forcing(const QuasiLinear<D>& model, const Vector<Many<Real<D>>>& u) {
  Forcing<D> result = {model.noise_center, model.noise_radius, abs(model.noise_center)};
  for (int i = 0; i < result.center.rows(); ++i) {
    for (int j = 0; j < u.rows(); ++j) {
      const Real<D> term = model.B.midpoint(i, j) * u[j];
      result.center[i] += term;
      result.size[i] += abs(term);
      result.radius[i] = mul_add(model.B.radius(i, j), abs(u[j]), result.radius[i]);
    }
  }
  return result;
}

/// One scalar measurement: |value - normal' x| <= bound. A value that is NaN is missing.
template <class D>
struct Reading {
  Vector<D> normal;
  Real<D> value, bound;

  Truth<D> present() const { return !is_nan(value); }
};

template <class D>
Truth<D> any_present(const std::vector<Reading<D>>& readings) {
  Truth<D> present = false;
  for (const Reading<D>& reading : readings) present = present || reading.present();
  return present;
}

}  // namespace ellipsa
