#include "quadform/quantile.hpp"

#include <numbers>

#include "simd/normal.hpp"

namespace ellipsa {
namespace {

/// Newton's step squares the error of the logarithm, so the step from here is the last.
constexpr double kLastResidual = 1e-7;
/// Covers the rounding of the bracket's ends.
constexpr double kSlack = 1e-12;
constexpr int kMostSteps = 100;

/// A point below the lower quantile of exp(log_p), from F(x) <= x^M/(M! prod (2 w)^(df/2)).
Lanes below_quantile(Lanes log_p, Terms terms, Lanes M) {
  const Lanes stirling = (M + 0.5) * log(M) - M + 0.5 * log(2 * kPi);
  const Lanes log_factorial = max(stirling, -std::numbers::egamma * M);  // two lower bounds
  return exp((log_p + log_factorial + log_volume(terms)) * (1.0 / M) - kSlack / min(M, 1.0));
}

}  // namespace

Outcome quantile(Tails& tails, Lanes q, Mask upper, Terms terms, Mask active) {
  const Spread spread(terms);
  const Lanes W = spread.W, mean = spread.mean, sd = spread.sd;
  // Work with the smaller tail. Above one half, 1 - q is exact.
  const Mask of_upper = choose(q > 0.5, !upper, upper);
  const Lanes p = min(q, 1.0 - q), target = log(p);
  const Lanes rho = sqrt(-2.0 * target), z = rough_deviate(rho);

  // Laurent and Massart's tail bounds, and Cantelli's for the median.
  Lanes low = max(below_quantile(select(of_upper, -kLn2, target), terms, spread.M),
                  W * (mean - sd * select(of_upper, 1.0, rho)));
  Lanes high = W * (mean + select(of_upper, rho * (sd + rho), sd));
  low = min(low, kHuge) * (1 - kSlack);
  high *= 1 + kSlack;
  const Lanes lower_start = select(mean > z * sd, mean * square(1.0 - 0.5 * z * sd / mean), 0.0);
  Lanes x = clamp(W * select(of_upper, mean + z * (sd + z), lower_start), low, high);

  Lanes result = select(is_nan(q), kNaN, select(of_upper && W > 0.0, kInf, 0.0));
  Mask searching = active && p > 0.0 && W > 0.0, failed = false;
  Lanes stride = kInf, stride_before = kInf;  // in log x
  for (int step = 0; step < kMostSteps && any(searching); ++step) {
    x = clamp(x, kTiny, kHuge);
    const Tail at = tails.at(x, terms, spread, searching);
    failed = failed || (searching && !at.converged);
    const Lanes log_p = at.log_probability(of_upper);
    const Lanes shortfall = select(of_upper, log_p - target, target - log_p);  // > 0 if x is low
    const Lanes change = shortfall / (at.slope * exp(at.log_value - log_p));
    low = select(shortfall > 0.0, x, low);
    high = select(shortfall > 0.0, high, x);

    // The logarithm of the upper tail is nearly straight in x, and all else in log x.
    const Mask straight = of_upper && x > 0.1 * W && change > -0.9;
    const Lanes next = x * select(straight, 1.0 + change, exp(change));
    const Mask close = abs(change) <= 2 * kEps ||
                       (abs(shortfall) <= kLastResidual && abs(change) <= kLastResidual);
    const Mask underflow = high == kTiny, overflow = low == kHuge;
    const Mask done = searching && (close || underflow || overflow || high <= low * (1 + 2 * kEps));
    result = select(done, select(close, next, select(underflow, 0.0, select(overflow, kInf, x))),
                    result);
    searching = searching && !done && !failed;
    // Newton's method can cycle inside its bracket, so its steps must keep shrinking.
    const Mask trusted = next > low && next < high && abs(change) <= 0.5 * stride_before;
    x = select(trusted, next, sqrt(low) * sqrt(high));
    stride_before = stride;
    stride = select(trusted, abs(change), kInf);
  }
  return {result, !searching && !failed};
}

}  // namespace ellipsa
