// An inverse that knows how wrong it is, and upper bounds of the spectral norm.
//
// Interval methods need the entries of an inverse, where everything else would solve.
#pragma once

#include "linalg/eigensystem.hpp"

namespace ellipsa {

template <class D>
struct Inverse {
  Matrix<D> matrix;
  Real<D> defect;  ///< at least the spectral norm of (matrix K - I)
  Real<D> sign;    ///< of the determinant
  Truth<D> regular;
};

/// Past this defect a matrix counts as singular: terms of second order would begin to matter.
inline constexpr double kLargestDefect = 0.01;

/// Gauss-Jordan elimination with row pivoting, judged by its residual. `margin` is the relative
/// rounding of a product; with a margin of zero the defect is reported as zero.
template <class D>
Inverse<D> invert(const Matrix<D>& K, double margin) {
  using T = Real<D>;
  const D n = K.rows();
  Vector<D> unit(n);
  for (int i = 0; i < n; ++i) unit[i] = inverse_power_of_two(max_abs(K.row(i), n));
  Matrix<D> A = scale_rows(unit, K), W = scale_rows(unit, identity(n));
  T sign = 1.0;
  for (int k = 0; k < n; ++k) {
    for (int i = k + 1; i < n; ++i) {
      const Truth<D> better = abs(A(i, k)) > abs(A(k, k));
      if (!any(better)) continue;
      sign = select(better, -sign, sign);
      for (Matrix<D>* X : {&A, &W}) {
        for (int j = 0; j < n; ++j) {
          const T upper = (*X)(k, j), lower = (*X)(i, j);
          (*X)(k, j) = select(better, lower, upper);
          (*X)(i, j) = select(better, upper, lower);
        }
      }
    }
    sign = select(A(k, k) < 0.0, -sign, sign);
    const T inverse = 1.0 / A(k, k);
    for (int j = 0; j < n; ++j) {
      A(k, j) *= inverse;
      W(k, j) *= inverse;
    }
    for (int i = 0; i < n; ++i) {
      if (i == k) continue;
      const T multiple = -A(i, k);
      add_multiple(A.row(i) + k, multiple, A.row(k) + k, n - k);
      add_multiple(W.row(i), multiple, W.row(k), n);
    }
  }
  const Matrix<D> residual = W * K - identity(n);
  const T defect = mul_add(margin, norm(abs(W) * row_norms(K)), sqrt(dot(residual, residual)));
  return {W, margin > 0 ? defect : T(0.0), sign, defect <= kLargestDefect};
}

/// The largest singular value, to rounding, or infinity if X is not finite. It ends with
/// Gershgorin's bound, so an iteration that stopped early could only make it larger.
template <class R, class C>
Real<R> spectral_norm(const Matrix<R, C>& X) {
  using T = Real<R>;
  const T unit = inverse_power_of_two(max_abs(X));
  Matrix<R> S = gram(unit * X);
  const Truth<R> finite = all_finite(S);
  if constexpr (kOnLanes<T>) {
    diagonalize<Resolve::kLargest>(S);
  } else if (finite) {
    Matrix<R> vectors = S;
    Vector<R> values(S.rows());
    if (large::symmetric_eigen(vectors.data(), values.data(), S.rows())) {
      return sqrt(max(values[0], 0.0)) / unit;
    }
  }
  T largest = 0.0;
  for (int i = 0; i < S.rows(); ++i) {
    T sum = 0.0;
    for (int j = 0; j < S.rows(); ++j) sum += abs(S(i, j));
    largest = max(largest, sum);
  }
  return select(finite, sqrt(largest) / unit, kInf);
}

}  // namespace ellipsa
