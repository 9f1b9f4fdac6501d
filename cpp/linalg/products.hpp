// Products, norms, Cholesky's factorisation and triangular solves.
#pragma once

#include "linalg/checkpoint.hpp"
#include "linalg/large.hpp"
#include "linalg/matrix.hpp"

namespace ellipsa {

ELLIPSA_INLINE Lanes dot(const Lanes* a, const Lanes* b, int count) {
  Lanes sum = 0.0;
  for (int i = 0; i < count; ++i) sum = mul_add(a[i], b[i], sum);
  return sum;
}

/// One large problem: here the lanes run along the vectors.
inline double dot(const double* a, const double* b, int count) {
  Lanes first = 0.0, second = 0.0;
  int i = 0;
  for (; i + 2 * kWidth <= count; i += 2 * kWidth) {
    first = mul_add(Lanes::load(a + i), Lanes::load(b + i), first);
    second = mul_add(Lanes::load(a + i + kWidth), Lanes::load(b + i + kWidth), second);
  }
  double sum = sum_lanes(first + second).total();
  for (; i < count; ++i) sum = mul_add(a[i], b[i], sum);
  return sum;
}

/// y += factor x.
template <class T>
ELLIPSA_INLINE void add_multiple(T* y, T factor, const T* x, int count) {
  for (int i = 0; i < count; ++i) y[i] = mul_add(factor, x[i], y[i]);
}

template <class T>
ELLIPSA_INLINE T max_abs(const T* x, int count) {
  T largest = 0.0;
  for (int i = 0; i < count; ++i) largest = max(largest, abs(x[i]));
  return largest;
}

/// The Euclidean norm, free of overflow and underflow.
template <class T>
T norm(const T* x, int count) {
  const T scale = inverse_power_of_two(max_abs(x, count));
  T sum = 0.0;
  for (int i = 0; i < count; ++i) sum = mul_add(scale * x[i], scale * x[i], sum);
  return sqrt(sum) / scale;
}

// The same over all entries of a vector or matrix.
template <class R, class C>
ELLIPSA_INLINE Real<R> dot(const Matrix<R, C>& A, const Matrix<R, C>& B) {
  return dot(A.data(), B.data(), A.size());
}
template <class R, class C>
ELLIPSA_INLINE Real<R> max_abs(const Matrix<R, C>& A) {
  return max_abs(A.data(), A.size());
}
template <class R, class C>
Real<R> norm(const Matrix<R, C>& A) {
  return norm(A.data(), A.size());
}

template <class R, class C>
Vector<R> row_norms(const Matrix<R, C>& A) {
  Vector<R> norms(A.rows());
  for (int i = 0; i < A.rows(); ++i) norms[i] = norm(A.row(i), A.cols());
  return norms;
}

template <class R, class K, class C>
Matrix<R, C> operator*(const Matrix<R, K>& A, const Matrix<K, C>& B) {
  Matrix<R, C> result(A.rows(), B.cols());
  if constexpr (std::is_same_v<C, One>) {
    for (int i = 0; i < A.rows(); ++i) result[i] = dot(A.row(i), B.data(), A.cols());
  } else if constexpr (kOnLanes<Real<R>>) {
    for (int i = 0; i < A.rows(); ++i) {
      for (int j = 0; j < B.cols(); ++j) {
        Lanes sum = 0.0;
        for (int k = 0; k < A.cols(); ++k) sum = mul_add(A(i, k), B(k, j), sum);
        result(i, j) = sum;
      }
    }
  } else {
    checkpoint(A.rows());
    large::multiply(A.data(), B.data(), result.data(), A.rows(), A.cols(), B.cols());
  }
  return result;
}

/// A' x.
template <class R, class C>
Vector<C> transposed_times(const Matrix<R, C>& A, const Vector<R>& x) {
  Vector<C> result(A.cols(), {}, 0.0);
  for (int i = 0; i < A.rows(); ++i) add_multiple(result.data(), x[i], A.row(i), A.cols());
  return result;
}

/// A A', exactly symmetric.
template <class R, class C>
Matrix<R> gram(const Matrix<R, C>& A) {
  Matrix<R> result(A.rows(), A.rows());
  for (int i = 0; i < A.rows(); ++i) {
    checkpoint(A.rows());
    for (int j = 0; j <= i; ++j) result(i, j) = result(j, i) = dot(A.row(i), A.row(j), A.cols());
  }
  return result;
}

/// The lower Cholesky factor of a symmetric matrix. If there is none, the last diagonal entry is
/// zero or NaN.
template <class D>
Matrix<D> cholesky(const Matrix<D>& A) {
  const D n = A.rows();
  Matrix<D> L = A;
  if constexpr (kOnLanes<Real<D>>) {
    for (int j = 0; j < n; ++j) {
      L(j, j) = sqrt(A(j, j) - dot(L.row(j), L.row(j), j));
      const Lanes inverse = 1.0 / L(j, j);
      for (int i = j + 1; i < n; ++i) {
        L(i, j) = (A(i, j) - dot(L.row(i), L.row(j), j)) * inverse;
        L(j, i) = 0.0;
      }
    }
  } else {
    large::cholesky(L.data(), n);
  }
  return L;
}

/// L^-1 B for a lower triangular L.
template <class D, class C>
Matrix<D, C> solve_lower(const Matrix<D>& L, const Matrix<D, C>& B) {
  Matrix<D, C> X = B;
  if constexpr (std::is_same_v<C, One>) {
    for (int i = 0; i < L.rows(); ++i) X[i] = (B[i] - dot(L.row(i), X.data(), i)) / L(i, i);
  } else if constexpr (kOnLanes<Real<D>>) {
    for (int i = 0; i < L.rows(); ++i) {
      const Lanes inverse = 1.0 / L(i, i);
      for (int k = 0; k < i; ++k) add_multiple(X.row(i), -L(i, k), X.row(k), X.cols());
      for (int j = 0; j < X.cols(); ++j) X(i, j) *= inverse;
    }
  } else {
    checkpoint(L.rows());
    large::solve_lower(L.data(), X.data(), L.rows(), X.cols());
  }
  return X;
}

}  // namespace ellipsa
