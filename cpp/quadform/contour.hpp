// Tails of the generalized chi-square, to full relative accuracy, by inverting its
// Laplace transform along a hyperbola through the saddle point.
#pragma once

#include "quadform/saddle.hpp"

namespace ellipsa {

/// Holds the work space, so that one object serves a thread's whole batch without allocating.
class Contour {
 public:
  /// Any x will do; NaN gives NaN. Lanes that are not `active` hold no result.
  Tail tail(Lanes x, Terms terms, const Spread& spread, Mask active);

 private:
  /// The sum as it stands. `sound` is false where it failed or cancelled.
  Tail integrate(Lanes x, Terms terms, const Spread& spread, Mask active, Mask& sound);
  // In peel.cpp.
  Tail peel(double x, Terms terms, int lane);

  Saddle saddle_;
  Hyperbola path_;
};

/// A term with fewer degrees of freedom than this is *faint*: see peel.cpp.
inline constexpr double kFaint = 0.5;

}  // namespace ellipsa
