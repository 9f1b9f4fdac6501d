// Two ways to solve S x = z: from a definite S, which is fast, and from a factor G of S = G G',
// which keeps twice the digits.
#pragma once

#include "linalg/factor.hpp"

namespace ellipsa {

/// S = L diag(pivots) L' with a unit lower triangular L. It takes no square roots.
template <class D>
class Definite {
 public:
  using T = Real<D>;

  /// Reads the lower triangle.
  explicit Definite(const Matrix<D>& S) : L_(S.rows(), S.rows()), inverse_pivots_(S.rows()) {
    Vector<D> scaled(S.rows());
    for (int i = 0; i < S.rows(); ++i) {
      checkpoint(S.rows());
      for (int j = 0; j < i; ++j) {
        scaled[j] = S(i, j) - dot(scaled.data(), L_.row(j), j);
        L_(i, j) = scaled[j] * inverse_pivots_[j];
      }
      const T pivot = S(i, i) - dot(scaled.data(), L_.row(i), i);
      inverse_pivots_[i] = 1.0 / pivot;
      regular_ = regular_ && pivot > kLeastPivot * S(i, i);
    }
  }

  /// False where S is singular, or so near it that a solution would lose half its digits.
  Truth<D> regular() const { return regular_; }

  /// L^-1 z, the form in which `product` and `finish` take a vector.
  Vector<D> reduce(const Vector<D>& z) const {
    Vector<D> y(z.rows());
    for (int i = 0; i < z.rows(); ++i) y[i] = z[i] - dot(L_.row(i), y.data(), i);
    return y;
  }
  /// a' S^-1 b, from the two reduced.
  T product(const Vector<D>& a, const Vector<D>& b) const {
    T sum = 0.0;
    for (int i = 0; i < a.rows(); ++i) sum = mul_add(a[i] * inverse_pivots_[i], b[i], sum);
    return sum;
  }
  /// S^-1 z, from z reduced.
  Vector<D> finish(const Vector<D>& y) const {
    Vector<D> x = scale_rows(inverse_pivots_, y);
    for (int i = x.rows() - 1; i > 0; --i) add_multiple(x.data(), -x[i], L_.row(i), i);
    return x;
  }
  /// z' S^-1 z.
  T form(const Vector<D>& z) const {
    const Vector<D> y = reduce(z);
    return product(y, y);
  }

 private:
  static constexpr double kLeastPivot = 1e-7;
  Matrix<D> L_;
  Vector<D> inverse_pivots_;
  Truth<D> regular_ = true;
};

/// G = L O with orthonormal rows in O. The rows of G that are not zero must be independent, unless
/// `floors` say how little must be left of each for it to count as a repeat of the earlier ones.
template <class R, class C>
struct SquareRoot {
  explicit SquareRoot(const Matrix<R, C>& G, const Vector<R>* floors = nullptr)
      : O(G), L(orthonormalize_rows(O, floors)) {
    for (int i = 0; i < G.rows(); ++i) L(i, i) = select(L(i, i) >= kTiny, L(i, i), 1.0);
  }

  /// The shortest xi with G xi = L v. Taking the rows backwards makes up for what orthogonality
  /// they have lost (Bjorck and Paige, "Loss and recapture of orthogonality in the modified
  /// Gram-Schmidt algorithm").
  Vector<C> shortest(const Vector<R>& v) const {
    Vector<C> xi(O.cols(), {}, 0.0);
    for (int i = O.rows() - 1; i >= 0; --i) {
      add_multiple(xi.data(), v[i] - dot(O.row(i), xi.data(), O.cols()), O.row(i), O.cols());
    }
    return xi;
  }

  /// v with zeros for the rows of G that are zero or repeats.
  Vector<R> independent(const Vector<R>& v) const {
    return entrywise(v,
                     [&](int i) { return select(max_abs(O.row(i), O.cols()) > 0.0, v[i], 0.0); });
  }

  /// Takes the rows of O out of those of A, and returns how much of each was taken.
  template <class K>
  Matrix<K, R> project_out(Matrix<K, C>& A) const {
    Matrix<K, R> taken(A.rows(), O.rows(), 0.0);
    for (int pass = 0; pass < 2; ++pass) {  // the second removes what the first left by rounding
      for (int j = 0; j < O.rows(); ++j) {
        for (int i = 0; i < A.rows(); ++i) {
          const Real<R> along = dot(A.row(i), O.row(j), O.cols());
          add_multiple(A.row(i), -along, O.row(j), O.cols());
          taken(i, j) += along;
        }
      }
    }
    return taken;
  }

  /// L'^-1 v.
  Vector<R> finish(Vector<R> v) const {
    for (int i = O.rows() - 1; i >= 0; --i) {
      v[i] /= L(i, i);
      add_multiple(v.data(), -v[i], L.row(i), i);
    }
    return v;
  }

  Matrix<R, C> O;
  Matrix<R> L;
};

}  // namespace ellipsa
