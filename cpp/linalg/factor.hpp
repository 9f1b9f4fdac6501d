// Factors of positive semidefinite matrices, and the decisions about rank that go with them.
//
// A *standard factor* F of Q = F F' is square and takes one of two forms:
//   full rank  the lower Cholesky factor, with a positive diagonal;
//   flat       rank(Q) independent columns, then columns of exact zeros.
// Every decision is made after scaling Q to unit diagonal, so none depends on units.
#pragma once

#include "linalg/products.hpp"

namespace ellipsa {

/// What rounding leaves of a zero in an n x n problem of unit scale.
inline double noise_level(int n) { return 4 * n * kEps; }

template <class D>
Truth<D> is_flat(const Matrix<D>& F) {
  return F(F.rows() - 1, F.rows() - 1) == 0.0;
}

template <class D>
Truth<D> has_column(const Matrix<D>& F, int j) {
  Truth<D> found = false;
  for (int i = 0; i < F.rows(); ++i) found = found || F(i, j) != 0.0;
  return found;
}

template <class D>
Real<D> rank_of(const Matrix<D>& F) {
  Real<D> rank = 0.0;
  for (int j = 0; j < F.cols(); ++j) rank += select(has_column(F, j), 1.0, 0.0);
  return rank;
}

/// 1/x for each entry, but 0 for 0.
template <class D>
Vector<D> inverses(const Vector<D>& x) {
  return entrywise(x, [&](int i) { return select(x[i] > 0.0, 1.0 / x[i], 0.0); });
}

/// Whether the triangular L, with row norms `scales`, is sure to have no singular value below
/// `floor` once its rows are scaled to unit length. False for NaN.
template <class D>
Truth<D> clearly_regular(const Matrix<D>& L, const Vector<D>& scales, double floor) {
  // The squared singular values sum to n, so all but the least multiply to less than e.
  Real<D> determinant = 1.0;
  for (int i = 0; i < L.rows(); ++i) determinant *= L(i, i) / scales[i];
  const Truth<D> regular = determinant > 2 * floor;
  if (all(regular)) return regular;
  const Matrix<D> inverse = solve_lower(scale_rows(inverses(scales), L), identity(L.rows()));
  return regular || dot(inverse, inverse) * square(floor) < 1.0;
}

/// Replaces the rows of A by orthonormal ones, by modified Gram-Schmidt, and returns the lower
/// triangular L that gives the old rows from the new. A row of zeros stays one, and a row becomes
/// one if no more than its entry of `floors` is left of it.
template <class R, class C>
Matrix<R> orthonormalize_rows(Matrix<R, C>& A, const Vector<R>* floors = nullptr) {
  using T = Real<R>;
  const C m = A.cols();
  Matrix<R> L(A.rows(), A.rows(), 0.0);
  for (int j = 0; j < A.rows(); ++j) {
    checkpoint(A.rows());
    T* direction = A.row(j);
    L(j, j) = norm(direction, m);
    if (floors != nullptr) L(j, j) = select(L(j, j) <= (*floors)[j], 0.0, L(j, j));
    const T inverse = select(L(j, j) >= kTiny, 1.0 / L(j, j), 0.0);
    for (int k = 0; k < m; ++k) direction[k] *= inverse;
    for (int i = j + 1; i < A.rows(); ++i) {
      L(i, j) = dot(A.row(i), direction, m);
      add_multiple(A.row(i), -L(i, j), direction, m);
    }
  }
  return L;
}

/// The lower triangular L with L L' = A A'.
template <class R, class C>
Matrix<R> triangularize(Matrix<R, C> A) {
  return orthonormalize_rows(A);
}

namespace detail {

template <class C>
struct Pivot {
  Vector<C> row;
  Real<C> key;
};

/// The row of A with the greatest key(i). Lanes choose apart, so nothing is permuted.
template <class R, class C, class Key>
Pivot<C> greatest_row(const Matrix<R, C>& A, const Key& key) {
  Pivot<C> pivot{Vector<C>(A.cols(), {}, 0.0), -kInf};
  for (int i = 0; i < A.rows(); ++i) {
    const Real<R> candidate = key(i);
    const Truth<R> better = candidate > pivot.key;
    if (!any(better)) continue;
    pivot.key = select(better, candidate, pivot.key);
    for (int j = 0; j < A.cols(); ++j) pivot.row[j] = select(better, A(i, j), pivot.row[j]);
  }
  return pivot;
}

/// The standard form of the columns that a pivoted elimination left in F.
template <class D>
Matrix<D> standardize(const Matrix<D>& F) {
  const Truth<D> full = has_column(F, F.cols() - 1);
  return any(full) ? select(full, triangularize(F), F) : F;
}

}  // namespace detail

template <class D>
struct Factored {
  Matrix<D> factor;
  Real<D> defect;  ///< the largest entry of Q - F F', scaled: above noise only if Q is indefinite
};

/// Cholesky's elimination with the greatest pivot first, stopped where only noise is left. The
/// `scales` are at least the square roots of the diagonal.
template <class D>
[[gnu::noinline]] Factored<D> pivoted_cholesky(const Matrix<D>& Q, const Vector<D>& scales) {
  using T = Real<D>;
  const D n = Q.rows();
  const Vector<D> unit = inverses(scales);
  Matrix<D> S(n, n), F(n, n, 0.0);
  T defect = 0.0;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      S(i, j) = Q(i, j) * unit[i] * unit[j];
      defect = select(unit[i] == 0.0 && Q(i, j) != 0.0, kInf, defect);
    }
    // Rounding must not choose among pivots that are all one.
    S(i, i) = select(unit[i] > 0.0 && scales[i] == sqrt(Q(i, i)), 1.0, S(i, i));
  }
  for (int k = 0; k < n; ++k) {
    checkpoint(n);
    auto [column, pivot] = detail::greatest_row(S, [&](int i) { return S(i, i); });
    const Truth<D> counts = pivot > noise_level(n);
    if (!any(counts)) break;
    // No entry of a semidefinite matrix exceeds the pivot. Clipping keeps a slightly indefinite
    // one from blowing up, and what is clipped stays in S to be judged.
    const T inverse = select(counts, 1.0 / sqrt(pivot), 0.0);
    for (int i = 0; i < n; ++i) column[i] = clamp(column[i], -pivot, pivot) * inverse;
    for (int i = 0; i < n; ++i) {
      add_multiple(S.row(i), -column[i], column.data(), n);
      F(i, k) = select(counts, scales[i] * column[i], 0.0);
    }
  }
  return {detail::standardize(F), max(defect, max_abs(S))};
}

