// Why an item has no result. Python words the common causes below and adds the offending numbers
// (see _errors.py). Any other cause is a phrase that follows the argument's name, as "is empty".
#pragma once

#include <cstdint>

namespace ellipsa {

using Cause = const char*;

namespace cause {
inline constexpr Cause kNotFinite = "not_finite";
inline constexpr Cause kInfinite = "infinite";  // where NaN is legal
inline constexpr Cause kNegative = "negative";
inline constexpr Cause kNotPositive = "not_positive";
inline constexpr Cause kNotProbability = "not_probability";
inline constexpr Cause kNotBelowOne = "not_below_one";
inline constexpr Cause kAsymmetric = "asymmetric";
inline constexpr Cause kIndefinite = "indefinite";
inline constexpr Cause kNotOrthogonal = "not_orthogonal";
inline constexpr Cause kOutOfRange = "out_of_range";
inline constexpr Cause kUnconverged = "unconverged";
inline constexpr Cause kUnresolved = "unresolved";
inline constexpr Cause kSeriesRefused = "series_refused";
}  // namespace cause

/// Stands for an input where the item as a whole is at fault.
inline constexpr int kWholeItem = -1;

struct Failure {
  std::int64_t item;  ///< in C order over the broadcast batch
  Cause cause;
  int input;
};

}  // namespace ellipsa
