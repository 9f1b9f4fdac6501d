// The Laguerre series of Kotz, Johnson and Boyd, as used by Cozman and Krotkov ("Truncated
// Gaussians as Tolerance Sets", 2.2), with beta = W, the largest weight. With y = x/(2 W),
//   F = P(M, y) + y^M e^-y/M! sum_{j >= 1} c_j l_{j-1}^(M)(y),
//   x f = M y^M e^-y/M! sum_{j >= 0} c_j l_j^(M-1)(y),
// where l^(alpha) is the Laguerre polynomial scaled to one at zero. The series alternates, so it
// serves mild problems only, and it refuses the others.
#pragma once

#include <vector>

#include "quadform/tails.hpp"

namespace ellipsa {

/// The relative error that the series must be able to vouch for.
inline constexpr double kSeriesTolerance = 1e-9;

enum class Quantity { kLowerTail, kUpperTail, kDensity };

/// The logarithm of a tail or of the density. `converged` is false where the truncation bound and
/// the rounding estimate do not together stay within kSeriesTolerance.
Outcome laguerre_log(Tails& tails, Quantity quantity, Lanes x, Terms terms, Mask active);

/// The entries before row i of a lower triangle that is stored by rows.
inline std::size_t triangle(std::size_t i) { return i * (i + 1) / 2; }

/// For z ~ N(mu, I) given sum w z^2 <= x, with mu^2 = nc:
///   E z_i = mu_i kept_i,      Cov(z_i, z_j) = [i = j] kept_i + mu_i mu_j coupling_ij.
struct SeriesMoments {
  std::vector<Lanes> kept, coupling;  ///< the second is a lower triangle
  Mask converged;                     ///< to kSeriesTolerance, in the deviations of z
};

/// Theorem 3 of Cozman and Krotkov: the series of F, differentiated term by term in mu. Needs
/// 0 < x < infinity, and one degree of freedom in each term.
SeriesMoments laguerre_moments(Tails& tails, Lanes x, Terms terms, Mask active);

}  // namespace ellipsa
