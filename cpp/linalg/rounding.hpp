// The one rule for what is accepted as a covariance, a shape matrix or a rotation.
//
// A type does not tell what cancellation, casts or printing its numbers have been through, so every
// type gets room for them. Entries are judged at unit diagonal, whatever the units. Only a row that
// is no more than the rounding of the largest variance, a *residue*, is judged against that one.
#pragma once

#include "linalg/factor.hpp"

namespace ellipsa {

/// For n x n matrices that were held in a type with the rounding level `epsilon`.
struct Tolerance {
  Tolerance(int n, double epsilon)
      : tight(std::min(64 * n * epsilon, 1e-2)),
        loose(std::max({0x1p-15, 0x1p-21 * n, tight})),
        rotation(std::max(loose, 4 * std::sqrt(epsilon))) {}

  /// What a product of a few matrices leaves of a zero, as a part of the largest variance.
  double tight;
  /// Above float32 products and six printed digits, and below a wrong fourth digit. It grows with
  /// n, as does the defect that printing leaves in a singular matrix.
  double loose;
  /// How far R'R may be from I. A narrow type may have lost half its digits.
  double rotation;
};

/// The scales against which the entries of Q are judged, given its `diagonal_roots`. None is less
/// than its root, so what passes with the roots passes with these.
template <class D>
[[gnu::noinline]] Vector<D> lenient_scales(const Matrix<D>& Q, const Vector<D>& roots,
                                           const Tolerance& tolerance) {
  using T = Real<D>;
  const T largest = max_abs(roots);
  return entrywise(roots, [&](int i) {
    T size = 0.0;
    for (int j = 0; j < Q.rows(); ++j) size = max(size, max(abs(Q(i, j)), abs(Q(j, i))));
    const Truth<D> residue = size > 0.0 && size <= tolerance.tight * largest * largest;
    return select(residue, std::sqrt(tolerance.tight / tolerance.loose) * largest, roots[i]);
  });
}

/// Replaces Q by its symmetric part, and returns whether it was symmetric to the tolerance.
template <class D>
Truth<D> symmetrize(Matrix<D>& Q, const Vector<D>& roots, const Tolerance& tolerance) {
  const auto passes = [&](const Vector<D>& scales) {
    Truth<D> within = true;
    for (int i = 0; i < Q.rows(); ++i) {
      for (int j = 0; j < i; ++j) {
        // A negative variance gives no scale. Either its row is a residue, or it is the fault.
        within = within && (abs(Q(j, i) - Q(i, j)) <= tolerance.loose * scales[i] * scales[j] ||
                            min(Q(i, i), Q(j, j)) < 0.0);
      }
    }
    return within;
  };
  Truth<D> symmetric = passes(roots);
  if (!all(symmetric)) symmetric = symmetric || passes(lenient_scales(Q, roots, tolerance));
  for (int i = 0; i < Q.rows(); ++i) {
    for (int j = 0; j < i; ++j) Q(i, j) = Q(j, i) = mul_add(0.5, Q(j, i) - Q(i, j), Q(i, j));
  }
  return symmetric;
}

template <class D>
struct Judged {
  Matrix<D> factor;
  Vector<D> scales;       ///< against which Q was judged
  Real<D> defect;         ///< of the factor with the roots as scales
  Truth<D> semidefinite;  ///< to the tolerance

  /// The factor is that of a nearby matrix, which takes the place of Q.
  Truth<D> mended() const { return !(defect <= noise_level(factor.rows())); }
  Matrix<D> matrix(const Matrix<D>& Q) const {
    return any(mended()) ? select(mended(), gram(factor), Q) : Q;
  }
};

/// The standard factor of a symmetric Q that may have been rounded. The lenient scales are a last
/// resort, so that a valid matrix such as diag(1e12, 1e-12) is never judged by its largest entry.
template <class D>
Judged<D> factor_rounded(const Matrix<D>& Q, const Vector<D>& roots, const Tolerance& tolerance) {
  const Factored<D> first = factor_semidefinite(Q, roots);
  const Truth<D> passed = first.defect <= tolerance.loose;
  if (all(passed)) return {first.factor, roots, first.defect, passed};
  const Vector<D> lenient = lenient_scales(Q, roots, tolerance);
  const Factored<D> second = pivoted_cholesky(Q, lenient);
  return {select(passed, first.factor, second.factor), select(passed, roots, lenient), first.defect,
          passed || second.defect <= tolerance.loose};
}

template <class D>
struct RoundedUp {
  Matrix<D> factor;
  Truth<D> raised;
};

/// For a covariance that carries a promise, and whose rounding at the level `epsilon` may hide an
/// axis: the standard factor of a matrix that is at least every one within 4 epsilon of Q, in the
/// judged scales. That follows from Gershgorin's theorem. A row of exact zeros stays one.
template <class D>
RoundedUp<D> factor_rounded_up(const Matrix<D>& Q, const Judged<D>& judged, double epsilon) {
  const D n = Q.rows();
  const double floor = std::sqrt(16 * n * epsilon);
  Truth<D> clear = clearly_regular(judged.factor, judged.scales, floor);
  if (!all(clear)) {  // perhaps only for its rows of zeros
    Matrix<D> filled = Q;
    for (int i = 0; i < n; ++i) filled(i, i) = select(judged.scales[i] > 0.0, Q(i, i), 1.0);
    clear = clear || clearly_regular(cholesky(filled), diagonal_roots(filled), floor);
  }
  const Truth<D> raised = !clear || judged.mended();
  if (!any(raised)) return {judged.factor, false};
  const Vector<D> unit = inverses(judged.scales);
  const Vector<D> left = abs(scale_rows(unit, Q - gram(judged.factor))) * unit;
  const Vector<D> added =
      entrywise(left, [&](int i) { return judged.scales[i] * sqrt(4 * n * epsilon + left[i]); });
  return {select(raised, thickened(judged.factor, added), judged.factor), raised};
}

/// Whether the rows of R are orthonormal, to the tolerance.
template <class D>
Truth<D> is_orthogonal(const Matrix<D>& R, const Tolerance& tolerance) {
  return max_abs(gram(R) - identity(R.rows())) <= tolerance.rotation;
}

}  // namespace ellipsa
