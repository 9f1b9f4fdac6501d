// A Gaussian in coordinates in which an ellipsoid is the unit ball.
//
// Whitening subtracts earlier coordinates from later ones. If the Gaussian is far wider in an early
// one, measured in the ellipsoid's half-widths, that drowns the later one in its rounding. The
// coordinates are then sorted, narrowest first, and the ellipsoid is made triangular again.
#pragma once

#include <optional>

#include "sets/ellipsoid.hpp"

namespace ellipsa {

/// The map W, with W F orthogonal, that suits a Gaussian with the factor `root`. It keeps a
/// reference to the ellipsoid.
template <class D>
class Whitening {
 public:
  Whitening(const Ellipsoid<D>& E, const Matrix<D>& root) : E_(E) {
    constexpr double kMostLoss = 1024;
    const D n = E.dim();
    Truth<D> subtracts = false;
    for (int i = 1; i < n; ++i) subtracts = subtracts || max_abs(E.factor.row(i), i) > 0.0;
    if (!any(subtracts)) return;
    Vector<D> width(n);
    Real<D> widest = 0.0;
    Truth<D> drowns = false;
    for (int i = 0; i < n; ++i) {
      width[i] = max_abs(root.row(i), n) / max_abs(E.factor.row(i), n);
      drowns = drowns || widest > kMostLoss * width[i];
      widest = max(widest, width[i]);
    }
    const Truth<D> where = subtracts && drowns && !is_flat(E.factor);
    if (any(where)) sort(width, where);
  }

  /// W (x - center).
  Whitened<D, One> of_point(const Vector<D>& x) const {
    Whitened<D, One> result = whiten_point(E_, x);
    if (sorted_) use_sorted(x - E_.center, result.coordinates);
    return result;
  }

  /// W B. A flat ellipsoid holds no Gaussian of greater rank, however thin, so B is then a standard
  /// factor.
  Whitened<D, D> of(const Matrix<D>& B) const {
    Whitened<D, D> result = whiten(E_.factor, B, Vector<D>(E_.dim(), {}, 0.0));
    if (sorted_) use_sorted(B, result.coordinates);
    if (any(is_flat(E_.factor)))
      result.in_range = result.in_range && rank_of(B) <= rank_of(E_.factor);
    return result;
  }

  /// A W F: a matrix that acts on these coordinates, as it acts on those of the factor F.
  Matrix<D> on_standard_axes(const Matrix<D>& A) const {
    return sorted_ ? select(sorted_->where, A * sorted_->turn, A) : A;
  }

 private:
  /// order F = lower turn.
  struct Sorted {
    Truth<D> where;
    Matrix<D> order, lower, turn;
  };

  [[gnu::noinline]] void sort(const Vector<D>& width, Truth<D> where) {
    const D n = E_.dim();
    Matrix<D> order(n, n), turn = identity(n);
    for (int i = 0; i < n; ++i) {
      Real<D> place = 0.0;
      for (int j = 0; j < n; ++j) {
        place += select(j < i ? width[j] <= width[i] : width[j] < width[i], 1.0, 0.0);
      }
      for (int row = 0; row < n; ++row) order(row, i) = select(place == row, 1.0, 0.0);
    }
    Matrix<D> upper = transpose(order * E_.factor);
    compress_rows(upper, turn, where);
    sorted_.emplace(Sorted{where, order, transpose(upper), turn});
  }

  template <class C>
  [[gnu::noinline]] void use_sorted(const Matrix<D, C>& B, Matrix<D, C>& X) const {
    if (sorted_) X = select(sorted_->where, solve_lower(sorted_->lower, sorted_->order * B), X);
  }

  const Ellipsoid<D>& E_;
  std::optional<Sorted> sorted_;
};

/// Whether the boundary passes through a whitened Gaussian that is too narrow to tell where: its
/// place is known only to the rounding of the radius.
template <class D>
Truth<D> is_unresolved(const Vector<D>& offset, const Matrix<D>& spread) {
  constexpr double kNarrowest = 0x1p-40, kFarthest = 40;
  const Real<D> gap = 0.5 * abs(dot(offset, offset) - 1.0);
  if (!any(gap < 2 * kFarthest * kNarrowest)) return false;
  // The boundary curves away from a wide spread along it, which also decides the mass.
  const Real<D> deviation = max(norm(transposed_times(spread, offset)), dot(spread, spread));
  return deviation > 0.0 && deviation < kNarrowest &&
         gap <= mul_add(kFarthest, deviation, 4 * kEps);
}

}  // namespace ellipsa
