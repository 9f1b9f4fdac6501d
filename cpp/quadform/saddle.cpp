#include "quadform/saddle.hpp"

namespace ellipsa {
namespace {

/// A weight this far above x only scales the lower tail, by w^(-df/2).
constexpr double kLargestWeight = 0x1p200;
/// This far above the weights, the logarithm of the upper tail is proportional to x.
constexpr double kLargestPoint = 0x1p1000;
constexpr double kLargestUnknown = 0x1p1020;
/// Nearer the mean than this many deviations, the gap beside the pole at zero is too narrow.
constexpr double kUpperFrom = 1.5;
/// A rough saddle will do, since the integrand carries r exactly. Roughness is measured in
/// deviations, and by the distance to the branch point where that is nearer.
constexpr double kNearEnough = 0.25;
constexpr int kMostSteps = 60;

/// A term this near its mean is expanded about it, which avoids cancellation against x.
Mask is_centred(Lanes y) { return abs(y) <= 0.5; }

}  // namespace

// The smaller of x and W becomes about one.
void Saddle::rescale(Lanes x, Terms terms, const Spread& spread) {
  terms_ = terms;
  scale_ = inverse_power_of_two(min(x, spread.W));
  x_ = min(x * scale_, kLargestPoint);
  W_ = min(spread.W * scale_, kLargestWeight);
  stretch_ = select(x_ < kLargestPoint, 1.0, x * (1 / kLargestPoint) * scale_);
  scaled_.resize(terms.size());
  crossing_.poles.resize(terms.size());
  for (std::size_t i = 0; i < terms.size(); ++i) {
    const auto& [weight, df, nc] = terms[i];
    const Lanes w = min(weight * scale_, kLargestWeight);
    const Exact size = two_sum(df, nc), mean = two_product(w, size.value);
    scaled_[i] = {w,   0.5 * df, 0.5 * nc, {mean.value, mul_add(w, size.error, mean.error)},
                  0.0, 1.0};
    crossing_.poles[i].df = df;
  }
}

// The unknown p > 0 keeps v = 1 - 2 W c to full precision next to the branch point.
Saddle::Slope Saddle::move_to(Lanes p) {
  p_ = p;
  v_ = select(upper_, 1.0 / (1.0 + p), 1.0);
  c_ = select(upper_, p * v_ / (W_ + W_), -p);
  Sum centred_T(0.0, scaled_.size()), other_T(0.0, scaled_.size());
  Lanes centred_V = 0.0, other_V = 0.0;
  Exact delta = {x_, 0.0};  // x less the means of the centred terms, in twice the precision
  const Lanes twice_c = c_ + c_, inverse_W = 1.0 / W_;
  for (std::size_t i = 0; i < scaled_.size(); ++i) {
    Scaled& term = scaled_[i];
    const Lanes y = term.y = max(term.w * twice_c, -kLargestPoint);
    term.e = select(y > 0.5, mul_add(term.w, v_, W_ - term.w) * inverse_W, 1.0 - y);
    const Lanes inverse = 1.0 / term.e;
    const Lanes A = crossing_.poles[i].A = abs(y) * (v_ * inverse);
    const Lanes lam = crossing_.poles[i].lam = term.half_nc * inverse;
    const Lanes V = A * A * mul_add(2.0, lam, term.m);
    const Mask centred = is_centred(y);
    centred_T += select(centred, abs(y) * A * mul_add(lam, 2.0 - y, term.m), 0.0);
    centred_V += select(centred, V, 0.0);
    other_T += select(centred, 0.0, A * (term.m + lam));
    other_V += select(centred, 0.0, V);
    const Exact rest = two_sum(delta.value, select(centred, -term.mean.value, 0.0));
    delta = {rest.value, delta.error + (rest.error - select(centred, term.mean.error, 0.0))};
  }
  delta_ = delta.value + delta.error;
  const Lanes pull = delta_ * (abs(c_) * v_);
  const Slope slope = {other_T.value() + select(upper_, centred_T.value(), 1.0) + max(-pull, 0.0),
                       select(upper_, v_, centred_T.value()) + max(pull, 0.0),
                       other_V + select(upper_, centred_V, 1.0),
                       select(upper_, v_ * v_, centred_V)};
  crossing_.A0 = select(upper_, -v_, 1.0);
  crossing_.r = select(abs(slope.P - slope.N) <= kSlopeNoise * slope.P, 0.0, slope.P - slope.N);
  crossing_.s2 = slope.VP + slope.VN;
  return slope;
}

Mask Saddle::find(Lanes x, Terms terms, const Spread& spread, Mask active) {
  rescale(x, terms, spread);
  Lanes z = (x_ / W_ - spread.mean) / spread.sd;
  const Mask narrow = spread.mean > 1e12 * spread.sd && abs(z) * spread.sd < 1e-3 * spread.mean;
  if (any(narrow)) {  // that difference is rounding; at c = 0 every term is centred
    upper_ = false;
    move_to(0.0);
    z = select(narrow, delta_ / W_ / spread.sd, z);
  }
  upper_ = z > kUpperFrom && x_ > W_;
  // Start from the saddle of a law with the same mean and variance: a Gaussian for the upper tail,
  // and for the lower a gamma distribution, whose equation has the same form.
  const Lanes theta = spread.sd * (spread.sd / spread.mean);
  const Lanes width = select(upper_, spread.sd, sqrt(x_ / W_ * theta)), inverse = 1.0 / width;
  z = select(upper_, z, mul_add(z, spread.sd, -theta) * inverse);
  const Lanes root = abs(z) + select(abs(z) < 1e8, sqrt(mul_add(z, z, 4.0)), abs(z));
  const Lanes start = select(upper_ || z < 0.0, 0.5 * root, 2.0 / root) * inverse;
  Lanes p = min(select(upper_, start + start, max(start / W_, 1.0 / x_)), kLargestUnknown);

  // Newton's method on log(P/N) against log p, which is nearly straight at both ends.
  Lanes low = 0.0, high = kInf;
  Mask searching = active;
  for (int step = 0; step < kMostSteps; ++step) {
    const auto [P, N, VP, VN] = move_to(p);
    searching = searching &&
                !(abs(crossing_.r) <= kNearEnough * min(sqrt(crossing_.s2), 2.0 * crossing_.s2));
    if (!any(searching)) break;
    const Mask too_high = choose(upper_, P > N, P < N);
    high = select(too_high, p, high);
    low = select(too_high, low, p);
    const Lanes ratio = clamp(P / N, 1e-300, 1e300);
    const Lanes change = log_near_one(ratio, ratio - 1.0).value / (VP / P + VN / max(N, kTiny));
    Lanes next = p * exp_in_range(clamp(select(upper_, -change, change), -200.0, 200.0));
    const Mask astray = searching && !(next > low && next < high);
    if (any(astray)) next = select(astray, sqrt(low) * sqrt(high), next);
    p = select(searching, min(next, kLargestUnknown), p);
  }
  return active && !searching;
}

// K(c) - c x.
Lanes Saddle::exponent() const {
  Sum sum(-c_ * delta_, scaled_.size());
  for (std::size_t i = 0; i < scaled_.size(); ++i) {
    const Scaled& term = scaled_[i];
    const Logarithm log_e = log_near_one(term.e, -term.y);
    const Lanes shift = crossing_.poles[i].lam * term.y;
    sum += select(is_centred(term.y), mul_add(-term.m, log_e.excess, shift * term.y),
                  mul_add(-term.m, log_e.value, shift));
  }
  if (any(W_ == kLargestWeight)) {
    for (std::size_t i = 0; i < scaled_.size(); ++i) sum += -scaled_[i].m * log_of_cut(i);
  }
  return sum.value();
}

// The logarithm of the factor by which `rescale` lowered a weight to kLargestWeight.
Lanes Saddle::log_of_cut(std::size_t i) const {
  return select(scaled_[i].w == kLargestWeight,
                log(terms_[i].w) + log(scale_ * (1 / kLargestWeight)), 0.0);
}

Lanes Saddle::remove(int i) {
  Scaled& term = scaled_[i];
  term.m = term.half_nc = crossing_.poles[i].df = 0.0;
  term.mean = {0.0, 0.0};
  move_to(p_);
  return log_near_one(term.e, -term.y).value + log_of_cut(i);
}

}  // namespace ellipsa
