// The generalized chi-square Q = sum_i w_i chi2(df_i, nc_i), and what is computed about it.
#pragma once

#include <span>

#include "simd/elementary.hpp"

namespace ellipsa {

/// Below this part of its summands, the slope of an exponent is rounding noise.
inline constexpr double kSlopeNoise = 8e-15;

/// df > 0 and nc >= 0, all finite, and w >= 0 except in general.hpp and signed.hpp. A term of zero
/// weight is ignored.
struct Term {
  Lanes w, df, nc;
};
using Terms = std::span<const Term>;

/// The size of a distribution. Its moments are in units of the largest weight, to stay in range.
struct Spread {
  explicit Spread(Terms terms) {
    for (const Term& term : terms) W = max(W, term.w);
    const Lanes scale = inverse_power_of_two(W);
    const Lanes inverse = 1.0 / (W * scale);
    Lanes variance = 0.0;
    for (const auto& [w, df, nc] : terms) {
      const Lanes ratio = w * scale * inverse;
      mean = mul_add(ratio, df + nc, mean);
      variance = mul_add(ratio * ratio, mul_add(2.0, nc, df), variance);
      M += select(w > 0.0, 0.5 * df, 0.0);
    }
    sd = sqrt(variance + variance);
  }

  Lanes W = 0.0;  ///< the largest weight
  Lanes M = 0.0;  ///< half the degrees of freedom
  Lanes mean = 0.0, sd;
};

/// sum_i (df_i/2) log(2 w_i), which scales the distribution function near zero.
inline Lanes log_volume(Terms terms) {
  Lanes sum = 0.0;
  for (const Term& term : terms) {
    sum += select(term.w > 0.0, 0.5 * term.df * (log(term.w) + kLn2), 0.0);
  }
  return sum;
}

/// One tail of a distribution at a point x. It is never so near one that the other loses digits.
struct Tail {
  Mask upper;  ///< whether this is P(Q > x) rather than P(Q <= x)
  Lanes log_value;
  Lanes slope;  ///< x times the density, over the tail
  Mask converged;

  Lanes log_probability(Mask of_upper) const {
    const Mask same = choose(upper, of_upper, !of_upper);
    return all(same) ? log_value : select(same, log_value, log1p(-exp(log_value)));
  }
  Lanes probability(Mask of_upper) const {
    const Lanes value = exp(log_value);
    return select(choose(upper, of_upper, !of_upper), value, 1.0 - value);
  }
};

/// A result, and the lanes in which it met its tolerance.
struct Outcome {
  Lanes value;
  Mask converged;
};

}  // namespace ellipsa
