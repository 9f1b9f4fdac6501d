#include "quadform/laguerre.hpp"

#include <algorithm>

namespace ellipsa {
namespace {

/// The series runs until its remainder is this small, if it can.
constexpr double kAim = 1e-12;
/// The relative error of the incomplete gamma function and of the prefactor.
constexpr double kErrorOfBase = 2e-13;
/// Two runs that round differently can agree by chance, but hardly by this factor.
constexpr double kSafety = 8;
constexpr int kMostOrders = 50'000, kMostWork = 50'000'000, kOrdersBetweenChecks = 4;

/// The summands c_j l_j, at O(n) each. They are all proportional to the two starting values.
class Summands {
 public:
  Summands(Terms terms, Lanes W, Lanes y, Lanes alpha, double c, double l)
      : y_(y), alpha_(alpha), c_(c), l_(l), unit_(1 / (c * l)) {
    states_.reserve(terms.size());
    for (const auto& [w, df, nc] : terms) {
      const Lanes ratio = w / W;
      const Lanes drift = select(w > 0.0, 0.5 * df * ((W - w) / W), 0.0);
      states_.push_back({ratio, drift, 0.5 * nc * ratio, 0.0, 0.0});
    }
  }

  void next_coefficient() {
    Lanes sum = 0.0;
    for (auto& [ratio, drift, shift, U, V] : states_) {
      U = c_ + mul_add(-ratio, U, U);
      V = U + mul_add(-ratio, V, V);
      sum += mul_add(drift, U, -(shift * V));
    }
    c_ = sum / ++order_;
  }

  // By differences: the usual three-term form rounds y away against 2 j.
  void next_polynomial() {
    difference_ = mul_add(degree_, difference_, -(y_ * l_)) / (degree_ + 1 + alpha_);
    l_ += difference_;
    ++degree_;
  }

  Lanes value() const { return c_ * l_ * unit_; }

 private:
  struct State {
    Lanes ratio, drift, shift, U, V;
  };
  std::vector<State> states_;
  Lanes y_, alpha_, c_, l_, difference_ = 0.0;
  double unit_, order_ = 0, degree_ = 0;
};

/// A true bound on sum_{j > N} |c_j l_j|, from |l| <= e^(y/2) and Cauchy's estimate of c_j on a
/// circle of radius R < 1/max(1 - w/W). No one radius suits every N, so the best of several counts.
class Remainder {
 public:
  Remainder(Terms terms, Lanes W, Lanes y) {
    constexpr double kLargestLogRadius = 6;
    Lanes least = W;
    for (const Term& term : terms) least = min(least, select(term.w > 0.0, term.w, W));
    const Lanes log_limit = min(-log1p(-least / W), kLargestLogRadius);
    for (std::size_t k = 0; k < kFractions.size(); ++k) {
      const Lanes log_radius = kFractions[k] * log_limit, excess = expm1(log_radius);
      Lanes log_size = 0.5 * y - log(excess);
      for (const auto& [w, df, nc] : terms) {
        const Lanes far = (W - w) / W * (1.0 + excess);
        const Lanes growth = nc * (w / W) * (1.0 + excess) / (1.0 + far) - df * log1p(-far);
        log_size += select(w > 0.0, 0.5 * growth, 0.0);
      }
      circles_[k] = {log_radius, log_size, 1.0 + 1.0 / excess};
    }
  }

  /// The polynomials of the density are larger, by at most 1 + j `growth`.
  Lanes log_bound(double N, Lanes growth) const {
    Lanes best = kInf;
    for (const auto& [log_radius, log_size, mean_delay] : circles_) {
      Lanes bound = mul_add(-N, log_radius, log_size);
      if (any(growth > 0.0)) bound += log1p(growth * (N + mean_delay));
      best = min(bound, best);
    }
    return best;
  }

 private:
  static constexpr std::array kFractions = {1.0 / 16, 1.0 / 8, 1.0 / 4,
                                            1.0 / 2,  3.0 / 4, 15.0 / 16};
  struct Circle {
    Lanes log_radius, log_size, mean_delay;
  };
  std::array<Circle, kFractions.size()> circles_;
};

}  // namespace

Outcome laguerre_log(Contour& contour, Quantity quantity, Lanes x, Terms terms, Mask active) {
  const bool density = quantity == Quantity::kDensity, upper = quantity == Quantity::kUpperTail;
  const Spread spread(terms);
  const Mask interior = x > 0.0 && x < kInf && spread.W > 0.0;

  // The first term is a central chi-square. The result is that times 1 + factor * (the series).
  const Term leading = {spread.W, spread.M + spread.M, 0.0};
  const Tail gamma = contour.tail(x, {&leading, 1}, active);
  const Lanes log_x_density = gamma.log_value + log(gamma.slope);
  Lanes log_base = gamma.log_probability(upper);
  Lanes log_factor = log_x_density - log(spread.M) - log_base;
  if (density) {
    const Lanes edge = contour.log_density(x, terms, active && !interior).value;
    log_base = select(interior, log_x_density - log(x), edge);
    log_factor = 0.0;
  }
  const Lanes factor = upper ? -exp(log_factor) : exp(log_factor);

  const Lanes y = 0.5 * x / spread.W, alpha = density ? spread.M - 1.0 : spread.M;
  const Lanes growth = density ? 2.0 / spread.M : Lanes(0.0);
  const Remainder remainder(terms, spread.W, y);
  // The shadow sums the same series from other starting values, so it rounds differently at every
  // step. How far the two drift apart estimates the rounding error.
  Summands summands(terms, spread.W, y, alpha, 1, 1), shadow(terms, spread.W, y, alpha, 0.7, 0.6);
  const int last = std::min<int>(kMostOrders, kMostWork / (static_cast<int>(terms.size()) + 1));

  Lanes total = 1.0, drift = 0.0, error = select(interior, kInf, 0.0);
  Mask summing = active && interior && gamma.converged;
  for (int order = 0; any(summing); order += kOrdersBetweenChecks) {
    const Lanes rounding = kSafety * drift + kErrorOfBase * (1.0 + abs(total - 1.0));
    const Lanes truncation = exp(log_factor + remainder.log_bound(order, growth));
    error = select(summing, rounding + truncation, error);
    // No later term can lift the total by more than the truncation bound, or a tail above one.
    Lanes ceiling = abs(total) + truncation;
    if (!density) ceiling = min(ceiling, exp(-log_base));
    summing = summing && truncation > kAim * abs(total) && rounding <= kSeriesTolerance * ceiling &&
              rounding < kInf && order < last;
    for (int j = 0; j < kOrdersBetweenChecks; ++j) {
      for (Summands* series : {&summands, &shadow}) {
        series->next_coefficient();
        if (density || order + j > 0) series->next_polynomial();
      }
      total += select(summing, factor * summands.value(), 0.0);
      drift += select(summing, abs(factor * (summands.value() - shadow.value())), 0.0);
    }
  }
  const Lanes value = log_base + log(total);
  return {density ? value : min(0.0, value), error <= kSeriesTolerance * total && total < kInf};
}

}  // namespace ellipsa
