// Reading and writing truncated Gaussians, for the kernels that take or make one.
#pragma once

#include "batch/declare.hpp"
#include "truncated/law.hpp"

/// The five arrays of a law called `name` in dimension `n`, as they stand in a signature.
#define ELLIPSA_LAW(name, n)                                                              \
  name "(" n "), " name ".factor(" n "," n "), " name ".turn(" n "," n "), " name ".a(" n \
       "), " name ".b(" n ")"

namespace ellipsa {

inline constexpr int kArraysOfLaw = 5;

inline constexpr Cause kNoParent =
    "has no parent Gaussian: its density is flat, exponential or U-shaped along some axis";

template <class D>
BallLaw<D> read_ball(Items<Real<D>>& items, int input, D n) {
  return {items.unchecked(input, n, One{}), items.vector(input + 1, n)};
}

template <class D>
[[gnu::noinline]] Law<D> read_law(Items<Real<D>>& items, int input, D n) {
  return {read_ellipsoid(items, input, n), items.matrix(input + 2, n, n),
          read_ball(items, input + 3, n)};
}

/// Writes the first five outputs.
template <class D>
[[gnu::noinline]] void put_law(Items<Real<D>>& items, const Law<D>& law) {
  put_ellipsoid(items, 0, law.carrier);
  items.put(2, law.turn);
  items.put(3, law.ball.a);
  items.put(4, law.ball.b);
}

/// The moments of a law, as a Gaussian.
template <class D>
Gaussian<D> summarize(Items<Real<D>>& items, BallSum& sum, const Law<D>& law, Truth<D> active) {
  const BallMoments<D> moments = ball_moments(sum, law.ball, Order::kCov, active && items.live());
  items.fail(active && !moments.converged, cause::kUnconverged);
  return placed(law, moments);
}

}  // namespace ellipsa
