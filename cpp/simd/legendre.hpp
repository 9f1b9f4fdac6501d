// Legendre's polynomials, and the nodes of Gauss's rule.
#pragma once

#include <utility>

#include "simd/elementary.hpp"

namespace ellipsa {

inline long double legendre(int degree, long double x) {
  long double value = 1, lower = 0;
  for (int k = 1; k <= degree; ++k) {
    lower = std::exchange(value, ((2 * k - 1) * x * value - (k - 1) * lower) / k);
  }
  return value;
}

struct GaussNode {
  long double x;       ///< in (-1, 1)
  long double weight;  ///< they add up to one
};

/// The k-th lowest of `count` nodes.
inline GaussNode gauss_node(int k, int count) {
  constexpr int kNewtonSteps = 6;  // from a start that is right to three digits
  long double x = -std::cos(kPi * (k + 0.75) / (count + 0.5)), slope = 0;
  for (int step = 0; step < kNewtonSteps; ++step) {
    const long double value = legendre(count, x);
    slope = count * (legendre(count - 1, x) - x * value) / (1 - x * x);
    x -= value / slope;
  }
  return {x, 1 / ((1 - x * x) * slope * slope)};
}

}  // namespace ellipsa
