// Outward rounding, which makes an outer bound hold in floating point.
//
// It assumes rounding to nearest, and no overflow or underflow. The margins come from a first-order
// error analysis with slack, and are tested in exact rational arithmetic; they are not a proof.
#pragma once

#include "sets/ellipsoid.hpp"

namespace ellipsa {

/// The relative rounding that a step in n dimensions may commit. A margin of zero gives the
/// formulas of exact arithmetic.
inline double rounding_margin(int n) { return (n * n + 16) * 0x1p-51; }

/// The standard factor of an ellipsoid that holds F u + e for |u| <= 1 and every e in the box
/// +-slack, even after F F' is rounded. A flat ellipsoid thereby gets a thickness of about
/// sqrt(margin), except along a coordinate in which it has no extent at all.
///
/// `reach` is at least the row norms of F, and gives the scale against which the box is traded.
template <class D, class C>
Matrix<D> widen(const Matrix<D, C>& F, const Vector<D>& reach, Vector<D> slack, double margin) {
  using T = Real<D>;
  const D n = F.rows();
  // Exact readings shrink a set for ever, and the square of a half-width must not underflow.
  constexpr double kLeastWidth = 0x1p-505;
  for (int i = 0; i < n && margin > 0; ++i) {
    const T width = reach[i] + slack[i];
    slack[i] = select(width > 0.0 && width < kLeastWidth, kLeastWidth, slack[i]);
  }
  // A coordinate with no extent has no scale of its own: thicken it, and spare the others.
  const Vector<D> size = entrywise(
      reach, [&](int i) { return select(reach[i] > 0.0, reach[i] + slack[i], 0x1p32 * slack[i]); });
  const Vector<D> unit = entrywise(size, [&](int i) { return inverse_power_of_two(size[i]); });
  Matrix<D> Q = gram(scale_rows(unit, F));
  // The box lies in the ellipsoid k diag(slack size), with k = sum(slack/size).
  T k = 0.0;
  for (int i = 0; i < n; ++i) {
    k += slack[i] / max(size[i], kTiny);
    Q(i, i) = mul_add(n * margin, Q(i, i), mul_add(slack[i] * unit[i], size[i] * unit[i], Q(i, i)));
  }
  Q = (1.0 + k) * Q;
  // The margin has made Q safely definite, unless a row of it is zero.
  Matrix<D> L = cholesky(Q);
  const Truth<D> flat = !(L(n - 1, n - 1) > 0.0);
  if (any(flat)) L = select(flat, pivoted_cholesky(Q, diagonal_roots(Q)).factor, L);
  return scale_rows(entrywise(size, [&](int i) { return power_of_two(size[i]); }), L);
}

/// The scales against which `widen` trades the slack of a set whose half-widths have fallen from
/// `before` to `now`. A coordinate that a plane has taken away is marked in `lost`: it gets the
/// scale that the others have kept, so that they pay nothing for it.
template <class D>
Vector<D> scales_after_narrowing(const Vector<D>& now, const Vector<D>& before,
                                 const Vector<D>& slack, const Vector<D>& lost) {
  // A coordinate that is mostly slack costs the others a thousandth, or what the best costs itself.
  const Real<D> over = min(max_abs(scale_rows(inverses(slack), now)), 1024.0);
  const Real<D> kept_share = max_abs(scale_rows(inverses(before), now));
  return entrywise(now, [&](int i) {
    return max(max(now[i], lost[i] * kept_share * before[i]),
               min(before[i], max(over, 1.0) * slack[i]));
  });
}

/// What rounding can do to a center that has moved within an ellipsoid of half-widths `reach`.
template <class D>
Vector<D> rounding_of_center(const Vector<D>& center, const Vector<D>& reach, Real<D> margin) {
  return entrywise(reach, [&](int i) {
    return select(reach[i] > 0.0, margin * (abs(center[i]) + reach[i]), 0.0);
  });
}

/// A factor whose ellipsoid holds that of the shape matrix from which F was computed. The
/// margin exceeds any axis that a decision about rank has dropped.
template <class D>
Matrix<D> widen_operand(const Matrix<D>& F, const Vector<D>& reach, double margin) {
  if (margin == 0) return F;
  const D n = F.rows();
  // With rows of unit length, the least squared singular value is above determinant^2/e. If that is
  // large, a small scaling does what `widen` would.
  Real<D> determinant = 1.0;
  for (int i = 0; i < n; ++i) determinant *= F(i, i) / reach[i];
  const Truth<D> round = determinant > 0.125;
  const Matrix<D> scaled =
      mul_add(n * margin, select(round, 1.5 / square(determinant), 1.0), 1.0) * F;
  return all(round) ? scaled
                    : select(round, scaled, widen(F, reach, Vector<D>(n, {}, 0.0), margin));
}

/// An outer bound of an intersection.
template <class D>
struct Narrowed {
  Ellipsoid<D> ellipsoid;
  Truth<D> consistent;  ///< false only if the intersection is empty
  Truth<D> kept;  ///< the ellipsoid is the first operand, as it always is where not consistent
};

}  // namespace ellipsa
