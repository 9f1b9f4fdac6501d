// Quantiles of the generalized chi-square.
#pragma once

#include "quadform/tails.hpp"

namespace ellipsa {

/// The x at which the upper or the lower tail has probability q in [0, 1]. NaN gives NaN, and a
/// quantile below the normal doubles gives zero.
Outcome quantile(Tails& tails, Lanes q, Mask upper, Terms terms, Mask active);

/// The same for a central chi-square with `df` degrees of freedom, which may be zero.
inline Outcome chi2_quantile(Tails& tails, Lanes q, bool upper, Lanes df, Mask active) {
  const Term term = {select(df > 0.0, 1.0, 0.0), max(df, kTiny), 0.0};
  return quantile(tails, q, upper, {&term, 1}, active);
}

}  // namespace ellipsa
