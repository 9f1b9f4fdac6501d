#include "quadform/two_sided.hpp"

#include "simd/normal.hpp"

namespace ellipsa {
namespace {

/// Beyond this sum of all df and nc, the phases of the two signs cancel in too many digits.
constexpr double kLargestTotal = 400;
/// With fewer degrees of freedom a pole is weak, and the saddle lies too near it.
constexpr double kLeastDf = 1;
/// Of x, in units of the largest weight of its side, and of that weight in units of all.
constexpr double kFarthest = 1e4, kLeastWeight = 1e-4;
constexpr double kNearEnough = 0.25, kMostCancellation = 8;
/// One minus a tail with a larger logarithm than this would lose a digit.
constexpr double kLargestLogTail = -0.1;
constexpr int kMostSaddleSteps = 40, kMostQuantileSteps = 12;

/// 1 - 2 w c, to its last digits also beside the branch point.
Lanes gap_of(Lanes w, Lanes c) {
  const Exact product = two_product(w + w, c);
  return (1.0 - product.value) - product.error;
}

}  // namespace

Mask TwoSided::place(Lanes x, Terms terms) {
  Lanes largest = 0.0, total = 0.0, variance = 0.0;
  Mask ordinary = true;
  for (const auto& [w, df, nc] : terms) {
    largest = max(largest, abs(w));
    total += select(w == 0.0, 0.0, df + nc);
    ordinary = ordinary && (w == 0.0 || df >= kLeastDf);
  }
  reflected_ = x < 0.0;
  scale_ = inverse_power_of_two(largest);
  x_ = abs(x) * scale_;
  mean_ = 0.0;
  terms_.clear();
  for (const auto& [weight, df, nc] : terms) {
    const Lanes w = select(reflected_, -weight, weight) * scale_;
    terms_.push_back({w, df, nc});
    mean_ = mul_add(w, df + nc, mean_);
    variance = mul_add(2.0 * w * w, mul_add(2.0, nc, df), variance);
  }
  sd_ = sqrt(variance);
  upper_ = x_ > mean_;
  return ordinary && total <= kLargestTotal && largest > 1e-290 && largest < 1e290;
}

// Newton's method on the slope of the exponent, which rises between the pole at zero and the branch
// point of its side. A step that would leave the bracket halves it.
Mask TwoSided::find_saddle(Mask active) {
  Lanes W = 0.0;
  for (const Term& term : terms_) W = max(W, select(upper_, term.w, -term.w));
  active = active && W >= kLeastWeight && x_ <= kFarthest * W;
  const Lanes side = select(upper_, 1.0, -1.0), z = abs(x_ - mean_) / sd_;
  Lanes low = 0.0, high = 0.5 / W;
  const Lanes gaussian = 0.5 * (z + sqrt(mul_add(z, z, 4.0))) / sd_;
  Lanes size = 1.0 / (1.0 / gaussian + 1.0 / high);
  Mask searching = active;
  for (int step = 0; step < kMostSaddleSteps; ++step) {
    c_ = side * size;
    Lanes slope = -x_ - 1.0 / c_;
    curvature_ = square(1.0 / size);
    for (const auto& [w, df, nc] : terms_) {
      const Lanes inverse = 1.0 / mul_add(-2.0 * w, c_, 1.0), pull = w * inverse,
                  lifted = nc * inverse;
      slope = mul_add(pull, df + lifted, slope);
      curvature_ = mul_add(2.0 * pull * pull, mul_add(2.0, lifted, df), curvature_);
    }
    searching = searching && !(abs(slope) <= kNearEnough * sqrt(curvature_));
    if (!any(searching)) break;
    const Mask beyond = side * slope > 0.0;
    high = select(beyond, size, high);
    low = select(beyond, low, size);
    const Lanes next = size - side * slope / curvature_;
    size = select(searching, select(next > low && next < high, next, 0.5 * (low + high)), size);
  }
  return active && !searching;
}

// Each factor is (1 - z)^(-df/2) exp(lam z/(1 - z)), where 1 - z lies above the real axis.
void TwoSided::take(Samples& samples) {
  auto exponent = each<kBlock>([](int /*j*/) { return Complex{0.0, 0.0}; });
  for (const Pole& pole : negative_) {
    const double a = pole.A[lane_] * path_.size(lane_), lam = pole.lam[lane_];
    if (a == 0) continue;
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
      const Complex z = a * samples.t[j], factor = {1.0 - z.re, -z.im};
      exponent[j] = mul_add(-0.5 * pole.df[lane_], conj(log_one_minus(conj(z))), exponent[j]);
      if (lam == 0) continue;
      exponent[j] = mul_add(lam / squared_modulus(factor), z * conj(factor), exponent[j]);
    }
  }
  const auto growth =
      exp_in_range(each<kBlock>([&](int j) { return clamp(exponent[j].re, -250.0, 700.0); }));
  const auto turn = sincos(each<kBlock>([&](int j) { return exponent[j].im; }));
  ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
    const Complex factor = growth[j] * Complex{turn.cos[j], turn.sin[j]};
    samples.f[j] = samples.f[j] * factor;
    samples.g[j] = samples.g[j] * factor;
    size_ += abs(samples.g[j].re);
  }
}

