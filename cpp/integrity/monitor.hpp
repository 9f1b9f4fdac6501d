// How often a monitor that alerts on z'z > T misses a bias of length b in a Gaussian z.
//
// R is sqrt(T). The tangent bound is that of the paper on the ellipsoid bound for a tangent sphere,
// repaired for b < R; docs/methods.md has the proofs. All probabilities are logarithms.
#pragma once

#include <optional>
#include <vector>

#include "linalg/univariate.hpp"
#include "quadform/tails.hpp"

namespace ellipsa {

/// What is known of a monitor: T > 0, and that the `dof` eigenvalues of the covariance lie in
/// [least, most], with 0 <= least <= most and most > 0.
struct Monitor {
  Lanes T, dof, least, most;
};

enum class MissBound { kTangent, kEnvelope };

/// A ball, as a standard normal vector sees it: the origin is `gap` outside its surface.
struct StandardBall {
  Lanes radius, gap;
};

/// Holds the work space, so that one object serves a thread's whole batch.
class MissedDetection {
 public:
  /// The mass of a ball of any size. A radius that is infinite or 0/0 makes it a half-space, and a
  /// gap of 0/0 is a constant on the surface, which counts as inside. `across`, at most one,
  /// replaces the unit deviation of the axes at right angles to the ball's center.
  Outcome in_ball(StandardBall ball, Lanes dof, Mask active, std::optional<Lanes> across = {});

  /// A bound over all directions and all covariances that the monitor allows.
  Outcome bound(MissBound method, Lanes b, const Monitor& monitor, Mask active);

  /// The greatest probability over all directions, for known eigenvalues.
  Outcome worst_direction(Lanes b, std::span<const Lanes> eigenvalues, Lanes T, Mask active);

  /// The least b at which `bound` is at most p, rounded up.
  Outcome detectable_bias(MissBound method, Lanes p, const Monitor& monitor, Mask active);

 private:
  Outcome envelope(Lanes b, const Monitor& monitor, Mask active);
  /// Clears `converged` in the active lanes that fail.
  Lanes log_cdf(Lanes x, Terms terms, Mask active, Mask& converged);

  Tails tails_;
  Maximizer maximize_;
  std::vector<Term> terms_;
};

}  // namespace ellipsa
