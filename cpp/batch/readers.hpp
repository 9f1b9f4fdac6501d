// Reading and checking the kinds of number and matrix that several subjects take.
#pragma once

#include "batch/items.hpp"
#include "linalg/rounding.hpp"

namespace ellipsa {

template <class T>
T read_positive(Items<T>& items, In input) {
  const T value = items.scalar(input);
  items.fail(value <= 0.0, cause::kNotPositive, input);
  return value;
}

/// Minus zero becomes zero.
template <class T>
T read_nonnegative(Items<T>& items, In input) {
  const T value = items.scalar(input);
  items.fail(value < 0.0, cause::kNegative, input);
  return abs(value);
}

/// A radius, or another length that is squared.
template <class T>
T read_length(Items<T>& items, In input) {
  const T length = read_nonnegative(items, input);
  items.fail(!is_finite(length * length), cause::kOutOfRange, input);
  return length;
}

template <class T>
T read_probability(Items<T>& items, In input) {
  const T p = items.scalar(input);
  items.fail(p < 0.0 || p > 1.0, cause::kNotProbability, input);
  return p;
}

template <class T>
T read_below_one(Items<T>& items, In input) {
  const T p = items.scalar(input);
  items.fail(p < 0.0 || p >= 1.0, cause::kNotBelowOne, input);
  return p;
}

template <class D>
struct Semidefinite {
  Matrix<D> matrix, factor;
};

/// Checks a finite Q that the caller has loaded from `input`, and makes it exactly symmetric.
template <class D>
Judged<D> judge_semidefinite(Items<Real<D>>& items, In input, Matrix<D>& Q) {
  const Tolerance tolerance(Q.rows(), items.epsilon(input));
  const Vector<D> roots = diagonal_roots(Q);
  items.fail(!symmetrize(Q, roots, tolerance), cause::kAsymmetric, input);
  const Judged<D> judged = factor_rounded(Q, roots, tolerance);
  items.fail(!judged.semidefinite, cause::kIndefinite, input);
  return judged;
}

/// As `read_semidefinite`, for such a Q.
template <class D>
Semidefinite<D> check_semidefinite(Items<Real<D>>& items, In input, Matrix<D> Q) {
  const Judged<D> judged = judge_semidefinite(items, input, Q);
  return {judged.matrix(Q), judged.factor};
}

/// A covariance or shape matrix, checked and made exactly symmetric, with its standard factor.
template <class D>
Semidefinite<D> read_semidefinite(Items<Real<D>>& items, In input, D n) {
  return check_semidefinite(items, input, items.matrix(input, n, n));
}

}  // namespace ellipsa