/// The square roots of the diagonal, with 0 for a negative entry.
template <class D>
Vector<D> diagonal_roots(const Matrix<D>& Q) {
  Vector<D> roots(Q.rows());
  for (int i = 0; i < Q.rows(); ++i) roots[i] = sqrt(max(Q(i, i), 0.0));
  return roots;
}

/// The standard factor of a symmetric Q whose diagonal has the square roots `scales`.
template <class D>
Factored<D> factor_semidefinite(const Matrix<D>& Q, const Vector<D>& scales) {
  Factored<D> result{cholesky(Q), 0.0};
  const Truth<D> regular = clearly_regular(result.factor, scales, 4 * sqrt(noise_level(Q.rows())));
  if (all(regular)) return result;
  const Factored<D> pivoted = pivoted_cholesky(Q, scales);
  result.factor = select(regular, result.factor, pivoted.factor);
  result.defect = select(regular, 0.0, pivoted.defect);
  return result;
}

/// Gram-Schmidt on the rows of A with the longest first, stopped where only noise is left.
template <class R, class C>
[[gnu::noinline]] Matrix<R> pivoted_triangularize(const Matrix<R, C>& A, const Vector<R>& scales) {
  using T = Real<R>;
  const R n = A.rows();
  const C m = A.cols();
  Matrix<R, C> rest = scale_rows(inverses(scales), A);
  Matrix<R> F(n, n, 0.0);
  for (int k = 0; k < std::min<int>(n, m); ++k) {
    checkpoint(n);
    const auto pivot =
        detail::greatest_row(rest, [&](int i) { return dot(rest.row(i), rest.row(i), m); });
    const Truth<R> counts = pivot.key > square(noise_level(std::max<int>(n, m)));
    if (!any(counts)) break;
    const Vector<C> direction = select(counts, 1.0 / sqrt(pivot.key), 0.0) * pivot.row;
    for (int i = 0; i < n; ++i) {
      const T along = dot(rest.row(i), direction.data(), m);
      add_multiple(rest.row(i), -along, direction.data(), m);
      F(i, k) = select(counts, scales[i] * along, 0.0);
    }
  }
  return detail::standardize(F);
}

/// The standard factor of A A', which is never formed: thin axes keep all their digits. Row i of
/// A is known to about 2^-52 scales[i], and scales[i] is at least its norm.
template <class R, class C>
Matrix<R> standard_factor(const Matrix<R, C>& A, const Vector<R>& scales) {
  Matrix<R> L = triangularize(A);
  const double floor = 4 * noise_level(std::max<int>(A.rows(), A.cols()));
  const Truth<R> regular = clearly_regular(L, scales, floor);
  if (!all(regular)) L = select(regular, L, pivoted_triangularize(A, scales));
  return L;
}

template <class R, class C>
Matrix<R> standard_factor(const Matrix<R, C>& A) {
  return standard_factor(A, row_norms(A));
}

/// The standard factor of F F' + diag(added)^2.
template <class D>
[[gnu::noinline]] Matrix<D> thickened(const Matrix<D>& F, const Vector<D>& added) {
  return standard_factor(join(F, scale_rows(added, identity(F.rows()))));
}

}  // namespace ellipsa
