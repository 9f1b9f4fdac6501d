// The singular value decomposition, by one-sided Jacobi rotations.
//
// Unlike a bidiagonalisation, the method finds small singular values to full relative accuracy when
// the matrix is only badly scaled (Demmel and Veselic, "Jacobi's method is more accurate than QR").
#pragma once

#include "linalg/products.hpp"
#include "simd/elementary.hpp"

namespace ellipsa {

/// Rows (i, j) <- (c i - s j, s i + c j).
template <class R, class C>
ELLIPSA_INLINE void rotate_rows(Matrix<R, C>& A, int i, int j, Real<R> c, Real<R> s) {
  Real<R>* first = A.row(i);
  Real<R>* second = A.row(j);
  for (int k = 0; k < A.cols(); ++k) {
    const Real<R> x = first[k], y = second[k];
    first[k] = mul_add(c, x, -(s * y));
    second[k] = mul_add(c, y, s * x);
  }
}

/// In the lanes `where`, rotates rows until A is upper triangular, and B with it. If A has r
/// columns followed by zeros, its rows from r on are then exactly zero.
template <class R, class C, class K>
[[gnu::noinline]] void compress_rows(Matrix<R, C>& A, Matrix<R, K>& B, Truth<R> where) {
  using T = Real<R>;
  for (int j = 0; j < std::min<int>(A.rows(), A.cols()); ++j) {
    checkpoint(A.rows());
    for (int i = j + 1; i < A.rows(); ++i) {
      const Truth<R> needed = where && A(i, j) != 0.0;
      if (!any(needed)) continue;
      const std::array<T, 2> pair = {A(j, j), A(i, j)};
      const T length = norm(pair.data(), 2);
      const T c = select(needed, pair[0] / length, 1.0), s = select(needed, -pair[1] / length, 0.0);
      rotate_rows(A, j, i, c, s);
      rotate_rows(B, j, i, c, s);
      A(i, j) = select(needed, 0.0, A(i, j));
    }
  }
}

namespace detail {

/// A matrix is scaled to about this size, so that its squares span 540 decades without underflow.
inline constexpr double kHeadroom = 0x1p400;

template <class R, class C>
ELLIPSA_INLINE Real<R> scale_with_headroom(const Matrix<R, C>& A) {
  return inverse_power_of_two(max(max_abs(A), 0x1p-600)) * kHeadroom;
}

/// The least rotation that makes [[a, g], [g, b]] diagonal, in the lanes where it is `needed`.
template <class T>
struct Rotation {
  ELLIPSA_INLINE Rotation(T a, T b, T g, MaskOf<T> needed) {
    const T half_gap = 0.5 * (b - a);
    const T radius2 = mul_add(half_gap, half_gap, g * g);
    const T adjacent = mul_add(radius2, rsqrt(radius2), abs(half_gap));
    const T inverse = rsqrt(mul_add(adjacent, adjacent, g * g));
    c = select(needed, adjacent * inverse, 1.0);
    s = select(needed, g * copysign(inverse, half_gap), 0.0);
  }

