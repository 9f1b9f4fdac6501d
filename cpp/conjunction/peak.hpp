// The factor k on the deviations at which a collision is most probable.
//
// The probability is the standard Gaussian measure of K/k for a convex K, so its logarithm is
// concave in 1/k (Prekopa, "On logarithmic concave measures and functions"), and has one peak.
#pragma once

#include <utility>

#include "conjunction/encounter.hpp"
#include "quadform/gradient.hpp"

namespace ellipsa::conjunction {

/// For N(miss, k^2 root root') and a disc about the origin, with a standard factor `root`. It is
/// zero for a miss within the disc, and one where no factor gives any probability.
inline Outcome peak_scale(GradientSum& sum, std::vector<Term>& terms, const Vector<Plane>& miss,
                          const Matrix<Plane>& root, Lanes radius, Mask active) {
  constexpr double kLastStep = 1e-7, kLongestSecant = 2;
  constexpr int kMostSteps = 100;
  const Lanes distance = norm(miss), longest = principal_axes(root).lengths[0];
  const Mask inside = distance <= radius;
  Mask searching = active && !inside && longest > 0.0 && radius > 0.0, found = false,
       failed = false;

  // In u = log k the peak is the root of h = log(1 + (d log P/du)/2), which is nearly straight.
  Lanes u = log(distance) - log(longest) - 0.5 * kLn2;
  Lanes low = -kInf, high = kInf, last_u = kNaN, last_h = kNaN;
  Lanes step = kInf, step_before = kInf;
  for (int count = 0; count < kMostSteps && any(searching); ++count) {
    Vector<Plane> offset = (1.0 / radius) * miss;
    const Level level = ball_terms((exp(u) / radius) * root, offset, is_flat(root), terms);
    const BallGradient<Plane> G = ball_gradient(sum, level, terms, offset, searching);
    failed = failed || (searching && !(level.converged && G.converged));
    searching = searching && G.varies && !failed;
    // Outside the disc P is at most a half, so G is that of the lower tail.
    const Lanes slope = level.unit * (terms[0].w * G.cov(0, 0) + terms[1].w * G.cov(1, 1));
    const Lanes h = log1p(max(slope, kEps - 1));
    low = select(h > 0.0, u, low);
    high = select(h > 0.0, high, u);
    const Lanes fall = (last_h - h) / (u - last_u);
    Lanes next = u + select(fall > 0.0, clamp(h / fall, -kLongestSecant, kLongestSecant), 0.5 * h);
    // Where h is flat on one side of its root and steep on the other, the secant can cycle.
    const Mask stalls = is_finite(high - low) && abs(next - u) > 0.5 * step_before;
    next = select(next >= low && next <= high && !stalls, next, 0.5 * (low + high));
    step_before = std::exchange(step, abs(next - u));
    last_u = u;
    last_h = h;
    u = select(searching, next, u);
    const Mask done = searching && abs(u - last_u) <= kLastStep;
    found = found || done;
    searching = searching && !done;
  }
  return {select(found, exp(u), select(inside, 0.0, 1.0)), !searching && !failed};
}

}  // namespace ellipsa::conjunction
