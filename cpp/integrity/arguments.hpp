// What the kernels for monitors and for epochs share.
#pragma once

#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {

template <class T>
std::pair<T, T> read_variances(Items<T>& items, In min_variance, In max_variance) {
  const T least = read_nonnegative(items, min_variance), most = read_positive(items, max_variance);
  items.fail(least > most, "exceeds max_variance", min_variance);
  return {least, most};
}

/// The least threshold that keeps false alarms to `p` for every covariance up to most I.
template <class T>
Lanes threshold_for(Items<T>& items, Tails& tails, Lanes p, Lanes dof, Lanes most, Mask where) {
  const Outcome level = chi2_quantile(tails, p, true, dof, where);
  const Lanes threshold = most * level.value;
  const Mask lost = p > 0.0 && p < 1.0 && !(threshold >= kTiny && threshold < kInf);
  items.fail(from_lanes<T>(where && !level.converged), cause::kUnconverged);
  items.fail(from_lanes<T>(where && lost), cause::kOutOfRange);
  return threshold;
}

}  // namespace ellipsa