  T c, s;
};

/// Turns a large A by the eigenvectors of A A', which leaves the sweeps little to do. That
/// rounds each column by its own size, as the sweeps do. Only an ill-conditioned matrix whose rows
/// differ much in length would lose its small singular values that way, so it is left alone.
template <class C, class K>
void precondition_rows(Matrix<Large, C>& A, Matrix<Large, K>& B) {
  constexpr double kLeastRatio = 1e-10;    // of eigenvalues: singular values keep eleven digits
  constexpr double kLeastRowRatio = 1e-3;  // of their squared lengths
  const int n = A.rows();
  int used = n;
  while (used > 0 && max_abs(A.row(used - 1), A.cols()) == 0) --used;
  if (used < 2) return;
  Matrix<Large, C> top(Large{used}, A.cols());
  std::copy_n(A.data(), top.size(), top.data());
  Matrix<Large> turn = gram(top);
  Vector<Large> values(Large{used});
  double shortest = kInf;
  for (int i = 0; i < used; ++i) shortest = min(shortest, turn(i, i));
  const bool is_even = shortest > kLeastRowRatio * max_abs(turn);
  if (!large::symmetric_eigen(turn.data(), values.data(), used)) return;
  if (!is_even && !(values[used - 1] > kLeastRatio * values[0])) return;
  const Matrix<Large, K> before = B;
  large::multiply(turn.data(), top.data(), A.data(), used, used, A.cols());
  large::multiply(turn.data(), before.data(), B.data(), used, used, B.cols());
}

}  // namespace detail

template <class R>
struct SingularValues {
  Vector<R> values;
  Truth<R> converged;
};

/// For A = U diag(values) V', replaces A by U'A, whose rows are orthogonal, and B by U'B. U is a
/// rotation and the values are in no order. The nonzero rows of A should be independent (see
/// compress_rows): dependent ones shrink to noise rather than to zero.
template <class R, class C, class K>
SingularValues<R> orthogonalize_rows(Matrix<R, C>& A, Matrix<R, K>& B) {
  using T = Real<R>;
  constexpr int kMostSweeps = 60;
  const R n = A.rows();
  const C m = A.cols();
  const T scale = detail::scale_with_headroom(A);
  const T unscale = inverse_power_of_two(scale);
  for (int i = 0; i < A.size(); ++i) A[i] *= scale;
  if constexpr (!kOnLanes<T>) detail::precondition_rows(A, B);

  const double tolerance = 4 * m * square(kEps);  // on the squared cosine between two rows
  Vector<R> squares(n);
  for (int i = 0; i < n; ++i) squares[i] = dot(A.row(i), A.row(i), m);
  Truth<R> moved = true;
  for (int sweep = 0; sweep < kMostSweeps && any(moved); ++sweep) {
    moved = false;
    for (int i = 0; i < n; ++i) {
      checkpoint(n);
      for (int j = i + 1; j < n; ++j) {
        T a = squares[i], b = squares[j];
        const T unit = inverse_power_of_two(max(a, b));
        const T g = dot(A.row(i), A.row(j), m) * unit;
        a *= unit;
        b *= unit;
        const Truth<R> needed = g * g > max(tolerance * a * b, kTiny);
        if (!any(needed)) continue;
        moved = moved || needed;
        const auto [c, s] = detail::Rotation<T>(a, b, g, needed);
        rotate_rows(A, i, j, c, s);
        rotate_rows(B, i, j, c, s);
        for (const int k : {i, j}) squares[k] = dot(A.row(k), A.row(k), m);
      }
    }
  }
  SingularValues<R> result{Vector<R>(n), !moved};
  for (int i = 0; i < n; ++i) result.values[i] = norm(A.row(i), m) * unscale;
  for (int i = 0; i < A.size(); ++i) A[i] *= unscale;
  return result;
}

/// As `orthogonalize_rows`, for a caller that needs only the values and U'B.
template <class D, class K>
SingularValues<D> singular_values(Matrix<D> A, Matrix<D, K>& B) {
  return orthogonalize_rows(A, B);
}

/// In the plane one rotation is enough, and the determinant gives the lesser value all its digits.
template <class K>
SingularValues<Fixed<2>> singular_values(Matrix<Fixed<2>> A, Matrix<Fixed<2>, K>& B) {
  const Lanes scale = detail::scale_with_headroom(A), unscale = inverse_power_of_two(scale);
  A = scale * A;
  const Matrix<Fixed<2>> squares = gram(A);
  const Lanes size = max(squares(0, 0), squares(1, 1)), unit = inverse_power_of_two(size);
  const Lanes a = unit * squares(0, 0), b = unit * squares(1, 1), g = unit * squares(1, 0);
  const Lanes radius2 = mul_add(0.5 * (b - a), 0.5 * (b - a), g * g);
  const auto [c, s] = detail::Rotation<Lanes>(a, b, g, radius2 >= kTiny && g != 0.0);
  rotate_rows(B, 0, 1, c, s);
  const Lanes greater = sqrt(mul_add(0.5, a + b, sqrt(radius2)) * power_of_two(size));
  const Lanes lesser = abs(difference_of_products(A[0], A[3], A[1], A[2])) / max(greater, kTiny);
  SingularValues<Fixed<2>> result{Vector<Fixed<2>>({}), true};
  result.values[0] = select(b >= a, lesser, greater) * unscale;
  result.values[1] = select(b >= a, greater, lesser) * unscale;
  return result;
}

}  // namespace ellipsa
