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

 protected:
  struct State {
    Lanes ratio, drift, shift, U, V;
  };
  std::vector<State> states_;
  Lanes y_, alpha_, c_, l_, difference_ = 0.0;
  double unit_, order_ = 0, degree_ = 0;
};

/// The summands of F and of its derivatives in mu. If C(r) generates the c_j, then mu_i q_i C
/// generates the theorem's g_j, with q_i = -(w_i/W) r/(1 - (1 - w_i/W) r), and
/// (mu_i mu_k q_i q_k + [i = k] q_i) C its G_j. A factor q_i is a recurrence of first order, so a
/// term costs O(n^2), where the theorem's convolutions cost O(j n^2).
class MomentSummands : Summands {
 public:
  MomentSummands(Terms terms, Lanes W, Lanes y, Lanes M, double c, double l)
      : Summands(terms, W, y, M, c, l), X_(triangle(terms.size()), 0.0) {}

  /// The next summands for C, then for each q_i C, then for each q_i q_k C with k <= i.
  void next(std::vector<Lanes>& values) {
    const std::size_t n = states_.size();
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t k = 0; k <= i; ++k) {
        Lanes& X = X_[triangle(i) + k];
        X = states_[i].U + mul_add(-states_[k].ratio, X, X);
      }
    }
    if (order_ > 0) next_polynomial();
    next_coefficient();
    values[0] = value();
    for (std::size_t i = 0; i < n; ++i) {
      const Lanes scale = states_[i].ratio * l_ * unit_;
      values[1 + i] = -scale * states_[i].U;
      for (std::size_t k = 0; k <= i; ++k) {
        values[1 + n + triangle(i) + k] = scale * states_[k].ratio * X_[triangle(i) + k];
      }
    }
  }

 private:
  std::vector<Lanes> X_;
};

/// A true bound on sum_{j > N} |c_j l_j|, from |l| <= e^(y/2) and Cauchy's estimate of c_j on a
/// circle of radius R < 1/max(1 - w/W). No one radius suits every N, so the best of several counts.
class Remainder {
 public:
  /// The bound also covers the series with up to `factors` of the q_i.
  Remainder(Terms terms, Lanes W, Lanes y, int factors = 0) {
    constexpr double kLargestLogRadius = 6;
    Lanes least = W;
    for (const Term& term : terms) least = min(least, select(term.w > 0.0, term.w, W));
    const Lanes log_limit = min(-log1p(-least / W), kLargestLogRadius);
    for (std::size_t k = 0; k < kFractions.size(); ++k) {
      const Lanes log_radius = kFractions[k] * log_limit, excess = expm1(log_radius);
      Lanes log_size = 0.5 * y - log(excess), largest_q = 1.0;
      for (const auto& [w, df, nc] : terms) {
        const Lanes far = (W - w) / W * (1.0 + excess);
        const Lanes growth = nc * (w / W) * (1.0 + excess) / (1.0 + far) - df * log1p(-far);
        log_size += select(w > 0.0, 0.5 * growth, 0.0);
        largest_q = max(select(w > 0.0, w / W * (1.0 + excess) / (1.0 - far), 0.0), largest_q);
      }
      if (factors > 0) log_size += factors * log(largest_q);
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

Outcome laguerre_log(Tails& tails, Quantity quantity, Lanes x, Terms terms, Mask active) {
  const bool density = quantity == Quantity::kDensity, upper = quantity == Quantity::kUpperTail;
  const Spread spread(terms);
  const Mask interior = x > 0.0 && x < kInf && spread.W > 0.0;

  // The first term is a central chi-square. The result is that times 1 + factor * (the series).
  const Term leading = {spread.W, spread.M + spread.M, 0.0};
  const Tail gamma = tails.at(x, {&leading, 1}, active);
  const Lanes log_x_density = gamma.log_value + log(gamma.slope);
  Lanes log_base = gamma.log_probability(upper);
  Lanes log_factor = log_x_density - log(spread.M) - log_base;
  if (density) {
    const Lanes edge = log_density(x, terms, tails.at(x, terms, active && !interior)).value;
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

SeriesMoments laguerre_moments(Tails& tails, Lanes x, Terms terms, Mask active) {
  const std::size_t n = terms.size(), count = 1 + n + triangle(n);
  const Spread spread(terms);
  const Mask random = spread.W > 0.0;
  const Term leading = {spread.W, spread.M + spread.M, 0.0};
  const Tail gamma = tails.at(x, {&leading, 1}, active);
  const Lanes log_factor =
      gamma.log_value + log(gamma.slope) - log(spread.M) - gamma.log_probability(false);
  const Lanes factor = exp(log_factor), y = 0.5 * x / spread.W;
  const Remainder remainder(terms, spread.W, y, 2);
  MomentSummands summands(terms, spread.W, y, spread.M, 1, 1);
  MomentSummands shadow(terms, spread.W, y, spread.M, 0.7, 0.6);
  const int last = std::min<int>(kMostOrders, static_cast<int>(kMostWork / count));

  // The moments are small differences of these sums, which therefore run until rounding is all.
  std::vector<Lanes> sums(count, 0.0), drifts = sums, values = sums, others = sums;
  sums[0] = 1.0;
  Lanes truncation = select(random, kInf, 0.0);
  Mask summing = active && random && gamma.converged;
  for (int order = 0; any(summing); ++order) {
    if (order % kOrdersBetweenChecks == 0) {
      truncation = select(summing, exp(log_factor + remainder.log_bound(order, 0.0)), truncation);
      summing = summing && truncation > kEps * abs(sums[0]) && order < last &&
                kSafety * drifts[0] <= kSeriesTolerance;
    }
    summands.next(values);
    shadow.next(others);
    for (std::size_t k = 0; k < count; ++k) {
      sums[k] += select(summing, factor * values[k], 0.0);
      drifts[k] += select(summing, abs(factor * (values[k] - others[k])), 0.0);
    }
  }

  // From here on the sums are over the first, and the drifts are their errors.
  const Lanes total = sums[0];
  const Lanes relative = (kSafety * drifts[0] + truncation + kErrorOfBase) / total + kErrorOfBase;
  for (std::size_t k = 1; k < count; ++k) {
    sums[k] /= total;
    drifts[k] = mul_add(relative, abs(sums[k]), (kSafety * drifts[k] + truncation) / total);
  }
  SeriesMoments result = {std::vector<Lanes>(n), std::vector<Lanes>(triangle(n)), total > 0.0};
  std::vector<Lanes> sd(n);
  for (std::size_t i = 0; i < n; ++i) {
    const Lanes q = sums[1 + i], error = drifts[1 + i], mu = sqrt(terms[i].nc);
    const Lanes* products = &sums[1 + n + triangle(i)];
    result.kept[i] = 1.0 + q;
    sd[i] = sqrt(result.kept[i] + terms[i].nc * (products[i] - q * q));
    result.converged = result.converged && mu * error <= kSeriesTolerance * sd[i];
    for (std::size_t k = 0; k <= i; ++k) {
      result.coupling[triangle(i) + k] = products[k] - q * sums[1 + k];
      const Lanes coupled =
          drifts[1 + n + triangle(i) + k] + abs(q) * drifts[1 + k] + abs(sums[1 + k]) * error;
      const Lanes whole = mul_add(mu * sqrt(terms[k].nc), coupled, i == k ? error : Lanes(0.0));
      result.converged = result.converged && whole <= kSeriesTolerance * sd[i] * sd[k];
    }
  }
  return result;
}

}  // namespace ellipsa
