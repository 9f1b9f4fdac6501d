// Reading and writing truncated Gaussians, for the kernels that take or make one.
#pragma once

#include "sets/arguments.hpp"
#include "truncated/law.hpp"

namespace ellipsa {

inline constexpr Text kLaw = "TruncatedGaussian = center(n), factor(n,n), turn(n,n), a(n), b(n);";

inline constexpr Cause kNoParent =
    "has no parent Gaussian: its density is flat, exponential or U-shaped along some axis";

/// An infinite `a` pins its coordinate.
template <class D>
BallLaw<D> read_ball(Items<Real<D>>& items, InValue<kLaw> law, D n) {
  return {items.unchecked(law / "a", n, One{}), items.vector(law / "b", n)};
}

template <class D>
[[gnu::noinline]] Law<D> read_law(Items<Real<D>>& items, InValue<kLaw> law, D n) {
  return {{items.vector(law / "center", n), items.matrix(law / "factor", n, n)},
          items.matrix(law / "turn", n, n),
          read_ball(items, law, n)};
}

template <class D>
[[gnu::noinline]] void put_law(Items<Real<D>>& items, OutValue<kLaw> to, const Law<D>& law) {
  items.fail(!all_finite(law.carrier.center), cause::kOutOfRange);
  items.put(to / "center", law.carrier.center);
  put_factor(items, to / "factor", law.carrier.factor);
  items.put(to / "turn", law.turn);
  items.put(to / "a", law.ball.a);
  items.put(to / "b", law.ball.b);
}

/// The moments of a law, as a Gaussian.
template <class D>
Gaussian<D> summarize(Items<Real<D>>& items, BallSum& sum, const Law<D>& law, Truth<D> active) {
  const BallMoments<D> moments = ball_moments(sum, law.ball, Order::kCov, active && items.live());
  items.fail(active && !moments.converged, cause::kUnconverged);
  return placed(law, moments);
}

}  // namespace ellipsa