TwoSided::Answer TwoSided::at(Lanes x, Terms terms, Mask active) {
  active = place(x, terms) && active;
  if (any(active)) active = find_saddle(active);
  if (!any(active)) return {{false, kNaN, kNaN, false}, false};

  // The path is c + tau t, with tau the width of the saddle.
  const Lanes tau = rsqrt(curvature_);
  Lanes exponent = -c_ * x_;
  crossing_.poles.clear();
  negative_.clear();
  crossing_.A0 = -tau / c_;
  crossing_.r = mul_add(-tau, x_, crossing_.A0);
  crossing_.s2 = 1.0;
  crossing_.behind = kTiny;
  for (const auto& [w, df, nc] : terms_) {
    const Lanes y = (w + w) * c_, e = select(active, gap_of(w, c_), 1.0), inverse = 1.0 / e;
    const Lanes A = (w + w) * tau * inverse, lam = 0.5 * nc * inverse;
    exponent += mul_add(-0.5 * df, log_near_one(e, -y).value, lam * y);
    crossing_.poles.push_back({max(A, 0.0), lam, df});
    crossing_.r = mul_add(max(A, 0.0), mul_add(0.5, df, lam), crossing_.r);
    crossing_.behind = max(crossing_.behind, -A);
    if (any(A < 0.0)) negative_.push_back({min(A, 0.0), lam, df});
  }
  path_.lay(crossing_);

  Lanes f = 1.0, g = 1.0;
  for_each_lane(active, [&](int lane) {
    lane_ = lane;
    size_ = 0.0;
    const Integrals sums = path_.integrate(lane, Demand::kSigned, this);
    const bool sound = sums.converged && sums.cancellation <= kMostCancellation &&
                       sum_lanes(size_).total() * sums.weight <= kMostCancellation * sums.of_g;
    f.set(lane, sums.of_f);
    g.set(lane, sound ? sums.of_g : kNaN);
  });
  const Lanes log_value = exponent + log(abs(crossing_.A0) * g);
  const Mask found = active && log_value < kLargestLogTail && f > 0.0;
  return {{choose(reflected_, !upper_, upper_), log_value, abs(c_) * scale_ * (f / g), found},
          found};
}

// Newton's method on the logarithm of the smaller tail, which is nearly straight far out.
Outcome TwoSided::quantile(Lanes q, bool upper, Terms terms, Mask active) {
  const Mask of_upper = choose(q <= 0.5, upper, !upper);
  const Lanes target = log(min(q, 1.0 - q)), side = select(of_upper, 1.0, -1.0);
  active = place(0.0, terms) && active && is_finite(target);
  Lanes W = 0.0;
  for (const Term& term : terms_) W = max(W, side * term.w);
  const Lanes z = normal_quantile(select(active, target, -1.0)), unit = sd_ / scale_;
  // Between the normal law and the exponential tail of the largest weight.
  Lanes x = (mean_ + side * min(sd_, 8.0 * W) * z + side * W * max(z * z - 1.0, 0.0)) / scale_;
  Mask converged = false;
  for (int step = 0; step < kMostQuantileSteps && any(active); ++step) {
    const auto [tail, found] = at(x, terms, active);
    const Lanes log_p = tail.log_probability(of_upper), miss = log_p - target;
    const Lanes move = side * miss * exp(log_p - tail.log_value) / tail.slope;
    active = active && found;
    x = select(active, x + move, x);
    // What is left is of the order of the square. Near zero the density may have a peak, and x
    // cannot keep its relative accuracy.
    const Mask done = active && abs(miss) <= 1e-8 && abs(move) <= 1e-8 * abs(x);
    converged = converged || (done && abs(x) > 1e-3 * unit);
    active = active && !done;
  }
  return {x, converged};
}

}  // namespace ellipsa
