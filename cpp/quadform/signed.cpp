#include "quadform/signed.hpp"

#include <utility>

#include "quadform/quantile.hpp"
#include "simd/normal.hpp"

namespace ellipsa {
namespace {

/// A rough saddle will do. Roughness is measured in deviations, and by the distance to a
/// singularity where that is nearer.
constexpr double kNearEnough = 0.1;
/// Below this exponent the integral no longer shows in the logarithm.
constexpr double kDeepest = -1e18;
/// One minus a tail with a larger logarithm than this would lose a digit.
constexpr double kLargestLogTail = -0.1;
constexpr int kMostSaddleSteps = 100, kMostQuantileSteps = 300;

/// Halfway between two numbers, in the logarithm, with zero as the first stop.
double split(double low, double high) {
  if (low < 0 && high > 0) return 0;
  return copysign(sqrt(max(abs(low), kTiny)) * sqrt(max(abs(high), kTiny)), low + high);
}

}  // namespace

void SignedForm::load(Terms terms, double sd, int lane) {
  parts_.clear();
  sd_ = largest_ = sd;
  smallest_ = sd > 0 ? sd : kInf;
  for (const auto& [w, df, nc] : terms) {
    if (w[lane] == 0) continue;
    parts_.push_back({w[lane], df[lane], nc[lane]});
    largest_ = max(largest_, abs(w[lane]));
    smallest_ = min(smallest_, abs(w[lane]));
  }
}

SignedForm::Extent SignedForm::extent(double side, double scale) const {
  const double unit = inverse_power_of_two(largest_);
  double mean = 0, variance = square(sd_ * unit), W = 0;
  for (const auto& [w, df, nc] : parts_) {
    mean += side * w * scale * (df + nc);
    variance += 2 * square(w * unit) * (df + 2 * nc);
    W = max(W, side * w * scale);
  }
  return {mean, sqrt(variance) * (scale / unit), W};
}

void SignedForm::place(double side, double x, double x_error) {
  const double smallest = x == 0 ? smallest_ : min(smallest_, abs(x));
  scale_ = inverse_power_of_two(sqrt(smallest) * sqrt(max(largest_, abs(x))));
  extent_ = extent(side, scale_);
  integrand_.sd = sd_ * scale_;
  integrand_.x = side * x * scale_;
  integrand_.x_error = side * x_error * scale_;
  integrand_.s = 0;
  integrand_.factors.clear();
  beyond_.clear();
  for (const auto& [weight, df, nc] : parts_) {
    const double w = side * weight * scale_, p = 0.5 / w;
    const Exact size = two_sum(df, nc), mean = two_product(w, size.value);
    integrand_.factors.push_back(
        {p, 0.5 * df, 0.5 * nc, mean.value[0], mul_add(w, size.error, mean.error)[0], p});
    beyond_.push_back(w > 0 ? p * ((extent_.W - w) / extent_.W) : 0);
  }
}

double SignedForm::place_outward(double x, double x_error) {
  place(1, x, x_error);
  if (integrand_.expand().delta >= 0) return 1;
  place(-1, x, x_error);
  return -1;
}

// Newton's method on log(P/N) against log u, as in saddle.cpp. The unknown u > 0 keeps the distance
// to the first branch point to full precision.
bool SignedForm::find_saddle(double start) {
  const double branch = 0.5 / extent_.W;
  // This unit lies midway between the least and the greatest unknown that can be expected.
  const double stretch = sqrt(max(integrand_.x / extent_.W, 1.0));
  const double unit = extent_.W > 0 ? sqrt(min(start, branch)) * sqrt(branch) * stretch : 1;
  double low = 1e-305, high = 1e305, u = clamp(start / unit, low, high);
  for (int step = 0; step < kMostSaddleSteps; ++step) {
    const double v = 1 / (1 + u * (unit / branch)), c = unit * (u * v);
    integrand_.s = c;
    for (std::size_t i = 0; Integrand::Factor& factor : integrand_.factors) {
      factor.q = factor.p > 0 ? beyond_[i] + branch * v : factor.p - c;
      ++i;
    }
    const Integrand::Expansion at = integrand_.expand();
    const double slope = abs(at.P - at.N), bend = at.second.real();
    if (is_finite(slope + bend) &&
        slope <= max(kNearEnough * min(sqrt(bend), bend), kSlopeNoise * at.P)) {
      return true;
    }
    (at.P < at.N ? low : high) = u;
    const double rate = (at.VP / max(at.P, kTiny) + at.VN / max(at.N, kTiny)) * (c * v / at.unit);
    const double next = u * exp(clamp(-log(at.P / at.N) / rate, -100.0, 100.0));
    u = next > low && next < high && (step < 8 || step % 2 == 0) ? next : split(low, high);
  }
  return false;
}

// Laurent and Massart's bound for the positive terms and the normal one, which Q cannot exceed.
bool SignedForm::is_out_of_reach() const {
  double gap = integrand_.x, sd = integrand_.sd;
  for (const Integrand::Factor& factor : integrand_.factors) {
    if (factor.p < 0) continue;
    gap -= factor.mean;
    sd += sqrt(factor.m + 2 * factor.half_nc) / factor.p;
  }
  if (sd == 0) return gap >= 0;
  return gap > 0 && min(0.125 * (gap / sd) * (gap / sd), 0.125 * gap / extent_.W) == kInf;
}

std::optional<double> SignedForm::invert(bool tail) {
  const double z = integrand_.expand().delta / extent_.sd;
  if (is_out_of_reach()) return -kInf;
  if (tail) integrand_.factors.push_back({0, 1, 0, 0, 0, 0});
  // Start from the saddle of the Gaussian with the same mean and variance.
  const double root = 0.5 * (abs(z) + std::hypot(z, 2));
  if (!find_saddle((!tail ? max(z, 1e-3) : z > 0 ? root : 1 / root) / extent_.sd)) return {};
  const double exponent = integrand_.exponent(integrand_.expand());
  if (exponent < kDeepest) return exponent;
  const auto integral = descend(integrand_, tail ? integrand_.s.real() : 1);
  if (!integral || !is_finite(exponent + *integral)) return {};
  return exponent + (tail ? *integral : *integral + log(scale_));
}

std::optional<double> SignedForm::log_tail(bool upper, double x, double x_error) {
  double side = place_outward(x, x_error);
  std::optional<double> value = invert(true);
  // In a very skew distribution the mean is far from the median.
  if (!value || *value > kLargestLogTail) {
    if (value && upper == (side > 0) && *value < 0.1 * kLargestLogTail) return value;
    side = -side;
    place(side, x, x_error);
    value = invert(true);
    if (!value || *value > 0.1 * kLargestLogTail) return {};
  }
  return upper == (side > 0) ? *value : log1p(-exp(*value));
}

std::optional<double> SignedForm::log_density(double x, double x_error) {
  place_outward(x, x_error);
  if (x == 0 && sd_ == 0 && integrand_.excess() <= 0) return kInf;
  return invert(false);
}

std::optional<double> SignedForm::quantile(bool upper, double q) {
  // Work with the smaller tail, as the upper tail of side Q. Above one half, 1 - q is exact.
  const double side = upper == (q <= 0.5) ? 1 : -1, target = log(min(q, 1 - q));
  if (target == -kInf) return side * kInf;
  const double unit = power_of_two(largest_), rho = sqrt(-2 * target);
  const auto [mean, sd, W] = extent(side, 1 / unit);
  double slack = 0;  // covers the rounding of the mean
  for (const auto& [w, df, nc] : parts_) slack += 1e-12 * abs(w / unit) * (df + nc);
  // Cantelli's bound for the median, and Laurent and Massart's for the tail.
  double low = clamp(unit * (mean - sd - slack), -kHuge, kHuge);
  double high = clamp(unit * (mean + rho * (sd + W * rho) + slack), -kHuge, kHuge);
  const double z = rough_deviate(rho)[0];
  double x = clamp(unit * (mean + z * (sd + W * z)), low, high);
  double last = kInf, before = kInf;
  for (int count = 0; count < kMostQuantileSteps; ++count) {
    const auto log_p = log_tail(side > 0, side * x);
    if (!log_p) return {};
    const double shortfall = *log_p - target, miss = abs(shortfall);  // positive if x is low
    if (miss <= 4e-15 * max(1.0, -0.1 * target)) return side * x;
    (shortfall > 0 ? low : high) = x;
    // With no density to go by, the bracket is halved.
    const double step = shortfall * exp(*log_p - log_density(side * x).value_or(kNaN));
    if (abs(step) < abs(x) * (miss <= 1e-7 ? 1e-7 : miss < 1 ? 2 * kEps : 0)) {
      return side * (x + step);
    }
    if (high - low <= max(4 * kEps * abs(x), 2 * kTiny)) {
      return side * (abs(x) > 0.999 * kHuge ? x * kInf : abs(x) <= 2 * kTiny ? 0 : x);
    }
    // Near zero a tail may go as a power of x, and far out as an exponential.
    const auto inside = [&](double y) { return y > low && y < high; };
    const double straight = x + step, curved = x * exp(step / x);
    const bool one_sign = low >= 0 || high <= 0;
    const bool power = one_sign && inside(curved) && (abs(x) < 0.1 * unit || !inside(straight));
    x = power ? curved : straight;
    if (!inside(x) || miss > 0.5 * before) x = split(low, high);
    before = std::exchange(last, miss);
  }
  return {};
}

}  // namespace ellipsa
