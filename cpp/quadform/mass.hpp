// From a Gaussian and an ellipsoid to the generalized chi-square that gives the mass inside.
#pragma once

#include <vector>

#include "quadform/terms.hpp"
#include "quadform/whitening.hpp"

namespace ellipsa {

/// The mass is P(Q <= x), for the terms that came with it.
struct Level {
  Lanes x;
  Lanes unit;  ///< x and the weights are those of the unit ball times this
  Mask converged;
  Mask unresolved = false;  ///< see `is_unresolved`
};

/// The event |offset + A z|^2 <= 1 for a standard normal z. A is a standard factor, or a regular
/// matrix times one. Where it is `singular`, its nonzero rows need not be independent.
/// The offset is the first column of B, all of which is turned to the axes of the terms.
template <class D, class K>
Level ball_terms(Matrix<D> A, Matrix<D, K>& B, Truth<D> singular, std::vector<Term>& terms) {
  // Beyond this noncentrality a term is constant to 125 digits.
  constexpr double kConstant = 1e250;
  if (any(singular)) compress_rows(A, B, singular);
  const auto [sigma, converged] = singular_values(A, B);
  // Dividing x and the weights by the largest sigma keeps both in range.
  const Lanes unit = inverse_power_of_two(clamp(Lanes(max_abs(sigma)), 0x1p-1000, 0x1p1000));
  Lanes room = 1.0;
  Mask random = false;
  terms.resize(A.rows());
  for (int i = 0; i < A.rows(); ++i) {
    const Lanes s = sigma[i], d = B(i, 0);
    const Lanes w = s * unit * s, nc = square(d / s);
    const Mask counts = nc <= kConstant && w >= kTiny;
    terms[i] = {select(counts, w, 0.0), 1.0, select(counts, nc, 0.0)};
    room = select(counts, room, mul_add(-d, d, room));
    random = random || counts;
  }
  // A Gaussian that is a single point is judged as `contains` judges it.
  return {select(random, room, room + kBoundarySlack) * unit, unit,
          to_lanes(converged) && is_finite(Lanes(max_abs(sigma))) && !is_nan(room)};
}

/// The event that N(mean, root root') lies in E, for a standard factor `root`.
template <class D>
Level mass_terms(const Ellipsoid<D>& E, const Vector<D>& mean, const Matrix<D>& root,
                 std::vector<Term>& terms) {
  const Whitening<D> whitening(E, root);
  auto offset = whitening.of_point(mean);
  const auto spread = whitening.of(root);
  const Truth<D> in_plane = offset.in_range && spread.in_range;
  const Truth<D> unresolved = in_plane && is_unresolved(offset.coordinates, spread.coordinates);
  Level level =
      ball_terms(spread.coordinates, offset.coordinates, is_flat(root) || is_flat(E.factor), terms);
  // A flat ellipsoid holds no mass unless the Gaussian lies in its plane.
  level.x = select(to_lanes(in_plane), level.x, -1.0);
  level.unresolved = to_lanes(unresolved);
  return level;
}

}  // namespace ellipsa
