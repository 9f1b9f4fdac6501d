// Both tails of one noncentral chi-square with whole degrees of freedom, as sums of positive terms.
//
// With M = df/2, p = x/2 and b = nc/2, let c_k = p^(M+k)/(M+k)! and h_k = b^k/k!.
// Up to the factor exp(-p - b),
//   P(Q <= x) = sum_k c_k (h_0 + ... + h_k),     P(Q > x) = sum_k h_k (G + c_0 + ... + c_(k-1)),
// where G is the central upper tail. The terms of each sum are log-concave in k, so once they fall,
// a geometric series bounds the rest. A step is a few products, which makes hundreds of them
// cheaper than the contour.
#pragma once

#include "quadform/terms.hpp"
#include "simd/normal.hpp"

namespace ellipsa {

/// A lane that is not `converged` is beyond its range. The slope is not computed.
inline Tail marcum_tail(Lanes x, Lanes df, Lanes nc, Mask active) {
  constexpr double kMostDf = 40, kLargestLog = 640, kLeftOver = 0x1p-55, kLeastHalf = 1e-4;
  constexpr int kStepsBetweenTests = 16;
  active = active && df <= kMostDf && x >= 2 * kLeastHalf && x + nc <= 2 * kLargestLog;
  if (!any(active)) return {false, kNaN, kNaN, false};
  const Lanes M = select(active, 0.5 * df, 1.0), p = select(active, 0.5 * x, 1.0);
  const Lanes b = select(active, 0.5 * nc, 0.0);
  const Mask upper = p > M + b, is_odd = (M + detail::kRounder) - detail::kRounder != M;

  // Up from half a degree of freedom, or from none.
  const Lanes root = sqrt(p + p), normal = 2 * std::exp(-kLogRootTwoPi);
  Lanes c = select(is_odd, normal * root, 1.0), order = select(is_odd, 0.5, 0.0);
  Lanes below = any(is_odd) ? select(is_odd, normal * mills_ratio(root), 0.0) : 0.0;
  for (Mask rising = order < M; any(rising); rising = order < M) {
    below += select(rising, c, 0.0);
    order += select(rising, 1.0, 0.0);
    c = select(rising, c * p / order, c);
  }

  // One form serves both: the terms of `leading` weigh the running sum of `following`.
  Lanes leading = select(upper, 1.0, c), following = select(upper, c, b);
  Lanes running = select(upper, below, 1.0), sum = leading * running;
  const Lanes lead = select(upper, b, p), follow = select(upper, p, b);
  Lanes lead_order = select(upper, 0.0, M), follow_order = select(upper, M, 1.0);
  for (Mask open = active; any(open);) {
    Lanes before = 0.0, term = 0.0;
    ELLIPSA_UNROLL for (int step = 0; step < kStepsBetweenTests; ++step) {
      lead_order += 1.0;
      follow_order += 1.0;
      const Lanes inverse = 1.0 / (lead_order * follow_order);
      leading *= lead * follow_order * inverse;
      running += following;
      following *= follow * lead_order * inverse;
      before = term;
      term = leading * running;
      sum += term;
    }
    open = open && term > 0.0 &&
           !(term < before && term * (term / (before - term)) <= kLeftOver * sum);
    // Spent terms would soon be slow subnormal numbers.
    leading = select(open, leading, 0.0);
    following = select(open && following > 0x1p-80 * running, following, 0.0);
  }
  const Exact size = two_sum(p, b);
  return {upper, log(sum * exp_in_range(-size.value)) - size.error, kNaN,
          active && sum * exp_in_range(-size.value) > 1e-300};
}

}  // namespace ellipsa
